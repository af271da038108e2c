import hashlib
from collections import Counter

import numpy as np
import pytest
from chispa import assert_df_equality

import netexp_spark as ne
from netexp_spark.experiment.plan.arms import block_size, parse_arms
from tests.support import as_dict, frame_of, setting

ARMS = {"z": 0.2, "a'b": 0.5, "m": 0.3}
SIZES = {f"c{index}é": 1 + index % 7 for index in range(53)}


def draw(salt, cluster):
    return int(hashlib.sha256(f"{salt}:{cluster}".encode()).hexdigest()[:13], 16) / 16**13


def documented(sizes, salt, arms, scheme):
    """The rule in docs/assign.md."""
    points = {cluster: draw(salt, cluster) for cluster in sizes}
    if scheme != "bernoulli":
        ordered = sorted(
            sizes, key=lambda c: (-sizes[c], hashlib.sha256(str(c).encode()).hexdigest())
        )
        size = block_size(arms) if scheme == "blocked" else len(sizes)
        for number, start in enumerate(range(0, len(ordered), size)):
            block = sorted(ordered[start : start + size], key=points.get)
            offset = draw(salt, f"block:{number}")
            points |= {
                cluster: (place + offset) / len(block) for place, cluster in enumerate(block)
            }
    ends = np.cumsum(list(arms.values()))[:-1]
    return {
        cluster: list(arms)[np.searchsorted(ends, point, "right")]
        for cluster, point in points.items()
    }


@pytest.fixture(scope="module")
def clusters(spark):
    labels = [cluster for cluster, size in SIZES.items() for _ in range(size)]
    return frame_of(spark, id=list(range(len(labels))), cluster=labels).repartition(4)


@pytest.mark.parametrize("scheme", ["bernoulli", "complete", "blocked"])
def test_arms_follow_the_documented_rule(spark, clusters, scheme):
    salt = "it's; 100% ${x}"
    arms = documented(SIZES, salt, ARMS, scheme)
    rows = [(*row, arms[row.cluster]) for row in clusters.collect()]
    expected = spark.createDataFrame(rows, "id long, cluster string, arm string")
    with setting(spark, "spark.sql.adaptive.enabled", "false"):
        found = ne.assign(clusters, salt=salt, arms=ARMS, scheme=scheme)
        assert_df_equality(found, expected, ignore_row_order=True, ignore_nullable=True)


@pytest.mark.parametrize("scheme", ["bernoulli", "complete", "blocked"])
def test_the_rule_gives_every_cluster_the_stated_chance(scheme):
    sizes = dict(list(SIZES.items())[:13])  # one block of ten, and three left over
    runs = [documented(sizes, salt, ARMS, scheme) for salt in range(6000)]
    for cluster in sizes:
        shares = {arm: count / 6000 for arm, count in Counter(run[cluster] for run in runs).items()}
        assert shares == pytest.approx(ARMS, abs=0.025)
    if scheme != "bernoulli":
        assert {Counter(run.values())["a'b"] for run in runs} == {6, 7}


def test_blocks_keep_the_arms_level_when_sizes_are_skewed(spark):
    labels = [index for index in range(40) for _ in range(200 if index < 4 else 2)]
    clusters = frame_of(spark, id=list(range(len(labels))), cluster=labels)
    assert Counter(as_dict(ne.assign(clusters, salt="s"), "arm").values()) == {
        "control": 436,
        "treatment": 436,
    }


@pytest.mark.parametrize(
    ("text", "size"),
    [("a=0.5,b=0.5", 2), ("a=1/3, b=1/3, c=1/3", 3), ("a=90%,b=10%", 10), ("a=0.999,b=0.001", 100)],
)
def test_block_sizes(text, size):
    assert block_size(parse_arms(text)) == size


@pytest.mark.parametrize(
    ("arms", "message"),
    [
        ("a=0.5,b=0.4", "add up to 0.9"),
        ("a=1", "at least two arms"),
        ("a=0.5,a=0.5", "names 'a' twice"),
        ("a,b", "a name and a share"),
        ("a=0,b=1", "share of 'a'"),
        ("a=1/0,b=1", "share of 'a'"),
        ({"a": float("nan"), "b": 1}, "share of 'a'"),
    ],
)
def test_wrong_arms_are_refused(arms, message):
    with pytest.raises(ne.InputError, match=message):
        parse_arms(arms)


@pytest.mark.parametrize(
    ("ids", "labels", "message"),
    [
        ([1, 1, 2], [0, 1, 1], "id 1 appears more than once"),
        ([1, 2], [0, None], "null id or cluster"),
    ],
)
def test_a_node_needs_exactly_one_cluster(spark, ids, labels, message):
    with pytest.raises(ne.InputError, match=message):
        ne.assign(frame_of(spark, id=ids, cluster=labels), salt="s")


def test_blocks_are_balanced_on_a_baseline(spark):
    clusters = frame_of(spark, id=list(range(80)), cluster=[id // 2 for id in range(80)])
    before = {id: 2.0 ** (id // 4) for id in range(80)}  # clusters come in equal pairs
    baseline = frame_of(spark, id=list(map(str, before)), before=list(before.values()))
    arms = as_dict(ne.assign(clusters, salt="s", baseline=baseline, metric="before"), "arm")
    assert sum(before[id] * (1 if arm == "control" else -1) for id, arm in arms.items()) == 0
