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
