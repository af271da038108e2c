"""Fitting a switchback: what a period's outcomes owe to its arms, and to the earlier ones.

Sources: Bojinov, Simchi-Levi and Zhao (2023), and Jia, Kallus and Yu (2023).

A term is a lag of a node's own arm, or of its neighbours' arms in other clusters. Each has an
instrument that only the schedule moves, so rush hours, trends and shocks cannot pass for an effect.
Every error is booked to the draw that caused it, and a jackknife over the draws gives the variance.

The spillover's instrument compares groups within one cluster, and passes over the clusters of its
own block, whose arms are always the opposite. So clusters and groups may respond to their own arm
as differently as they like.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from netexp_spark.experiment.plan.schedule import SwitchSchedule
from netexp_spark.runtime.arrays import Floats, Ints

DIRECT, SPILLOVER = 0, 1
_SPARE_DRAWS, _ENOUGH_TO_FIT = 3, 12  # draws beyond one for each term
_MOST_SHARE = 2


class Term(NamedTuple):
    source: int  # DIRECT or SPILLOVER
    lag: int  # in periods


@dataclass(frozen=True)
class Groups:
    """The clusters, each cut into groups of nodes that border on the same other cluster."""

    clusters: Ints  # each group's
    nodes: Floats
    # Groups × clusters: the share of a node's neighbours that are in each other cluster, added over
    # the group's nodes.
    shares: Floats
    leakage: float = 0.0  # which also counts the neighbours that are in no cluster
    alone: float = 0.0  # the share of the nodes without neighbours

    @cached_property
    def members(self) -> Floats:
        """Groups × clusters, with a 1 for each group's."""
        return np.eye(self.shares.shape[1])[self.clusters]

    def weigh(self, blocks: Ints) -> Floats:
        """Sources × clusters × groups: how much a cluster's arm counts in a group's instrument."""
        of_cluster = self.members.T @ self.shares / (self.nodes @ self.members)[:, None]
        beyond = self.shares / self.nodes[:, None] - of_cluster[self.clusters]
        beyond *= (blocks[self.clusters, None] != blocks) & (abs(beyond) > 1e-12)
        return np.array([self.members.T, beyond.T])


@dataclass(frozen=True)
class Switchback:
    """A spell is a group in one of the periods that are analysed. They are numbered by group."""

    schedule: SwitchSchedule
    groups: Groups
    periods: range

    @property
    def spells(self) -> int:
        return len(self.groups.nodes) * len(self.periods)

    @cached_property
    def weights(self) -> Floats:
        return self.groups.weigh(self.schedule.blocks)

    def with_arms_swapped(self) -> "Switchback":
        return replace(self, schedule=replace(self.schedule, treated=~self.schedule.treated))

    def at_lag(self, by_unit: Floats, lag: int) -> Floats:
        """Clusters × the analysed periods. It is 0 where the schedule does not reach."""
        periods = np.array(self.periods) - lag
        is_inside = (periods >= 0) & (periods < by_unit.shape[1])
        return np.asarray(by_unit[:, periods * is_inside] * is_inside)

    @property
    def season(self) -> int:
        """The periods of a week, or in a short run of a day."""
        cycles = self.schedule.timetable.cycles
        return next(cycle for cycle in cycles if len(self.periods) >= 2 * cycle or cycle == 1)

    def without_seasons(self, values: Floats) -> Floats:
        """Less the mean at each time of the season. Axis 1 is time."""
        season, found = self.season, values.copy()
        for slot in range(season):
            found[:, slot::season] -= values[:, slot::season].mean(axis=1, keepdims=True)
        return found


