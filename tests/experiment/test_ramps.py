"""`assign --previous`: ramps, newcomers and leavers."""

import json
from collections import Counter
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netexp_spark as ne
from netexp_spark.experiment.plan.intervals import first_intervals, in_order, ramp
from netexp_spark.experiment.plan.mechanism import Mechanism
from tests.experiment.serving import points_of
from tests.support import ON_EMBEDDED, ROOT, frame_of, graph_of

PEOPLE = pd.DataFrame({"id": range(300), "cluster": [n * n % 83 for n in range(300)]})
# Each arm's share in twentieths. The control keeps enough for any arm to grow out of it.
SHARES = st.dictionaries(st.sampled_from("abc"), st.integers(1, 3), min_size=1).map(
    lambda parts: {"control": 1 - sum(parts.values()) / 20} | {a: n / 20 for a, n in parts.items()}
)


def arm_at(point, intervals):
    [arm] = [own.arm for own in intervals if own.low <= point < own.high]
    return arm


def without_replacements(shares):
    """One ramp may add arms or drop them, so one that would do both takes two."""
    steps = shares[:1]
    for after in shares[1:]:
        if after.keys() - steps[-1].keys() and steps[-1].keys() - after.keys():
            arms = {arm: share for arm, share in (steps[-1] | after).items() if arm != "control"}
            steps.append({"control": 1 - sum(arms.values())} | arms)
        steps.append(after)
    return steps


def assert_only_the_ramp_moved(old, new, before, after):
    if old != new:
        assert "control" in (old, new)
        assert (
            after.get(old, 0) < before[old] if new == "control" else after[new] > before.get(new, 0)
        )


@given(st.lists(SHARES, min_size=2, max_size=12).map(without_replacements))
def test_any_ramps_keep_the_stated_chances_and_move_nobody_between_treatments(shares):
    intervals = first_intervals(shares[0])
    for before, after in pairwise(shares):
        earlier, intervals = intervals, ramp(intervals, before, after)
        ordered = in_order(intervals)
        assert [own.low for own in ordered] + [1] == [0] + [own.high for own in ordered]
        for arm, share in after.items():
            assert sum(i.high - i.low for i in intervals if i.arm == arm) == pytest.approx(share)
        for point in np.arange(0.01, 1, 0.025):
            assert_only_the_ramp_moved(
                arm_at(point, earlier), arm_at(point, intervals), before, after
            )


@given(SHARES, st.sampled_from("abc"))
def test_undoing_a_ramp_gives_back_the_same_points(before, arm):
    after = before | {"control": before["control"] - 0.2, arm: before.get(arm, 0) + 0.2}
    first = first_intervals(before)
    undone = ramp(ramp(first, before, after), after, before)
    assert all(arm_at(p, undone) == arm_at(p, first) for p in np.arange(0.01, 1, 0.025))


def test_replays_follow_the_real_draws_of_a_ramp_with_split_arms():
    before, after = {"control": 0.6, "a": 0.2, "b": 0.2}, {"control": 0.25, "a": 0.45, "b": 0.3}
    intervals = ramp(first_intervals(before), before, after)
    mechanism = Mechanism.of_blocks(np.zeros(5, int), after, intervals)
    sizes, names = dict.fromkeys(range(5), 1), list(after)
    real = np.array(
        [
            [
                names.index(arm_at(p, intervals))
                for _, p in sorted(points_of(sizes, salt, "blocked", 5).items())
            ]
            for salt in range(4000)
        ]
    )
    replayed = np.array([mechanism.draw(0, number) for number in range(4000)])
    real_counts, replayed_counts = (Counter(map(tuple, np.sort(arms))) for arms in (real, replayed))
    assert real_counts.keys() == replayed_counts.keys()
    assert all(abs(real_counts[key] - replayed_counts[key]) < 160 for key in real_counts)
    surprises = np.eye(3)[real] - mechanism.shares
    total, squares = (surprises.sum(axis=1) ** 2).sum(), (surprises**2).sum()
    assert mechanism.correlations(np.array([0])) == pytest.approx(
        (total - squares) / 4 / squares, abs=0.005
    )


