"""The comparisons that `analyze` makes for each metric, and the two passes that fit them all."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from netexp_spark.engine.shards import Shards
from netexp_spark.experiment.analysis.assigned_units import AssignedUnits
from netexp_spark.experiment.analysis.observations import Observations, Selection, by_treated_share
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.assignment.settings import TWO_LEVEL
from netexp_spark.experiment.estimation.estimators import Estimation, Fits
from netexp_spark.experiment.estimation.names import WEIGHTED
from netexp_spark.experiment.estimation.sample import Fitted
from netexp_spark.runtime.arrays import Floats

ComparisonKey = tuple[str, str]  # a metric, and one of the kinds in `plan_comparisons`
Comparisons = Mapping[
    ComparisonKey, tuple[Selection, tuple[str, ...]]
]  # the nodes, and the estimators
ComparisonFit = tuple[Fits, dict[str, Fitted]]


def select_metric(metric: str, settings: AnalysisSettings) -> Selection:
    """With any denominator, the covariates, and only the triggered nodes."""
    names = settings.columns
    outcomes = tuple(
        names.index(name) for name in (metric, settings.denominator) if name is not None
    )
    return Selection(
        outcomes, tuple(map(names.index, settings.covariates)), where=settings.only_triggered
    )


def plan_comparisons(assigned: AssignedUnits, settings: AnalysisSettings) -> Comparisons:
    """Each metric gets up to three.

    effect    the arms' outcomes
    by node   under two-level, the outcomes of the nodes that were randomised one by one
    graph     with edges, the estimators that use them
    """
    covariates = settings.covariates
    planned, where = {}, settings.only_triggered
    is_two_level = assigned.plan.scheme == TWO_LEVEL
    for metric in settings.metrics:
        # Under two-level, the half that was randomised by cluster comes nearer to the whole effect.
        compared = replace(
            select_metric(metric, settings), level="clusters" if is_two_level else "all"
        )
        columns = compared.outcomes
        planned[metric, "effect"] = compared, ("difference", "adjusted")[: 1 + bool(covariates)]
        if is_two_level:
            planned[metric, "by node"] = (
                Selection(columns, level="nodes", where=where),
                ("difference",),
            )
        if settings.has("edges"):  # with split clusters, the chances of exposure are unknown
            planned[metric, "graph"] = (
                Selection(columns, where=where),
                ("linear", *(() if assigned.split_clusters else WEIGHTED)),
            )
    return planned


def fit_comparisons(
    observed: Shards[Observations],
    planned: Comparisons,
    means: Floats,
    arms: int,
) -> dict[ComparisonKey, ComparisonFit]:
    """Fit every comparison, in two passes over the blocks."""
    plans = [
        (selection, Estimation(estimators, arms, means[list(selection.outcomes)]))
        for selection, estimators in planned.values()
    ]
    totals = observed.map(
        lambda block: [how.totals(block.sample(which, means)) for which, how in plans]
    ).collect()
    fits = [how.fit([block[at] for block in totals]) for at, (_, how) in enumerate(plans)]
    spreads = observed.map(
        lambda block: [
            how.sum_variances(block.sample(which, means), fit)
            for (which, how), fit in zip(plans, fits, strict=True)
        ]
    ).collect()
    results = [
        how.finish(fits[at], [block[at] for block in spreads]) for at, (_, how) in enumerate(plans)
    ]
    return dict(zip(planned, zip(fits, results, strict=True), strict=True))


def curves_of(
    observed: Shards[Observations], selections: Mapping[str, Selection], means: Floats, arms: int
) -> dict[str, Floats]:
    """For the report: each arm's mean outcome, by the treated share of a node's neighbours."""
    if not selections:
        return {}
    binned = observed.map(
        lambda block: [by_treated_share(block.sample(s, means), arms) for s in selections.values()]
    )
    curves = {}
    for (metric, selection), sums in zip(
        selections.items(), np.sum(binned.collect(), axis=0), strict=True
    ):
        with np.errstate(all="ignore"):  # an empty bin has no mean
            top, *bottom = sums[2:] / sums[0] + means[list(selection.outcomes), None, None]
            curves[metric] = np.array(
                [sums[0], sums[1] / sums[0], top / bottom[0] if bottom else top]
            )
    return curves