def _without_common_shocks(totals: Floats, blocks: Ints) -> Floats:
    """Each cluster's, less its usual share of the other blocks' total, whose draws are not its own.

    A mean for each period would do as well, but would give the largest clusters too little weight.
    """
    apart, levels = 1.0 * (blocks[:, None] != blocks), abs(totals).sum(axis=1)
    theirs = apart @ levels
    shares = np.divide(levels, theirs, out=np.zeros_like(levels), where=theirs > 0)
    # Beside much smaller clusters, their noise would outweigh what they say of the shocks.
    return np.asarray(
        totals - np.minimum(shares, _MOST_SHARE)[:, None] * np.tensordot(apart, totals, 1)
    )


class LagFit(NamedTuple):
    terms: Sequence[Term]
    values: Floats  # terms × outcomes: the effect on one node in one period
    deviations: Floats  # draws × terms × outcomes. Their squares add up to the variance.
    freedom: float

    def pick(self, source: int, lags: Sequence[int]) -> Floats:
        """Weights that add up these terms."""
        return np.array([1.0 * (term.source == source and term.lag in lags) for term in self.terms])


class LagScores:
    """For each draw, the products of its instruments with the terms and the outcomes."""

    def __init__(self, switchback: Switchback, totals: Floats, terms: Sequence[Term]) -> None:
        """`totals` is groups × periods × outcomes."""
        schedule, groups, self.terms = switchback.schedule, switchback.groups, list(terms)
        reaches = groups.members * groups.nodes[:, None], groups.shares
        arms = {lag: switchback.at_lag(schedule.treated * 1.0, lag) for _, lag in terms}
        # How much of each term the nodes had, over all the periods.
        self.doses = np.array([(reaches[s].sum(axis=0) @ arms[lag]).sum() for s, lag in terms])
        columns = {}
        for source in {term.source for term in terms}:
            weights = switchback.weights[source]
            links = [weights @ reach for reach in reaches]
            responses = np.stack([links[s] @ arms[lag] for s, lag in terms], axis=2)
            outcomes = np.tensordot(weights, totals, 1)
            if source == DIRECT:
                outcomes = _without_common_shocks(outcomes, schedule.blocks)
            both = switchback.without_seasons(np.concatenate((responses, outcomes), axis=2))
            columns[source] = both.reshape(-1, both.shape[2])
        scores, count = [], schedule.draws.max() + 1
        for source, lag in terms:
            signs = switchback.at_lag(schedule.treated - 0.5, lag).ravel()
            draws = switchback.at_lag(schedule.draws, lag).ravel()  # type: ignore[arg-type]
            booking = sparse.csc_matrix(
                (signs, draws, np.arange(len(draws) + 1)), (count, len(draws))
            )
            scores.append(booking @ columns[source])
        self._scores = np.stack(scores, axis=1)
        self._is_seen = np.isin(np.arange(count), schedule.draws[:, switchback.periods])

    def fit(self, terms: Sequence[Term]) -> LagFit | None:
        """None if the draws are too few to tell these terms apart."""
        places = [self.terms.index(term) for term in terms]
        scores, freedom = self._scores[:, places], int(self._is_seen.sum()) - len(terms)
        by_draw, products = scores[..., places], scores[..., len(self.terms) :]
        whole = by_draw.sum(axis=0)
        if freedom < _SPARE_DRAWS or not np.diag(whole).all():
            return None
        # Without any one draw, the terms must still be determined.
        sizes = np.sqrt(abs(np.diag(whole)))
        rests = whole - by_draw
        if abs(np.linalg.det(np.vstack((rests, [whole])) / np.outer(sizes, sizes))).min() < 1e-9:
            return None
        values = np.linalg.solve(whole, products.sum(axis=0))
        # With few draws, the lags can fit slow noise by chance, and leave too little of it over.
        # The errors are then taken with the effect still in them, which can only widen an interval.
        fitted = by_draw @ values * (freedom >= _ENOUGH_TO_FIT)
        deviations = np.linalg.solve(rests, products - fitted)
        # Neighbouring draws share their periods through the lags, so each counts for a half.
        return LagFit(terms, values, deviations, freedom / min(2, len(terms)))
