"""The effect week by week, and whether it is growing or wearing off."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pyarrow as pa

from netexp_spark.experiment.analysis.comparisons import keep_estimators
from netexp_spark.experiment.analysis.findings import Finding, as_table, with_adjusted_p_values
from netexp_spark.experiment.analysis.measures import MetricColumns
from netexp_spark.experiment.analysis.observations import Observations
from netexp_spark.experiment.analysis.study import Comparison, Study
from netexp_spark.experiment.analysis.verdicts import Verdict
from netexp_spark.experiment.metrics import TOTALS
from netexp_spark.experiment.periods import Span
from netexp_spark.runtime.arrays import Floats

_TREND_LEVEL = 0.01  # over all the metrics and arms


@dataclass(frozen=True)
class Course:
    """One arm's effect on one metric, over time. For a quantile, on the share of rows above it."""

    metric: str
    arm: str
    weeks: Sequence[tuple[Span, Finding]]  # by the headline's estimator
    trend: Literal["growing", "wearing off"] | None
    p_value: float | None  # adjusted, of the test for a trend
    threshold: float | None = None  # for a quantile


def estimate_weeks(
    study: Study, comparisons: Sequence[Comparison], verdicts: Sequence[Verdict], basic: str
) -> list[Course]:
    measures, arms = study.measures, study.assigned.arms
    headlines = [v.headline for v in verdicts if measures.metrics[v.headline.metric].weeks]
    if not headlines:
        return []
    spans, wanted = (
        measures.calendar.spans,
        dict.fromkeys((f.metric, f.estimator) for f in headlines),
    )
    parts = study.fit([_by_week(comparisons, measures.metrics[m], name) for m, name in wanted])
    found = {key: part.findings(arms) for key, part in zip(wanted, parts, strict=True)}
    trends, courses = _test_trends(study, keep_estimators(comparisons, [basic])[0], headlines), []
    for metric, arm, estimator in (each.key for each in headlines):
        by_week = (
            found[metric, estimator].get((str(at), arm, estimator)) for at in range(len(spans))
        )
        weeks = [
            (span, replace(each, metric=metric).at_level(study.settings.error_rate))
            for span, each in zip(spans, by_week, strict=True)
            if each and each.effect.absolute.std_error > 0
        ]
        test, quantile = trends.get((metric, arm)), measures.metrics[metric].quantile
        trend = _name_trend(test, weeks) if test and test.p_adjusted < _TREND_LEVEL else None
        threshold = quantile.thresholds[0] if quantile else None
        courses.append(
            Course(metric, arm, weeks, trend, test.p_adjusted if test else None, threshold)
        )
    return courses


def weeks_table(courses: Sequence[Course]) -> pa.Table:
    weeks = [week for course in courses for week in course.weeks]
    table = as_table([found for _, found in weeks]).drop_columns("p_adjusted")
    table = table.add_column(0, "first_day", pa.array([s.first_day for s, _ in weeks], pa.string()))
    return table.add_column(1, "days", pa.array([span.days for span, _ in weeks], pa.int64()))


def _by_week(comparisons: Sequence[Comparison], found: MetricColumns, estimator: str) -> Comparison:
    """Each week is a metric that is named by its place. The nodes are those of the whole."""
    name = found.metric.name
    whole = next(c for c in comparisons if name in c.metrics and estimator in c.estimators)
    weeks = {
        str(at): replace(whole.selection, outcomes=week) for at, week in enumerate(found.weeks)
    }
    made = Comparison.of(weeks, [estimator])
    if found.metric.is_zero_if_missing:
        return made
    outcomes = (*made.selection.outcomes, found.outcomes[0])  # whose gaps leave those nodes out
    return replace(made, selection=replace(made.selection, outcomes=outcomes))


def _test_trends(
    study: Study, basic: Comparison, headlines: Sequence[Finding]
) -> dict[tuple[str, str], Finding]:
    """Each node's slope over the weeks is one more outcome, so no model of time is needed."""
    has_lift = {found.metric: found.effect.lift is not None for found in headlines}
    slopes = np.column_stack([_weigh_weeks(study, *entry) for entry in has_lift.items()])
    used, count = np.flatnonzero(slopes.any(axis=1)), len(study.means)
    centres, slopes = study.means[used], slopes[used]

    def with_slopes(block: Observations) -> Observations:
        found = np.einsum("nc,cm->nm", block.values[:, used] - centres, slopes)
        return replace(block, values=np.hstack((block.values, found)))

    means = np.append(study.means, np.zeros(len(has_lift)))
    selections = {
        metric: replace(basic.selection, outcomes=(column,), covariates=())
        for column, metric in enumerate(has_lift, count)
    }
    [fitted] = replace(study, observed=study.observed.map(with_slopes), means=means).fit(
        [Comparison.of(selections, basic.estimators)]
    )
    tests = list(filter(None, fitted.findings(study.assigned.arms).values()))
    return {found.key[:2]: found for found in with_adjusted_p_values(tests)}


def _weigh_weeks(study: Study, metric: str, has_lift: bool) -> Floats:
    """A weight for each column. Lifts are compared if there are any, as busy weeks have more."""
    found, means, spans = study.measures.metrics[metric], study.means, study.measures.calendar.spans
    days = np.array([span.days for span in spans])
    sizes = np.array([abs(means[week[0]]) for week in found.weeks])
    if not has_lift:
        sizes = np.array([means[week[1]] if week[1:] else 1.0 for week in found.weeks])
        is_total = found.metric.aggregate in TOTALS and not found.metric.denominator
        sizes = sizes * (days if is_total else 1)
    times, days = np.array([span.period for span in spans], np.float64), days * (sizes > 0)
    steps = days * (times - days @ times / max(1, days.sum())) / np.where(sizes > 0, sizes, 1)
    weights = np.zeros(len(means))
    for (top, *bottom), step in zip(found.weeks, steps, strict=True):
        weights[top] = step
        weights[bottom] = -step * means[top] / np.where(means[bottom], means[bottom], np.inf)
    return weights


def _name_trend(
    test: Finding, weeks: Sequence[tuple[Span, Finding]]
) -> Literal["growing", "wearing off"] | None:
    """It is growing if it moves away from 0."""
    total = sum(found.effect.absolute.estimate for _, found in weeks)
    if not total:
        return None
    return "growing" if total * test.effect.absolute.estimate > 0 else "wearing off"
