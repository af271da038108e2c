"""Which estimators `analyze` fits to which nodes, and what it requires of their results."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from netexp_spark.experiment.analysis.assigned_units import AssignedUnits
from netexp_spark.experiment.analysis.findings import Finding
from netexp_spark.experiment.analysis.measures import Measures
from netexp_spark.experiment.analysis.selection import Selection
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.analysis.study import Comparison, Fitted, Study
from netexp_spark.experiment.estimation.lags import SPILLOVER, Switchback
from netexp_spark.experiment.estimators.table import (
    ESTIMATORS,
    GAP_ESTIMATOR,
    LAUNCH_ESTIMATOR,
    Need,
    needing,
    usable_with,
)
from netexp_spark.experiment.metrics import Metric
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError

_MOST_METRICS_AT_ONCE = 24  # a fit's covariance grows with the square of their number


def choose_estimators(
    settings: AnalysisSettings, assigned: AssignedUnits, *, has_arms: bool
) -> list[str]:
    """All whose needs are met. With split clusters, it is not known what was random."""
    if assigned.plan.timetable:
        return [GAP_ESTIMATOR, LAUNCH_ESTIMATOR]
    given = {
        Need.ARMS: has_arms,
        Need.COVARIATES: True,  # which each metric has or lacks by itself
        Need.GRAPH: settings.has("edges"),
        Need.PLAN: not assigned.split_clusters,
        Need.SATURATIONS: settings.saturation,
        Need.EXPOSURE: settings.has("edges"),
    }
    return usable_with([need for need, is_met in given.items() if is_met])


def plan_comparisons(
    study: Study, estimators: Sequence[str], without_gaps: set[int]
) -> Iterator[Comparison]:
    # Of the two halves, the one that was randomised by cluster comes nearer to the whole effect.
    on_half = [name for name in estimators if name not in needing(Need.GRAPH)]
    on_half *= study.assigned.plan.splits_clusters
    with_outsiders = [
        name for name in estimators if study.outsiders and ESTIMATORS[name].takes_outsiders
    ]
    rest = [name for name in estimators if name not in on_half + with_outsiders]
    for whole in _group_metrics(study.measures, without_gaps):
        unusable = [] if whole.selection.covariates else needing(Need.COVARIATES)
        for names, selection in (
            (on_half, replace(whole.selection, level="clusters")),
            (rest, whole.selection),
            (with_outsiders, replace(whole.selection, outsiders=True)),
        ):
            if usable := [name for name in names if name not in unusable]:
                yield replace(whole, selection=selection, estimators=usable)


def _group_metrics(measures: Measures, without_gaps: set[int]) -> Iterator[Comparison]:
    """Metrics share a fit if they have the same covariates, and a value for the same nodes."""
    groups: dict[object, dict[str, Selection]] = {}
    for name, found in measures.metrics.items():
        selection = measures.select(name)
        if found.quantile:
            tails = {str(at): replace(selection, outcomes=t) for at, t in enumerate(found.tails)}
            yield replace(Comparison.of(tails, ()), metrics=[name], quantile=found.quantile)
            continue
        kind = selection.covariates, len(found.outcomes), found.metric.is_zero_if_missing
        is_complete = without_gaps.issuperset(found.outcomes)
        groups.setdefault(kind if is_complete else name, {})[name] = selection
    for entries in (list(group.items()) for group in groups.values()):
        for at in range(0, len(entries), _MOST_METRICS_AT_ONCE):
            yield Comparison.of(dict(entries[at : at + _MOST_METRICS_AT_ONCE]), ())


def keep_estimators(comparisons: Sequence[Comparison], kept: Collection[str]) -> list[Comparison]:
    narrowed = (
        replace(each, estimators=[name for name in each.estimators if name in kept])
        for each in comparisons
    )
    return [comparison for comparison in narrowed if comparison.estimators]


def collect_findings(
    study: Study, fitted: Sequence[Fitted], basic: str, settings: AnalysisSettings
) -> list[Finding]:
    """Without an estimate from the `basic` estimator, there is no analysis. Others only warn."""
    arms, found = study.assigned.arms, dict[tuple[str, str, str], Finding | None]()
    for part in fitted:
        if basic in part.fits:
            _require_enough(part, part.fits[basic] is not None, study, settings)
        found |= part.findings(arms, with_parts=True)
    used = {name for part in fitted for name in part.fits}
    causes = {
        name: cause
        for whole, row in ESTIMATORS.items()
        if whole in used
        for name, cause in {whole: row.undetermined, **row.parts}.items()
    }
    if study.switchback:
        causes = dict.fromkeys(causes, _why_undetermined(study.switchback))
    keys = [
        (metric, arm, name) for metric in study.measures.metrics for arm in arms for name in causes
    ]
    for metric, columns in study.measures.metrics.items():
        has_basic = [bool(found[key]) for key in found if key[::2] == (metric, basic)]
        # Where nodes have arms, other estimators may make up for an arm that this one lacks.
        if not (any if study.has_arms else all)(has_basic):
            raise _undetermined_error(columns.metric, study)
    for metric, _, name in (key for key in keys if key in found and not found[key]):
        progress.warn(f"There is no {name} estimate for {metric!r}: {causes[name]}.")
    return [finding for key in keys if (finding := found.get(key))]


def _why_undetermined(switchback: Switchback) -> str:
    if switchback.groups.leakage and not switchback.weights[SPILLOVER].any():
        return (
            "what leaks is learnt from the nodes of one cluster that border on different clusters, "
            "outside its own pair. There are none, as with two clusters or with one node in each. "
            "If the clusters hardly affect each other, leave out --edges"
        )
    return "there were too few switches. Run for longer"


def _undetermined_error(metric: Metric, study: Study) -> InputError:
    if metric.quantile:
        return InputError(
            f"The quantile {metric.name!r} cannot be estimated, as an arm has too few rows of "
            f"{metric.source!r}. Wait for more, or choose a quantile nearer the middle."
        )
    if study.assigned.stratification and metric.denominator is None:
        group = "clusters" if study.settings.saturation else "strata"
        return InputError(
            f"Too few {group} have outcomes in both the control and another arm. Check that "
            f"the {group} are the groups within which the arms were drawn."
        )
    return InputError(
        f"The denominator {metric.denominator!r} is too near 0 in an arm. Choose another column."
    )


def _require_enough(part: Fitted, has_fit: bool, study: Study, settings: AnalysisSettings) -> None:
    metric = part.comparison.metrics[0]
    if study.switchback and not has_fit:
        raise InputError(
            f"The rows cover {len(study.switchback.periods)} of the schedule's periods, which is "
            "too few for an error bar. Wait for more."
        )
    for arm, count in zip(study.assigned.arms, part.census.clusters.tolist(), strict=False):
        if count < 2:
            among = " among those randomised whole" * study.assigned.plan.splits_clusters
            among += " among the triggered nodes" if settings.triggered else ""
            raise InputError(
                f"The arm {arm!r} has {'only one cluster' if count else 'no cluster'} with an "
                f"outcome for {metric!r}{among}, "
                "and an error bar needs at least two. Use more clusters, or leave that arm out."
            )
    if not has_fit:
        raise InputError(
            f"The effect on {metric!r} cannot be estimated from these {part.census.nodes:,} "
            "outcomes. Each arm needs at least two clusters that reach them, and their treated "
            "shares must differ. Use more clusters, or more outcomes."
        )
