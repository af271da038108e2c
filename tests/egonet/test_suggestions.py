import networkx as nx
import numpy as np
import pandas as pd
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
    assert run.summary["excluded"] == 40 and "1 row of --exclude has" in run.stderr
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
    assert np.mean(gains) >= 1.25


@ON_EMBEDDED
def test_future_friends_on_public_data(netexp, data):
    run = netexp("suggest", data / "graphs/college-msg.txt", "--time", 3, "--holdout", 0.1)
    recall = {score: found["recall"] for score, found in run.summary["evaluation"].items()}
    assert recall["auto"] >= 2 * recall["adamic-adar"] > 0


def messages_in_waves():
    """A third of the people are active in each wave, and write mostly to each other."""
    random, rows = np.random.default_rng(0), []
    for _ in range(4):
        active = random.choice(450, 150, replace=False)
        rows.append(random.choice(active, (1500, 2)))
        rows.append(rows[-1][:300, ::-1])  # replies, which make no new edge
    messages = pd.DataFrame(np.concatenate(rows), columns=["src", "dst"])
    return messages.assign(sent=1_700_000_000 + 600 * np.arange(len(messages)))


def test_the_latest_edges_are_held_out_and_activity_finds_them(spark):
    messages = messages_in_waves()
    found = ne.suggest(messages, time="sent", holdout=0.05, top=40)
    ends = pd.DataFrame(np.sort(messages[["src", "dst"]])).drop_duplicates()
    edges = ends[ends[0] != ends[1]].to_numpy().tolist()
    assert found.hidden_edges == pytest.approx(0.05 * len(edges), abs=1)
    past, future = nx.Graph(edges[: -found.hidden_edges]), nx.Graph(edges[-found.hidden_edges :])
    made = rows_of(ne.suggest(past, score="resource", top=40).suggestions)
    hits = sum(future.has_edge(node, other) for node, other, *_ in made)
    recall = {name: judged["recall"] for name, judged in found.evaluation.items()}
    assert recall["resource"] == hits / (2 * found.hidden_edges)
    # Each new friend is any of some 135 active strangers, so 40 guesses can find about 30%.
    assert recall["auto"] > 0.27 > recall["resource"]
    # What is written after the cut must not help to predict it.
    later = messages.tail(150).assign(sent=2_000_000_000)
    in_three = ne.Graph.from_edges(messages, partitions=3)
    again = ne.suggest(
        in_three, time="sent", times=pd.concat([later] * 9 + [messages]), holdout=0.05, top=40
    )
    assert again.evaluation == found.evaluation


@ON_EMBEDDED
def test_any_spelling_of_the_times_gives_the_same_rows(spark, netexp, write):
    messages = messages_in_waves()
    expected = rows_of(ne.suggest(messages, time="sent").suggestions)
    stamps = pd.to_datetime(messages.sent, unit="s")
    for sent in (stamps, (messages.sent - 1_700_000_000) / 7):
        assert rows_of(ne.suggest(messages.assign(sent=sent), time="sent").suggestions) == expected
    dated = messages.assign(sent=stamps.dt.strftime("%d %b %Y %H:%M")).sample(
        frac=1, random_state=0
    )
    run = netexp("suggest", write(dated.to_csv(index=False, sep=";")), "--time", "sent")
    assert sorted(run.table("suggestions").itertuples(index=False, name=None)) == expected


@ON_EMBEDDED
@pytest.mark.filterwarnings("ignore:The latest edges")
def test_times_that_cannot_serve_are_refused(spark):
    messages = messages_in_waves()
    for graph, options, cause in (
        (messages.assign(sent=messages.sent.where(messages.index > 2)), {}, "empty in 3 rows"),
        (messages.assign(sent="2027-01-04"), {"holdout": 0.1}, "have the same --time"),
        (nx.path_graph(4), {}, "holds no times"),
        (ne.Graph.from_edges(messages), {"times": messages[:99]}, "not in the table of times"),
    ):
        with pytest.raises(ne.InputError, match=cause):
            ne.suggest(graph, time="sent", **options)
    late = messages.assign(sent=(messages.index > 6800).astype(int))
    with pytest.warns(UserWarning) as warned:
        ne.suggest(late, time="sent", holdout=0.2)
    assert any("hid only the latest" in str(warning.message) for warning in warned)


def test_attributes_that_explain_the_edges_raise_the_recall(spark, netexp, write):
    random = np.random.default_rng(0)
    people = pd.DataFrame({"town": random.choice(list("abcdef"), 600), "age": random.random(600)})
    ones, others = random.integers(600, size=(2, 150_000))
    a, b = people.iloc[ones].reset_index(), people.iloc[others].reset_index()
    is_linked = ((a.town == b.town) & (abs(a.age - b.age) < 0.07)) | (a.index < 4000)
    edges = pd.DataFrame({"src": ones, "dst": others})[is_linked]
    people = people.assign(id=people.index, town=people.town.where(people.index > 9))

    def recall(**options):
        return ne.suggest(edges, holdout=0.1, **options).evaluation["auto"]["recall"]

    plain = recall()
    assert recall(attribute="age", nodes=people) > 1.1 * plain
    listed = write(people.to_csv(index=False, sep=";", decimal=",", na_rep="NA"), "people.csv")
    options = "--nodes", listed, "--attribute", "town", "age", "--holdout", 0.1
    run = netexp("suggest", write(edges.to_csv(index=False)), *options)
    assert run.summary["evaluation"]["auto"]["recall"] > 1.2 * plain
    assert "'town' is missing for 10 of" in run.stderr
    with pytest.raises(ne.InputError, match="the column of ids"):
        recall(attribute=["age", "id"], nodes=people)
    with pytest.raises(ne.InputError, match="No node of the graph has"):
        recall(attribute="town", nodes=people.assign(id=people.id + 1000))
