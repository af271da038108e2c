"""The numbers that `analyze` holds for each node, and which of them each metric is made from."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from netexp_spark.experiment.analysis.selection import Selection
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.estimation.woodruff import Quantile
from netexp_spark.experiment.events import Measure, measure_earlier, measure_metric, measure_pooled
from netexp_spark.experiment.metrics import Metric
from netexp_spark.experiment.periods import BEFORE, Calendar

Columns = tuple[int, ...]  # places in `Measures.columns`, and so in `Observations.values`


@dataclass(frozen=True)
class MetricColumns:
    """An outcome is one column, or a ratio's two."""

    metric: Metric
    outcomes: Columns  # for a quantile, the share of rows above its first threshold
    covariates: Columns  # those that the user named
    earlier: Columns = ()  # the metric before the experiment, which are covariates too
    weeks: tuple[Columns, ...] = ()  # an outcome for each of the calendar's spans
    quantile: Quantile | None = None
    tails: tuple[Columns, ...] = ()  # an outcome for each of its thresholds


@dataclass(frozen=True)
class Measures:
    columns: Sequence[Measure]
    metrics: Mapping[str, MetricColumns]
    # For each segment, its column and the values that its numbers stand for.
    segments: Mapping[str, tuple[int, Sequence[str]]] = field(default_factory=dict)
    trigger: int | None = None
    weight: int | None = None
    calendar: Calendar = Calendar()  # noqa: RUF009

    @property
    def only_triggered(self) -> tuple[tuple[int, float], ...]:
        """The `where` of a `Selection` that keeps the triggered nodes."""
        return () if self.trigger is None else ((self.trigger, 1.0),)

    @property
    def covariates(self) -> list[int]:
        """Those that the user named. One that metrics cap differently has several columns."""
        return sorted({at for each in self.metrics.values() for at in each.covariates})

    @property
    def earlier(self) -> list[int]:
        return sorted({at for each in self.metrics.values() for at in each.earlier})

    @property
    def outcomes(self) -> list[int]:
        return sorted({at for each in self.metrics.values() for at in each.outcomes})

    def select(self, metric: str) -> Selection:
        """With any denominator, covariates and weights, and only the triggered nodes."""
        found = self.metrics[metric]
        covariates = (*found.earlier, *found.covariates)
        return Selection(found.outcomes, covariates, where=self.only_triggered, weight=self.weight)

    def without_earlier(self, useless: Collection[int]) -> "Measures":
        metrics = {
            name: replace(each, earlier=tuple(at for at in each.earlier if at not in useless))
            for name, each in self.metrics.items()
        }
        return replace(self, metrics=metrics)


def list_measures(
    settings: AnalysisSettings,
    calendar: Calendar,
    quantiles: Mapping[str, Quantile],
    segments: Mapping[str, tuple[str, Sequence[str]]],
) -> Measures:
    """`segments` has the name of each one's column of numbers, and what those stand for."""
    places: dict[Measure, int] = {}

    def place(*measures: Measure) -> Columns:
        return tuple(places.setdefault(measure, len(places)) for measure in measures)

    def columns_of(metric: Metric) -> MetricColumns:
        tails: list[list[Measure]] = []
        if quantile := quantiles.get(metric.name):
            tails = [_above(metric, value, calendar.current) for value in quantile.thresholds]
        outcomes = tails[0] if tails else measure_metric(metric, calendar.current)
        outcomes = measure_pooled(metric) if calendar.is_pooled and not tails else outcomes
        named = (Measure(settings.title_of(n), n, cap=metric.cap) for n in settings.covariates)
        made = MetricColumns(metric, place(*outcomes), place(*named), quantile=quantile)
        if not metric.is_of_events:
            return made
        return replace(
            made,
            earlier=place(*measure_earlier(outcomes, (BEFORE,))) if calendar.has_before else (),
            weeks=tuple(place(*_in_period(outcomes, span.period)) for span in calendar.spans),
            tails=tuple(place(*each) for each in tails),
        )

    metrics = {metric.name: columns_of(metric) for metric in settings.definitions}
    trigger = weight = None
    if (name := settings.triggered) is not None:  # a node whose flag was never logged was not
        [trigger] = place(Measure(name, name, "max", calendar.current, is_zero_if_missing=True))
    if (name := settings.sample_weight) is not None:
        [weight] = place(Measure(name, name))
    coded = {n: (place(Measure(n, code))[0], values) for n, (code, values) in segments.items()}
    return Measures(list(places), metrics, coded, trigger, weight, calendar)


def _above(metric: Metric, threshold: float, periods: tuple[int, ...]) -> list[Measure]:
    source = metric.source
    return [
        Measure(
            f"the rows with {source} over {threshold:g}", source, "above", periods, True, threshold
        ),
        Measure(f"the rows with {source}", source, "count", periods, True),
    ]


def _in_period(outcomes: Sequence[Measure], period: int) -> list[Measure]:
    """No node may drop out of one week, so a mean over those with rows is held as a ratio."""
    found = [replace(each, periods=(period,), is_zero_if_missing=True) for each in outcomes]
    if (first := outcomes[0]).aggregate in ("mean", "max") and not first.is_zero_if_missing:
        found.append(Measure(first.title, first.source, "any", (period,), True))
    return found