@ON_EMBEDDED
@settings(max_examples=6)
@given(
    st.sampled_from(["blocked", "complete", "bernoulli", "two-level"]),
    st.lists(SHARES, min_size=3, max_size=3).map(without_replacements),
    st.integers(0, 99),
)
def test_any_sequence_of_ramps_and_arrivals(spark, scheme, days, first_seed):
    made = ne.assign(PEOPLE, salt="s", scheme=scheme, arms=days[0])
    for day, (before, after) in enumerate(pairwise(days), 1):
        old, seed = made.toPandas().set_index("id"), (first_seed + 37 * day) % 100
        graph = nx.gnm_random_graph(300 + 40 * day, 500, seed)
        graph.remove_nodes_from(range(seed, seed + 20))
        made = ne.assign(PEOPLE, previous=made, arms=after, edges=graph)
        new = made.toPandas().set_index("id")
        assert set(new.index) == set(old.index) | set(graph)
        assert new.cluster[old.index].equals(old.cluster)
        assert new.joined_later.equals(pd.Series(new.index >= 300, new.index))
        for pair in set(zip(old.arm, new.arm[old.index], strict=True)):
            assert_only_the_ramp_moved(*pair, before, after)
        for node in set(graph) - set(old.index):
            votes = Counter(old.cluster[friend] for friend in graph[node] if friend in old.index)
            assert votes[new.cluster[node]] == max(votes.values(), default=0)
            assert votes or (new.cluster == new.cluster[node]).sum() == 1
        whole = new[new.level == "cluster"] if scheme == "two-level" else new
        assert whole.groupby("cluster").arm.nunique().max() == 1


def test_the_summary_says_who_moved_and_why(netexp, write):
    people = write(PEOPLE.to_csv(index=False))
    first = netexp("assign", people, "--salt=s", "--arms=control=0.9,treatment=0.1", out="first")
    today = write(PEOPLE.to_csv(index=False) + "400,1\n", "today.csv")
    edges = write("src,dst\n1,2\nann,1\nann,82\nann,5\nbob,cy\n", "edges.csv")
    run = netexp(
        "assign",
        today,
        "--previous",
        first.out,
        "--edges",
        edges,
        "--arms=control=0.5,treatment=0.5",
    )
    old, new = (
        made.table("assignment").astype({"id": str}).set_index("id") for made in (first, run)
    )
    moved = int((old.arm != new.arm[old.index]).sum())
    assert set(new.arm[old.index][old.arm == "treatment"]) == {"treatment"}
    assert run.summary["previous"] == {
        "kept": 300 - moved,
        "moved": moved,
        "moves": [{"from": "control", "to": "treatment", "nodes": moved}],
        "newcomers": 4,
        "newcomers_placed": {"with_friends": 1, "as_in_clusters": 1, "alone": 2},
        "added_by_traffic": 0,
        "absent": 296,
        "reclustered": 0,
    }
    assert new.cluster[["ann", "400"]].tolist() == [1, 1]
    assert (run.summary["options"]["salt"], run.summary["options"]["scheme"]) == ("s", "blocked")
    assert f"The ramp moved {moved} nodes, and 4 newcomers joined" in run.stdout


def test_a_released_run_folder_is_continued(netexp):
    stored = ROOT / "tests/stored/format-1/run"
    run = netexp("assign", stored, "--previous", stored)
    columns = ["id", "cluster", "arm"]
    old, new = pd.read_csv(stored / "assignment.csv"), run.table("assignment")
    assert sorted(new[columns].values.tolist()) == sorted(old[columns].values.tolist())


@pytest.mark.parametrize("scheme", ["complete", "bernoulli", "two-level"])
def test_wider_traffic_adds_clusters_and_moves_nobody(netexp, write, scheme):
    people = write(PEOPLE.assign(before=PEOPLE.id % 7).to_csv(index=False))
    baseline = ["--baseline", people, "--metric", "before"] * (scheme == "two-level")
    first = netexp(
        "assign",
        people,
        "--salt=s",
        f"--scheme={scheme}",
        "--layer=feed",
        "--traffic=0.2-0.6",
        *baseline,
        out="first",
    )
    run = netexp("assign", first.out, "--previous", first.out, "--traffic=0-1")
    changes, earlier = run.summary["previous"], len(first.table("assignment"))
    assert (changes["kept"], changes["moved"], changes["newcomers"]) == (earlier, 0, 0)
    assert changes["added_by_traffic"] == 300 - earlier > 0


