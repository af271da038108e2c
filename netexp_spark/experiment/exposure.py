"""Neighbourhood exposure, after Ugander, Karrer, Backstrom and Kleinberg (2013).

A node is exposed to an arm if it is in that arm, and so are at least ⌈q · degree⌉ of its
neighbours. A unit is what is randomised, usually a cluster. One extra unit, the last, stands for
the nodes outside the experiment, which always get the control.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from netexp_spark.experiment.assignment.mechanism import Mechanism, UnitArms, standard_normal
from netexp_spark.graph.block import Block
from netexp_spark.runtime.arrays import Floats, Ints, kernel

REPLAYS = 2048
_REPLAYS_AT_ONCE = 32


class _Counts(NamedTuple):
    """What the kernels need of `UnitNeighbours`. The first three are its `counts`, row by row."""

    offsets: Ints
    units: Ints
    counts: Ints
    own: Ints
    slack: Ints


@dataclass(frozen=True)
class UnitNeighbours:
    """Some nodes' neighbours, added up by unit."""

    own: Ints  # each node's unit
    counts: csr_array  # nodes × units
    # The same as shares of the node's weight. A node with no neighbour has all of it in its own
    # unit.
    shares: csr_array
    slack: Ints  # how many neighbours may be in other arms, with the node still exposed

    @classmethod
    def of(
        cls, block: Block, own: Ints, unit_of: Ints, units: int, q: Fraction
    ) -> "UnitNeighbours":
        """`unit_of` is indexed by `neighbours`. A node outside the experiment has `units`."""
        counts = _by_unit(block, np.ones(len(block.neighbours), np.int32), unit_of, units)
        weights = _by_unit(block, block.weights, unit_of, units) if len(block.weights) else counts
        shares = _as_shares(weights, own)
        needed = -(-block.degrees * q.numerator // q.denominator)
        return cls(own, counts, shares, block.degrees - needed)

    @classmethod
    def concatenate(cls, parts: Sequence["UnitNeighbours"]) -> "UnitNeighbours":
        return cls(
            np.concatenate([part.own for part in parts]),
            vstack([part.counts for part in parts], "csr"),
            vstack([part.shares for part in parts], "csr"),
            np.concatenate([part.slack for part in parts]),
        )

    def take(self, rows: Ints) -> "UnitNeighbours":
        return UnitNeighbours(
            self.own[rows], self.counts[rows], self.shares[rows], self.slack[rows]
        )

    def treated_shares(self, unit_arms: UnitArms, arms: int) -> Floats:
        """The share of each node's neighbours in each arm but the control."""
        unit_arms = _with_outsiders(unit_arms)
        return np.column_stack(
            [self.shares @ (unit_arms == arm).astype(np.float64) for arm in range(1, arms)]
        )

    def find_exposed(self, unit_arms: UnitArms) -> tuple[Ints, csr_array]:
        """The rows of the exposed nodes, and the units that each one's exposure depends on."""
        unit_arms = _with_outsiders(unit_arms)
        rows, offsets, units = _find_exposed(self._arrays, unit_arms)
        return rows, csr_array((np.ones(len(units)), units, offsets), (len(rows), len(unit_arms)))

    def chances(self, mechanism: Mechanism, seed: int) -> Floats:
        """Each node's chance of being exposed to each arm.

        It is exact if the units are drawn independently, and is otherwise estimated by replays.
        """
        shares, outside = mechanism.shares, len(mechanism.members)
        if not mechanism.is_independent:
            return self._replay_chances(mechanism, seed) * shares
        return np.column_stack(
            [
                p * _within_slack(self._arrays, outside, p, float(arm == 0))
                for arm, p in enumerate(shares)
            ]
        )

    @property
    def _arrays(self) -> _Counts:
        return _Counts(
            self.counts.indptr, self.counts.indices, self.counts.data, self.own, self.slack
        )

    def _replay_chances(self, mechanism: Mechanism, seed: int) -> Floats:
        """The chance of exposure, given that the node is in the arm.

        Both counts start from 1, which keeps the inverse of the chance unbiased.
        """
        shape = len(self.own), len(mechanism.shares)
        in_arm, exposed = np.ones(shape, np.int32), np.ones(shape, np.int32)
        for first in range(1, REPLAYS + 1, _REPLAYS_AT_ONCE):
            # Negative numbers keep these apart from the simulated experiments, which count up from
            # 0.
            replayed_arms = [
                _with_outsiders(mechanism.draw(seed, -n))
                for n in range(first, first + _REPLAYS_AT_ONCE)
            ]
            _tally(self._arrays, np.column_stack(replayed_arms), in_arm, exposed)
        return exposed / in_arm


def shares_by_unit(block: Block, own: Ints, unit_of: Ints, units: int) -> csr_array:
    """Only the `shares` of `UnitNeighbours`. `unit_of` is indexed by the block's `neighbours`."""
    weights = block.weights if len(block.weights) else np.ones(len(block.neighbours))
    return _as_shares(_by_unit(block, weights, unit_of, units), own)


def cluster_effects(shares: csr_array, seed: int, purpose: str) -> Floats:
    """Standard normal noise, which nodes have in common as far as they share units."""
    drawn = standard_normal(np.arange(shares.shape[1]), seed, purpose)
    return np.asarray(shares @ drawn / np.sqrt(shares.power(2).sum(axis=1)))


def _by_unit(block: Block, values: Ints | Floats, unit_of: Ints, units: int) -> csr_array:
    ends = block.sources - block.first, unit_of[block.neighbours]
    return csr_array((values, ends), (len(block.keys), units + 1))


def _as_shares(weights: csr_array, own: Ints) -> csr_array:
    strength, rows = weights.sum(axis=1), np.arange(len(own))
    alone = csr_array(((strength == 0).astype(np.float64), (rows, own)), weights.shape)
    return csr_array((weights + alone) / np.where(strength > 0, strength, 1)[:, None])


def _with_outsiders(unit_arms: UnitArms) -> UnitArms:
    return np.append(unit_arms, np.int16(0))


@kernel
def _find_exposed(nodes: _Counts, unit_arms: UnitArms) -> tuple[Ints, Ints, Ints]:
    """The exposed nodes, and for each the units that it would not be exposed without."""
    offsets, units, counts, own, slack = nodes
    rows, pivot_offsets = np.empty(len(own), np.int64), np.zeros(len(own) + 1, np.int64)
    pivots = np.empty(len(own) + len(units), np.int64)
    found = size = 0
    outside = len(unit_arms) - 1
    for row in range(len(own)):
        arm, spare = unit_arms[own[row]], slack[row]
        for at in range(offsets[row], offsets[row + 1]):
            spare -= counts[at] * (unit_arms[units[at]] != arm)
        if spare >= 0 and own[row] != outside:
            pivots[size] = own[row]
            size += 1
            for at in range(offsets[row], offsets[row + 1]):
                unit = units[at]
                if counts[at] > spare and unit_arms[unit] == arm and own[row] != unit != outside:
                    pivots[size] = unit
                    size += 1
            rows[found] = row
            found += 1
            pivot_offsets[found] = size
    return rows[:found], pivot_offsets[: found + 1], pivots[:size]


@kernel
def _within_slack(nodes: _Counts, outside: int, share: float, outside_share: float) -> Floats:
    """The chance that no more of a node's neighbours than its slack are in other arms.

    The distribution of that number is built by convolution, one neighbouring unit at a time.
    """
    offsets, units, counts, own, slack = nodes
    chances = np.zeros(len(own))
    for row in range(len(own)):
        lost = np.zeros(slack[row] + 1)
        lost[0] = 1
        for at in range(offsets[row], offsets[row + 1]):
            if units[at] != own[row]:
                stays = outside_share if units[at] == outside else share
                for number in range(slack[row], -1, -1):
                    before = lost[number - counts[at]] if number >= counts[at] else 0.0
                    chance = stays * lost[number] + (1 - stays) * before
                    lost[number] = chance if chance > 1e-60 else 0.0  # denormal numbers are slow
        chances[row] = lost.sum()
    return chances


@kernel
def _tally(nodes: _Counts, replayed_arms: UnitArms, in_arm: Ints, exposed: Ints) -> None:
    """Count the replays in which each node is in each arm, and those in which it is exposed too."""
    offsets, units, counts, own, slack = nodes
    lost = np.empty(replayed_arms.shape[1], np.int32)
    for row in range(len(own)):
        lost[:] = 0
        arms = replayed_arms[own[row]]
        for at in range(offsets[row], offsets[row + 1]):
            others, count = replayed_arms[units[at]], counts[at]
            for replay in range(len(lost)):
                lost[replay] += count if others[replay] != arms[replay] else 0
        for replay in range(len(lost)):
            in_arm[row, arms[replay]] += 1
            exposed[row, arms[replay]] += lost[replay] <= slack[row]
