"""The scale that a baseline gives to `design`: its spread, and effects measured in that."""

from itertools import zip_longest

from netexp_spark.experiment.baseline import Baseline
from netexp_spark.experiment.design.designer import Designer
from netexp_spark.experiment.design.expected_error import Candidate
from netexp_spark.experiment.design.logged_baseline import (
    DaySplit,
    LoggedBaseline,
    Windows,
)
from netexp_spark.experiment.design.settings import DesignSettings
from netexp_spark.experiment.measurements import baseline_values
from netexp_spark.graph.graph import Graph
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.settings import as_names


def measure_baseline(graph: Graph, settings: DesignSettings, split: DaySplit | None) -> Baseline:
    """As the analysis will see the metric: below its cap, and beside its covariates."""
    names = titles = settings.baseline_columns
    if split:
        metric = settings.planned_metric
        settings = settings.with_values(baseline=split.table, cap=metric.cap)
        names, titles = split.table.columns[1:], [metric.name, *as_names(settings.covariate)]
    tables = (baseline_values(graph.spark, settings, name) for name in names)
    baseline, *covariates = (
        Baseline.of(graph.measured, table, title, settings.cap)
        for table, title in zip_longest(tables, titles)
        if table is not None
    )
    if settings.covariate_correlation:
        return baseline.as_own_covariate(graph.measured, settings.covariate_correlation)
    return baseline.adjusted(covariates)


def detect_lifts(
    graph: Graph,
    settings: DesignSettings,
    designer: Designer,
    winner: Candidate,
    log: LoggedBaseline,
    lift: float,
) -> dict[Windows, float]:
    """The winner won on the first split, partly by luck. So its `lift` there is the last resort."""
    found = {}
    for number, split in enumerate(log.splits[1:], 1):
        progress.step(f"split {number} of {len(log.splits) - 1}")
        baseline = measure_baseline(graph, settings, split)
        unit = baseline.sd / abs(baseline.mean)
        if error := designer.predict_on(baseline, winner, lift / unit):
            found[split.windows] = unit * error.mde
    return found or {log.splits[0].windows: lift}


def standardise_effect(
    settings: DesignSettings, baseline: Baseline | None, name: str | None
) -> float | None:
    if baseline and settings.time and not baseline.has_lift:
        raise InputError(
            f"--time plans for a lift, and the mean of {name!r} is too near 0 for one. Leave it "
            f"out."
        )
    if settings.wanted_effect is None:
        return None
    effect, is_lift = settings.wanted_effect
    if not is_lift or baseline is None:
        return effect
    if not baseline.has_lift:
        raise InputError(
            f"The mean of {name!r} is too near 0 for --mde {settings.mde} to be a share "
            "of it. Give a number of standard deviations."
        )
    return effect * abs(baseline.mean) / baseline.sd
