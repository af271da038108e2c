import networkx as nx
import numpy as np
import pytest

import netexp_spark as ne
from netexp_spark.egonet.settings import SCORES
from tests.support import FRIENDS, ON_EMBEDDED, graph_of, rows_of


def test_suggestions_equal_networkx(spark):
    graph = nx.relabel_nodes(nx.powerlaw_cluster_graph(60, 3, 0.5, seed=1), "n{}".format)
    found = ne.suggest(graph_of(spark, graph), score="adamic-adar", top=4).suggestions.toPandas()
    for node, rows in found.sort_values("rank").groupby("id"):
        pairs = [(node, other) for other in nx.non_neighbors(graph, node)]
        scores = {other: score for _, other, score in nx.adamic_adar_index(graph, pairs) if score}
        assert rows.score.tolist() == pytest.approx(sorted(scores.values(), reverse=True)[:4])
        assert rows.score.tolist() == pytest.approx([scores[other] for other in rows.candidate])
        assert rows["rank"].tolist() == list(range(1, len(rows) + 1))
        assert rows.mutual.tolist() == [
            len(nx.common_neighbors(graph, node, other)) for other in rows.candidate
        ]
    assert found.id.nunique() == 60


@pytest.mark.parametrize("name", [int, "n{}".format])
def test_excluded_pairs_give_their_places_to_the_next_best(spark, netexp, write, name):
    graph = nx.relabel_nodes(nx.powerlaw_cluster_graph(60, 3, 0.5, seed=1), name)
    ours = graph_of(spark, graph)
    every = ne.suggest(ours, score="blend", top=60).suggestions.toPandas().sort_values("rank")
    blocks = every.query("rank <= 2")[["id", "candidate"]].sample(40, random_state=0)
    barred = set(map(frozenset, blocks.to_numpy().tolist()))
    allowed = every[[{*pair} not in barred for pair in zip(every.id, every.candidate, strict=True)]]
    expected = allowed.groupby("id").head(3).assign(rank=lambda t: t.groupby("id").cumcount() + 1)
    found = ne.suggest(ours, score="blend", top=3, exclude=blocks.set_axis(["src", "dst"], axis=1))
    assert rows_of(found.suggestions) == sorted(expected.itertuples(index=False, name=None))
    edges = write("src,dst\n" + "".join(f"{u},{v}\n" for u, v in graph.edges))
    listed = write(f"src,dst\n{blocks.to_csv(index=False, header=False)}{name(0)},gone\n", "b.csv")
    run = netexp("suggest", edges, "--exclude", listed, "--holdout", 0.2)
    assert run.summary["excluded"] == 40 and "1 rows of --exclude" in run.stderr
    assert not barred & set(
        map(frozenset, run.table("suggestions").iloc[:, :2].to_numpy().tolist())
    )
    strangers = write("src,dst\nx,y\n", "strangers.csv")
    assert "No id in --exclude" in netexp("suggest", edges, "--exclude", strangers, out="x").error


@pytest.mark.slow
def test_auto_is_judged_beside_every_score_and_ignores_the_partitions(spark, netexp, opened):
    run = netexp("suggest", FRIENDS, "--holdout", 0.1, "--top", 5)
    recall = {name: found["recall"] for name, found in run.summary["evaluation"].items()}
    assert list(recall) == [*SCORES, "auto"] and run.summary["score"] == "auto"
    assert recall["auto"] >= recall["adamic-adar"] > 0
    with opened(run) as page:
        assert page.inner_text("#evaluation .chosen td") == "auto"
    graph = ne.Graph.from_edges(ne.read_graph(spark, FRIENDS).edges, partitions=3)
    again = ne.suggest(graph, top=5, holdout=0.1, colours=3)
    assert again.evaluation == run.summary["evaluation"]
    written = run.table("suggestions").itertuples(index=False, name=None)
    assert rows_of(again.suggestions) == sorted(written)


def test_auto_falls_back_on_a_graph_with_nothing_to_learn_from(netexp, write):
    run = netexp("suggest", write("a,b\nb,c\n"), "--no-header")
    assert run.summary["score"] == "adamic-adar" and "too few triangles" in run.stderr
    assert sorted(run.table("suggestions").candidate) == ["a", "c"]


@ON_EMBEDDED
def test_auto_beats_the_single_scores_on_public_graphs(spark, data):
    published = {"facebook": 0.468, "ca-grqc": 0.753, "wiki-vote": 0.074, "email-eu-core": 0.347}
    gains = []
    for name, adamic_adar in published.items():
        judged = ne.suggest(ne.read_graph(spark, data / f"graphs/{name}.txt"), holdout=0.1)
        recall = {score: found["recall"] for score, found in judged.evaluation.items()}
        assert recall["adamic-adar"] == pytest.approx(adamic_adar, abs=0.025)
        assert recall["auto"] >= max(recall.values()) - 0.005
        gains.append(recall["auto"] / recall["adamic-adar"])
    assert np.mean(gains) >= 1.05
