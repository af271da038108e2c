"""The contest: every candidate gets a few replays, and those that could still win get more."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from netexp_spark.clustering.quality import Quality, measure
from netexp_spark.clustering.result import Clustering
from netexp_spark.experiment.baseline import Baseline
from netexp_spark.experiment.design.candidates import make_main_candidates, make_rivals
from netexp_spark.experiment.design.expected_error import (
    FEWEST_CLUSTERS_IN_AN_ARM,
    LEVEL,
    Assumptions,
    Candidate,
    TwoSidedCandidate,
    best,
)
from netexp_spark.experiment.design.panel import Panel, count_entries, draw_panel, with_labels
from netexp_spark.experiment.design.prediction import Entrant, PredictedError, Rehearsal
from netexp_spark.experiment.design.settings import DesignSettings
from netexp_spark.experiment.design.units import UnitSums, as_units
from netexp_spark.experiment.estimators.table import LAUNCH_ESTIMATOR
from netexp_spark.experiment.exposure.arcs import has_arms
from netexp_spark.experiment.plan.plan import Plan
from netexp_spark.experiment.settings import FEWEST_EFFECTIVE_CLUSTERS, UNIT
from netexp_spark.graph.graph import Graph, TwoSidedGraph
from netexp_spark.graph.per_node import PerNode, on_driver
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Ints

_ENTRIES_REPLAYED, _FEWEST_REPLAYS, _MOST_REPLAYS = 10_000_000, 12, 40  # for a finalist
_MOST_ON_NOISE = 20  # which has no extreme values, so that its replays differ less
_FEWER_AT_FIRST, _MOST_FINALISTS, _MOST_FOR_THE_WINNER = 4, 5, 80
_NEARBY = (0.8, 1.3, 2.5)
_LARGER_SPILLOVER, _LEAST_LARGER_SPILLOVER = 5, 0.25  # which the report also shows a winner for
_NODES_TO_START = 50  # a ramp that starts with fewer shows nothing under any design

Predictions = dict[str, PredictedError | None]  # by estimator


class Designer:
    """It holds the panel on the executors until `release`."""

    def __init__(
        self, graph: Graph, plan: Plan, settings: DesignSettings, baseline: Baseline | None
    ) -> None:
        self._graph, self._plan, self._settings = graph, plan, settings
        self._scores = baseline.scores if baseline else None
        if baseline and isinstance(graph, TwoSidedGraph):
            self._scores = graph.by_node(np.nan, on_driver(baseline.scores))
        variance = baseline.variance if baseline else 1 - settings.covariate_correlation**2
        self._assumed = Assumptions(
            settings.spillover,
            settings.icc,
            variance,
            self._find_start(),
            settings.planned_error_rate,
        )
        larger = max(_LARGER_SPILLOVER * abs(settings.spillover), _LEAST_LARGER_SPILLOVER)
        self._rehearsal = Rehearsal(
            plan,
            has_arms(graph),
            (0.0, settings.spillover, larger),
            settings.icc,
            variance,
            settings.unknown_edges,
            settings.seed,
            settings.planned_error_rate,
            is_by_range=settings.time is not None,
        )
        self._affordable = affordable = _ENTRIES_REPLAYED // count_entries(graph)
        self._replays = min(
            max(affordable, _FEWEST_REPLAYS), _MOST_REPLAYS if baseline else _MOST_ON_NOISE
        )
        self._panels = draw_panel(graph, self._scores)
        self._units: dict[str, tuple[PerNode, UnitSums]] = {}
        self.clusterings: dict[str, Clustering] = {}

    def compare(self) -> list[Candidate]:
        graph, settings = self._graph, self._settings
        fewest = max(FEWEST_EFFECTIVE_CLUSTERS, FEWEST_CLUSTERS_IN_AN_ARM / self._assumed.start)
        compared = self._enter(
            make_main_candidates(graph, settings, fewest / self._plan.traffic.share)
        )
        k = int(best(compared[1:]).name.partition("-")[2]) if compared[1:] else 0
        compared += self._enter(dict(make_rivals(graph, settings, k)))
        finalists = _pick_finalists(compared)
        finalists = self._replay(finalists, self._replays) if finalists[1:] else []
        by_name = {each.name: each for each in (*compared, *finalists)}
        winner = self._look_closer(best(list(by_name.values())))
        return list((by_name | {winner.name: winner}).values())

    def predict(
        self,
        candidates: Sequence[Candidate],
        estimators: Sequence[str],
        replays: int = 0,
        effect: float = 0.0,
    ) -> list[Predictions]:
        """By default, with as many replays as a finalist. They also try effects near `effect`."""
        if not candidates or not estimators:
            return [{} for _ in candidates]
        labellings, sums = zip(*(self._units[each.name] for each in candidates), strict=True)
        entrants = self._graph.engine.share(
            [
                Entrant(by_unit, each.quality.effective_clusters, each.traffic)
                for by_unit, each in zip(sums, candidates, strict=True)
            ]
        )
        rehearsal, copies, replays = self._rehearsal, self._panels.parts, replays or self._replays
        if effect:
            nearby = (factor * effect / (1 + rehearsal.has_arms) for factor in _NEARBY)
            rehearsal = replace(rehearsal, spillovers=(*rehearsal.spillovers, *nearby))

        def run(
            copy: int, held: Iterator[tuple[Panel, Sequence[Ints]]]
        ) -> Iterator[tuple[int, Predictions]]:
            panel, units = next(held)
            for at in range(copy, len(units), copies):
                yield (
                    at,
                    rehearsal.predict(panel, units[at], entrants.value[at], estimators, replays),
                )

        found = dict(with_labels(self._graph, self._panels, labellings).map_parts(run).collect())
        entrants.destroy()
        return [found[at] for at in range(len(candidates))]

    def predict_on(
        self, baseline: Baseline, winner: Candidate, effect: float
    ) -> PredictedError | None:
        """The launch's error on another baseline, for effects near this one."""
        other, column = (
            Designer(self._graph, self._plan, self._settings, baseline),
            self.clusterings[winner.name].column,
        )
        other._units[winner.name] = as_units(
            self._graph, column, winner.quality.clusters, other._scores
        )
        [found] = other.predict([winner], [LAUNCH_ESTIMATOR], _FEWEST_REPLAYS, effect)
        other.release()
        return found[LAUNCH_ESTIMATOR]

    def release(self) -> None:
        self._panels.release()

    def _enter(self, batch: Mapping[str, Clustering]) -> list[Candidate]:
        graph, plan, entered = self._graph, self._plan, []
        self.clusterings |= batch
        kind = Candidate if has_arms(graph) else TwoSidedCandidate
        for name, quality in _measure_qualities(graph, batch).items():
            _, sums = self._units[name] = as_units(
                graph, batch[name].column, quality.clusters, self._scores
            )
            variance = None if self._scores is None else sums.variance_of_difference(plan)
            method, nodes = name.partition("-")[0], graph.measured.counts.nodes
            fixed = name, method, quality, nodes, plan.arms, self._assumed
            entered.append(kind(*fixed, variance, plan.traffic.share))
        return self._replay(entered, self._replays // _FEWER_AT_FIRST)

    def _replay(self, candidates: Sequence[Candidate], replays: int) -> list[Candidate]:
        """Node by node is replayed even if it is not eligible, as it is the last resort."""
        wanted = [each for each in candidates if each.eligible or each.name == UNIT]
        progress.step(f"replaying {', '.join(each.name for each in wanted)}")
        found = self.predict(wanted, [LAUNCH_ESTIMATOR], replays)
        errors = {each.name: by[LAUNCH_ESTIMATOR] for each, by in zip(wanted, found, strict=True)}
        return [replace(each, launch=errors.get(each.name)) for each in candidates]

    def _look_closer(self, winner: Candidate) -> Candidate:
        """Its detectable effect is what users plan by. What it won by stays."""
        if winner.launch is None:
            return winner
        replays = min(max(self._affordable, self._replays), _MOST_FOR_THE_WINNER)
        [found] = self.predict([winner], [LAUNCH_ESTIMATOR], replays, winner.launch.mde)
        closer = found[LAUNCH_ESTIMATOR] or winner.launch
        return replace(
            winner,
            launch=replace(
                closer,
                rmse=winner.launch.rmse,
                widths=winner.launch.widths,
                doubt=winner.launch.doubt,
            ),
        )

    def _find_start(self) -> float:
        graph, plan = self._graph, self._plan
        most = float(graph.counts.nodes)
        if isinstance(graph, TwoSidedGraph):
            most = graph.reaches.sum() ** 2 / (np.square(graph.reaches).sum() or 1) or 1
        possible = max(self._settings.ramp_from, _NODES_TO_START / most / plan.traffic.share)
        return min(possible, *plan.arms.values())


def _pick_finalists(candidates: Sequence[Candidate]) -> list[Candidate]:
    """The leader, and those that may be behind it by chance."""
    leader = best(candidates)

    def is_near(candidate: Candidate) -> bool:
        if not (candidate.eligible and candidate.launch and leader.launch):
            return False
        doubt = np.hypot(candidate.launch.doubt, leader.launch.doubt)
        return bool(width_of(candidate) <= LEVEL * width_of(leader) + 2 * doubt)

    def width_of(candidate: Candidate) -> float:
        return candidate.cautious_width(candidate.assumed.spillover)

    return sorted(filter(is_near, candidates), key=width_of)[:_MOST_FINALISTS]


def _measure_qualities(graph: Graph, batch: Mapping[str, Clustering]) -> dict[str, Quality]:
    """That of single nodes is known. Measuring it would bring a size for each to the driver."""
    nodes, cut = graph.counts.nodes, float(graph.counts.edges > 0)
    known = {UNIT: Quality(nodes, cut, cut, 1.0, float(nodes))} if has_arms(graph) else {}
    names = [name for name in batch if name not in known]
    found = measure(graph, [batch[name].column for name in names]) if names else []
    known |= dict(zip(names, found, strict=True))
    return {name: known[name] for name in batch}