@ON_EMBEDDED
def test_what_would_move_nodes_by_accident_is_refused(netexp, write):
    people = write(PEOPLE.to_csv(index=False))
    first = netexp(
        "assign",
        people,
        "--salt=s",
        "--scheme=complete",
        "--arms=control=.1,a=.8,b=.1",
        "--layer=feed",
        "--traffic=0-0.9",
        "--format=csv",
        out="first",
    )
    for options, message in {
        "--salt=t": "has the salt 's', which cannot change",
        "--scheme=blocked": "has the scheme 'complete'",
        "--layer=other": "has the layer 'feed'",
        "--traffic=0-0.5": "must still hold the 0-0.9",
        "--arms=control=.1,a=.1,b=.8": "straight from one treatment to another",
        "--arms=a=.5,b=.5": "must keep 'control'",
    }.items():
        assert message in netexp("assign", people, "--previous", first.out, options).error
    assert "must be the run folder" in netexp("assign", people, "--previous", people).error
    assert "must differ from --salt" in netexp("assign", people, "--salt=s", "--layer=s").error
    assert (
        "a range within 0 to 1"
        in netexp("assign", people, "--salt=s", "--layer=f", "--traffic=10-20").error
    )
    summary = first.summary
    summary["options"]["salt"] = "edited"
    (first.out / "summary.json").write_text(json.dumps(summary))
    assert "have been changed" in netexp("assign", people, "--previous", first.out).error


@pytest.mark.parametrize("most_on_driver", [10**6, 0])
def test_analyze_replays_the_ramp_and_keeps_newcomers_apart(spark, monkeypatch, most_on_driver):
    monkeypatch.setattr("netexp_spark.graph.limits.MOST_ON_DRIVER", most_on_driver)
    graph = nx.planted_partition_graph(60, 10, 0.6, 0.004, seed=1)
    clusters = frame_of(spark, id=list(graph), cluster=[node // 10 for node in graph])
    first = ne.assign(clusters, salt="s", arms="control=0.9,treatment=0.1")
    ramped = ne.assign(clusters, previous=first, arms="control=0.5,treatment=0.5")
    arms = ramped.toPandas().set_index("id").sort_index()
    grown = graph.copy()
    grown.add_edges_from((1000 + node, node) for node in arms.index[arms.arm == "treatment"])
    later = ne.assign(clusters, previous=ramped, edges=graph_of(spark, grown))
    random = np.random.default_rng(0)
    outcomes = pd.DataFrame({"id": list(grown), "y": random.normal(size=len(grown))})
    outcomes.loc[outcomes.id >= 1000, "y"] += 100

    with pytest.warns(UserWarning, match="gained them at different rates"):
        found = ne.analyze(outcomes, later, metric="y", edges=graph_of(spark, grown))
    # The same experiment, as if it had been drawn in blocks of ten with no newcomers.
    points = points_of(dict.fromkeys(range(60), 10), "s", "blocked", 10)
    blocks = pd.DataFrame({"cluster": list(points), "block": np.arange(60) // 10})
    expected = ne.analyze(
        outcomes[outcomes.id < 1000],
        arms[["cluster", "arm"]],
        metric="y",
        edges=graph_of(spark, graph),
        scheme="blocked",
        arms="control=0.5,treatment=0.5",
        blocks=blocks,
    )
    ours, theirs = (
        result.estimates.toPandas().set_index("estimator") for result in (found, expected)
    )
    for name in ("difference", "corrected"):
        columns = ["estimate", "std_error", "df"]
        assert ours.loc[name, columns].tolist() == pytest.approx(theirs.loc[name, columns].tolist())
    assert found.checks["newcomers"].figures["nodes"] == {"control": 0, "treatment": 300}
    assert found.checks["aa"].passed and found.checks["assignment"].passed
    with pytest.raises(ne.InputError, match="continues another"):
        ne.analyze(outcomes, later.toPandas(), metric="y", scheme="blocked")
