"""An experiment as it was observed, and fitting estimators to parts of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from netexp_spark.engine.shards import Shards
from netexp_spark.experiment.analysis.assigned_units import AssignedUnits
from netexp_spark.experiment.analysis.findings import Finding
from netexp_spark.experiment.analysis.measures import Measures
from netexp_spark.experiment.analysis.observations import GraphLink, Observations
from netexp_spark.experiment.analysis.selection import Selection
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.estimation.divisors import sum_by_sign
from netexp_spark.experiment.estimation.fit import Fit, Learnt
from netexp_spark.experiment.estimation.lags import Switchback
from netexp_spark.experiment.estimation.sample import Sample
from netexp_spark.experiment.estimation.switching import BuildUp, Lasting
from netexp_spark.experiment.estimation.trial import Question, Trial
from netexp_spark.experiment.estimation.woodruff import Quantile
from netexp_spark.experiment.estimators.table import load_estimator
from netexp_spark.experiment.passes import Observe, answer
from netexp_spark.runtime.arrays import Floats, Ints

_CENSUS = ""  # among the names of estimators


@dataclass(frozen=True)
class Comparison:
    """Some metrics that the same nodes have values for, and the estimators to fit to them."""

    metrics: Sequence[str]
    selection: Selection
    estimators: Sequence[str]
    columns: Ints  # for each metric, its places among the selection's outcomes
    quantile: Quantile | None = None  # if that is its one metric, `columns` is by its thresholds

    @classmethod
    def of(cls, selections: Mapping[str, Selection], estimators: Sequence[str]) -> "Comparison":
        """The metrics' selections may differ only in their outcomes."""
        wanted = np.array([selection.outcomes for selection in selections.values()])
        outcomes, places = np.unique(wanted, return_inverse=True)
        selection = replace(next(iter(selections.values())), outcomes=tuple(outcomes.tolist()))
        return cls(list(selections), selection, estimators, places.reshape(wanted.shape))


class Census(NamedTuple):
    nodes: int
    clusters: Ints  # that have a node in each arm. It is empty if the nodes have no arms.
    entries: int  # as `count_replays` takes them
    by_sign: Floats  # see `sum_by_sign`


@dataclass(frozen=True)
class Fitted:
    comparison: Comparison
    census: Census
    fits: dict[str, Fit | None]

    def findings(
        self, arms: Sequence[str], *, with_parts: bool = False
    ) -> dict[tuple[str, str, str], Finding | None]:
        """By metric, arm and estimator. None where the data cannot determine one."""
        found, metrics = {}, self.comparison.metrics
        rows = dict(self.fits)
        for whole in filter(None, self.fits.values() if with_parts else ()):
            rows |= whole.parts()
        for name, fit in rows.items():
            results = fit.results(self.census.by_sign / max(1, self.census.nodes)) if fit else None
            if results and (quantile := self.comparison.quantile):
                results = [[quantile.invert(each, arm)] for arm, each in enumerate(results, 1)]
            for arm, metric in np.ndindex(len(arms) - 1, len(metrics)):
                key = metrics[metric], arms[arm + 1], name
                result = results[arm][metric] if results else None
                found[key] = Finding.of(key, result) if result else None
        return found


@dataclass(frozen=True)
class Study:
    observed: Shards[Observations]
    means: Floats  # to centre each column on
    assigned: AssignedUnits
    link: GraphLink | None  # to the graph, if there is one
    settings: AnalysisSettings
    measures: Measures
    outsiders: int = 0  # the nodes outside the traffic whose outcomes can be used
    switchback: Switchback | None = None  # whose spells stand in for the nodes

    @property
    def has_arms(self) -> bool:
        """Whether the measured nodes do."""
        return self.link is None or self.link.has_arms

    def question(
        self, asks: Mapping[str, Callable[[Trial], Any]], shift: Floats, columns: Ints
    ) -> Question:
        given = self.settings.unknown_edges, self.settings.outside == "untreated"
        chances, strata = self.assigned.plan.chances, self.assigned.stratification
        made = Question(asks, chances, shift, self.has_arms, columns, *given, strata)
        return replace(made, switchback=self.switchback)

    def fit(self, comparisons: Sequence[Comparison], *, with_parts: bool = False) -> list[Fitted]:
        """All of them share their passes over the blocks."""
        means, link, selections = self.means, self.link, [each.selection for each in comparisons]

        def observe(block: Observations) -> Observe:
            return lambda _: (block.sample(each, means, link) for each in selections)

        questions = [
            self.question(
                {_CENSUS: _take_census} | {name: load_estimator(name) for name in each.estimators},
                each.selection.shift(means),
                each.columns,
            )
            for each in comparisons
        ]
        questions = [replace(question, wants_parts=with_parts) for question in questions]
        [answers] = answer(self.observed.map(observe), questions, range(1)) if questions else [[]]
        return [
            Fitted(comparison, fits.pop(_CENSUS), fits)
            for comparison, fits in zip(comparisons, answers, strict=True)
        ]


def list_learnt(fitted: Sequence[Fitted], arms: Sequence[str]) -> dict[tuple[str, str], Learnt]:
    """By metric and arm, the response that any estimator learnt."""
    return {
        (metric, arm): learnt.pick(number, column)
        for part in fitted
        for fit in part.fits.values()
        if fit and not part.comparison.quantile and (learnt := fit.learnt())
        for column, metric in enumerate(part.comparison.metrics)
        for number, arm in enumerate(arms[1:])
    }


def list_build_ups(fitted: Sequence[Fitted]) -> dict[str, BuildUp]:
    """By metric, in a switchback."""
    return {
        metric: build_up.pick(column)
        for part in fitted
        for fit in part.fits.values()
        if isinstance(fit, Lasting)
        and not part.comparison.quantile
        and (build_up := fit.build_up())
        for column, metric in enumerate(part.comparison.metrics)
    }


def _take_census(trial: Trial) -> Census:
    def count(sample: Sample) -> tuple[Ints, int, Floats]:
        neighbours, arms = sample.population.neighbours, len(trial.chances)
        return (
            sample.once(Sample.count_clusters, arms) if trial.has_arms else np.zeros(0, np.int64),
            neighbours.shares.nnz if neighbours else 0,
            sum_by_sign(sample.outcomes, trial.shift),
        )

    counted = trial.add_up(count)
    return Census(trial.nodes, *counted)
