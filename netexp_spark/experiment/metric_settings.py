"""The options that say what is measured, which `analyze` and `design` share."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, TypeVar

from netexp_spark.experiment.metrics import AGGREGATES, AnyMetrics, Metric, parse_metrics
from netexp_spark.experiment.settings import Cap
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.options import Choice, File, Option, Real
from netexp_spark.runtime.settings import Settings

WithMetrics = TypeVar("WithMetrics", bound="MetricSettings")


@dataclass(frozen=True, kw_only=True)
class MetricSettings(Settings):
    title = "the metrics"

    metrics: Annotated[
        AnyMetrics | None, File("a TOML file that defines each metric, with its role")
    ] = None
    aggregate: Annotated[
        str | None, Choice("the rows are events; combine each node's by", among=AGGREGATES)
    ] = None
    denominator: Annotated[
        str | None, Option("take each metric's total over this column's", "COL")
    ] = None
    cap: Cap = None
    time: Annotated[str | None, Option("the column of the rows' dates or times", "COL")] = None
    level: Annotated[
        float, Real("how often an interval must hold the truth", "P", least=0.5, most=0.9999)
    ] = 0.95

    @property
    def named_metrics(self) -> list[str]:
        """The columns that --metric names."""
        raise NotImplementedError

    @cached_property
    def definitions(self) -> list[Metric]:
        """Of every metric. There are none while a file of them is still to be read."""
        return [] if isinstance(self.metrics, str | os.PathLike) else self._define(self.metrics)

    @property
    def error_rate(self) -> float:
        return round(1 - self.level, 12)

    @property
    def are_events(self) -> bool:
        return any(metric.is_of_events for metric in self.definitions)

    @property
    def sources(self) -> list[str]:
        """The columns that the metrics are made from."""
        return list(dict.fromkeys(name for each in self.definitions for name in each.sources))

    @property
    def counted(self) -> list[str]:
        """The columns whose values are only counted, and so need not be numbers."""
        valued = (each for each in self.definitions if each.aggregate != "count")
        needed = {name for each in valued for name in each.sources}
        return [name for name in self.sources if name not in needed]

    def with_metrics(self: WithMetrics, document: object) -> WithMetrics:
        """Once the file has been read."""
        made = self.with_values(definitions=self._define(document))
        made.check_metrics()
        return made

    def check(self) -> None:
        super().check()
        if self.has("metrics") and self.has("denominator"):
            raise InputError("With --metrics, each ratio names its own denominator. Put it there.")
        if self.definitions:
            self.check_metrics()

    def check_metrics(self) -> None:
        """Raise an InputError if the metrics contradict the other options."""

    def defaults_for(self, metric: Metric) -> dict[str, Any]:
        """What the options give to a metric that does not say otherwise."""
        return {"aggregate": self.aggregate, "cap": self.cap}

    def _define(self, given: object) -> list[Metric]:
        if given is None:
            if self.denominator is not None and self.aggregate in ("mean", "max"):
                raise InputError(
                    "A ratio is a total over a total, so --denominator needs --aggregate sum or "
                    "count."
                )
            metrics = [Metric(name, denominator=self.denominator) for name in self.named_metrics]
        else:
            metrics = parse_metrics(given)
        is_log = self.aggregate is None and any(metric.is_of_events for metric in metrics)

        def completed(metric: Metric) -> Metric:
            defaults = self.defaults_for(metric)
            if metric.denominator and (is_log or (given and self.time)):
                defaults["aggregate"] = self.aggregate or "sum"  # a total over a total
            lacking = {key: value for key, value in defaults.items() if not getattr(metric, key)}
            return metric if metric.quantile else replace(metric, **lacking)

        return list(map(completed, metrics))
