"""Every row of the table of schemes draws in SQL as it replays in NumPy."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F

import netexp_spark as ne
from netexp_spark.experiment.analysis.assigned_units import read_units
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.plan.plan import Plan
from netexp_spark.experiment.plan.schemes.table import SCHEMES
from tests.support import frame_of

SIZES = np.array([9, 1, 8, 2, 9, 1, 3, 5, 5, 5, 5, 4, 7, 2, 2, 6, 1])
MEMBERS = pd.DataFrame({"id": range(SIZES.sum()), "cluster": np.repeat(range(len(SIZES)), SIZES)})
SHARES = [{"a": 0.5, "b": 0.5}, {"a": 0.5, "b": 0.25, "c": 0.25}, {"a": 0.9, "b": 0.1}]


def sizes_by_block(sizes, blocks):
    """Which of two equal clusters goes where is free."""
    return Counter(tuple(sorted(sizes[blocks == block])) for block in set(blocks))


def assert_split_by_shares(unit_arms, blocks, shares):
    for block in set(blocks):
        counts = np.bincount(unit_arms[blocks == block], minlength=len(shares))
        assert (abs(counts - counts.sum() * shares) < 1).all()


@pytest.mark.parametrize("arms", SHARES, ids=str)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_sql_and_numpy_make_the_same_blocks_and_split_them_alike(spark, scheme, arms):
    plan = Plan(arms, scheme, "salt")
    clusters = frame_of(spark, cluster=range(len(SIZES)), size=SIZES)
    drawn = plan.give_clusters_arms(plan.draw_points(clusters)).toPandas().dropna(subset="point")
    assert (len(drawn) < len(SIZES)) == plan.splits_clusters
    sizes, blocks = drawn["size"].to_numpy(), drawn.block.fillna(-1 - drawn.cluster).to_numpy()
    rehearsed = plan.rehearse(sizes)
    assert sizes_by_block(sizes, blocks) == sizes_by_block(sizes, rehearsed.blocks)
    assert_split_by_shares(drawn.arm.map(list(arms).index).to_numpy(), blocks, plan.chances)

    found = plan.find_blocks(clusters.where(F.col("cluster").isin(drawn.cluster.tolist())))
    assert ({} if found is None else dict(found.collect())) == drawn.set_index(
        "cluster"
    ).block.dropna().to_dict()

    replays = np.array([rehearsed.draw(0, number) for number in range(2000)])
    for unit_arms in replays[:20]:
        assert_split_by_shares(unit_arms, rehearsed.blocks, plan.chances)
    assert np.eye(len(arms))[replays].mean(axis=0) == pytest.approx(
        np.tile(plan.chances, (len(sizes), 1)), abs=0.04
    )


@pytest.mark.parametrize(
    "scheme", [name for name, row in SCHEMES.items() if not row.splits_clusters]
)
def test_an_analysis_counts_the_blocks_that_were_drawn(spark, scheme):
    arms = ne.assign(MEMBERS, salt="s", scheme=scheme, arms=SHARES[1])
    plan = Plan(SHARES[1], scheme)
    kinds = read_units(arms, plan, AnalysisSettings(metric="y")).sizes
    counted = np.repeat([kinds.sizes, kinds.block_nodes, kinds.block_units], kinds.counts, axis=1)
    blocks = plan.rehearse(SIZES).blocks
    listed = SIZES, np.bincount(blocks, SIZES)[blocks], np.bincount(blocks)[blocks]
    assert Counter(zip(*counted, strict=True)) == Counter(zip(*listed, strict=True))
