"""Whether the arms have the shares of the nodes that their scheme would give them.

A test by node would raise false alarms, because a cluster's nodes all move together. And a test
that took the clusters as independent would miss most losses under a scheme that balances the arms.
So an arm's excess of nodes is split, block by block, into two sums that `tails.py` can judge:

    Σ over units   (z − p) × (the unit's size − its block's mean size)
    Σ over blocks  (the block's mean size) × (its units in the arm − their expected number)

A block gives an arm one of two neighbouring numbers of units, so its term is one more draw.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from netexp_spark.experiment.analysis.assigned_units import AssignedUnits, UnitSizes
from netexp_spark.experiment.analysis.checks import tails
from netexp_spark.experiment.analysis.checks.check import INVALID_LEVEL, Check, bonferroni
from netexp_spark.runtime.arrays import Floats
from netexp_spark.runtime.wording import format_count

# A table may lack a few units, such as deleted accounts, which harms nothing if chance picked them.
# The test allows for this share of them.
_LOST_BY_CHANCE = 0.04


def check_sample_ratio(assigned: AssignedUnits) -> Check:
    counts, scheme = (
        dict(zip(assigned.arms, assigned.node_counts, strict=True)),
        assigned.plan.scheme,
    )
    lengths = {
        arm: [i.high - i.low for i in assigned.plan.intervals or () if i.arm == arm] or [share]
        for arm, share in assigned.planned_shares.items()
    }
    z, p_value = _test_shares(counts, lengths, assigned.sizes)
    shares = ", ".join(f"{arm} {nodes / sum(counts.values()):.1%}" for arm, nodes in counts.items())
    is_assumed = "arms" in assigned.assumed
    plan = f"{'equal' if is_assumed else 'the planned'} shares under the {scheme} scheme"
    figures = {"z": z, "p_value": p_value, "nodes": counts}
    if p_value >= INVALID_LEVEL:
        return Check(
            True, f"The nodes' shares ({shares}) agree with {plan} (p = {p_value:.2g}).", figures
        )
    remedy = "Look for lost or misassigned nodes" + (
        ", or give the planned shares with --arms." if is_assumed else "."
    )
    cause = f"The nodes' shares ({shares}) are too far from {plan}"
    return Check(False, f"{cause} (p = {p_value:.2g}). {remedy}", figures, f"{cause}. {remedy}")


def check_newcomers(assigned: AssignedUnits, arrived: UnitSizes) -> Check:
    """Whether the arms gained newcomers alike. If not, that is an effect, not a fault."""
    counts = dict(zip(assigned.arms, arrived.nodes_by_arm, strict=True))
    lengths = {arm: [chance] for arm, chance in assigned.plan.arms.items()}
    _, p_value = _test_shares(counts, lengths, arrived)
    passed = p_value >= INVALID_LEVEL
    listed = ", ".join(f"{count:,} in {arm}" for arm, count in counts.items())
    message = (
        f"{format_count(sum(counts.values()), 'node')} joined after the start: {listed}. The "
        "treatment may have decided who joined, so they and their edges are left out of the "
        "answers. "
    ) + (
        f"Those numbers agree with the arms' shares (p = {p_value:.2g})."
        if passed
        else f"The arms gained them at different rates (p = {p_value:.2g}), which the answers miss."
    )
    return Check(passed, message, {"nodes": counts, "p_value": p_value})


def _test_shares(
    counts: Mapping[str, int], lengths: Mapping[str, list[float]], kinds: UnitSizes
) -> tuple[float, float]:
    """The z and the p-value of the arm that is furthest from its share.

    `lengths` has those of each arm's intervals, which add up to its share.
    """
    table = np.array([kinds.sizes, kinds.block_nodes, kinds.block_units, kinds.counts], np.float64)
    sizes, _, block_units, units = table
    tests = []
    for arm in list(counts)[len(counts) == 2 :]:  # of two arms, either says it all
        share = math.fsum(lengths[arm])
        excess = counts[arm] - share * sum(counts.values())
        weights, chances, draws = np.concatenate(list(_draws_of(table, lengths[arm])), axis=1)
        slack = _LOST_BY_CHANCE * share * (1 - share) * ((block_units > 1) * units) @ sizes**2
        variance = float(slack + (draws * chances * (1 - chances)) @ weights**2)
        if variance == 0:
            continue
        found, z = None, excess / math.sqrt(variance)
        if abs(z) > tails.SURPRISING_SCORE:
            tilts = tails.tilts_to_try(excess, variance)
            found = tails.cumulants(tilts, weights, chances, draws) + slack * tilts**2 / 2
        tests.append((tails.p_value_of(excess, variance, found), z))
    return min(tests, default=(1, 0.0))[1], bonferroni([p_value for p_value, _ in tests])


def _draws_of(table: Floats, lengths: list[float]) -> Iterator[Floats]:
    """The two sums at the top of this file, as rows of weights, chances and numbers of draws."""
    sizes, block_nodes, block_units, units = table
    means, share = block_nodes / block_units, math.fsum(lengths)
    # A block's units are drawn without replacement, which this factor allows for.
    spread = (sizes - means) * np.sqrt(block_units / np.maximum(1, block_units - 1))
    yield np.array([spread, np.full(len(sizes), share), units])
    is_alone = block_units == 1
    yield np.array([means, np.full(len(sizes), share), units * is_alone])
    # After a ramp, each of an arm's intervals rounds by itself. They may all round the same way.
    for length in lengths:
        blocks = units * ~is_alone / block_units / len(lengths)
        yield np.array([means * len(lengths), np.round(block_units * length, 9) % 1, blocks])
