"""Choosing a switchback's clusters and periods together, by rehearsing them on the baseline."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from netexp_spark.clustering.job import find_clusters
from netexp_spark.clustering.result import Clustering
from netexp_spark.engine.foreign import as_frame
from netexp_spark.experiment.design.candidates import settings_of
from netexp_spark.experiment.design.settings import DesignSettings
from netexp_spark.experiment.estimation.launch import range_of_launch
from netexp_spark.experiment.estimation.rehearsal import PanelRehearsal
from netexp_spark.experiment.estimation.student import margins_of, t_quantile
from netexp_spark.experiment.estimation.switching import estimate_launch
from netexp_spark.experiment.panels import DatedBaseline
from netexp_spark.experiment.plan.stages import seconds_of
from netexp_spark.experiment.plan.timetable import MOST_CLUSTERS, MOST_UNITS, Timetable, name_length
from netexp_spark.graph.graph import Graph
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError

_CLUSTERS, _FEWEST_NODES = (4, 10, 40), 4
_MINUTES = (15, 30, 60, 180, 360, 720, 1440, 2880)  # each is a multiple of the one before
_MOST_LENGTHS, _REPLICATES, _POWER = 4, 24, 0.8


@dataclass(frozen=True)
class Switching:
    """A candidate. Its errors are shares of the metric."""

    method: str
    clusters: int
    seconds: int  # in a period
    leakage: float
    range_width: float
    mde_lift: float
    clustering: Clustering = field(repr=False)

    @property
    def name(self) -> str:
        return f"{self.method}-{self.clusters} every {name_length(self.seconds)}"

    @property
    def row(self) -> dict[str, object]:
        figures = {name: value for name, value in vars(self).items() if name != "clustering"}
        return {"name": self.name, "every": name_length(self.seconds), **figures}


def compare_switchbacks(graph: Graph, settings: DesignSettings) -> list[Switching]:
    log = DatedBaseline.of(
        as_frame(settings.baseline, "baseline", graph.spark), settings.planned_metric
    )
    start, end = (int(seconds_of(str(each))) for each in (settings.start_time, settings.end_time))
    lengths, found = _list_lengths(log, settings, end - start), list[Switching]()
    for method, clustering in _make_clusterings(graph, settings):
        count = len(clustering.sizes)
        usable = [each for each in lengths if count * ((end - start) // each) <= MOST_UNITS]
        if not usable or count > MOST_CLUSTERS:
            continue
        progress.step(f"switching {method}-{count}")
        for rehearsal in log.prepare(graph, clustering.table(graph), usable, start, end - start):
            found += _rehearse(rehearsal, method, clustering, settings, end - start)
    if not found:
        raise InputError(
            "The run or the baseline has too few periods for any switchback. Give a later --end, a "
            "longer baseline, or a shorter --carry-over."
        )
    return found


def _list_lengths(log: DatedBaseline, settings: DesignSettings, span: int) -> list[int]:
    """The analysis allows for a half-life of one period, so no period may be shorter than that."""
    if timetable := settings.timetable:
        timetable.require_room(1)
        log.require_to_show(timetable.seconds)
        return [timetable.seconds]
    Timetable(str(settings.start_time), 60 * _MINUTES[0]).until(str(settings.end_time))
    lengths = [60 * each for each in _MINUTES if 60 * each >= settings.half_life]
    return [each for each in lengths if log.can_show(each) and not span % each][:_MOST_LENGTHS]


def _make_clusterings(graph: Graph, settings: DesignSettings) -> Iterator[tuple[str, Clustering]]:
    """The communities find cities of any size, which clusters of equal size would cut through."""
    yield "whole", Clustering(graph.hold(graph.blocks.map(lambda block: block.nodes * 0)))
    yield "leiden", find_clusters(graph, settings_of("leiden", settings, objective="modularity"))
    for count in (k for k in _CLUSTERS if k * _FEWEST_NODES <= graph.counts.nodes):
        yield "multilevel", find_clusters(graph, settings_of("multilevel", settings, k=count))


def _rehearse(
    rehearsal: PanelRehearsal,
    method: str,
    clustering: Clustering,
    settings: DesignSettings,
    span: int,
) -> Iterator[Switching]:
    switchback, half, rate = (
        rehearsal.switchback,
        settings.assumed_lift / 2,
        settings.planned_error_rate,
    )
    seconds, figures = switchback.schedule.timetable.seconds, []
    # A run that is longer than the baseline has more draws, and each is independent.
    shrinking = (len(switchback.periods) * seconds / span) ** 0.5
    world = (half, half), settings.half_life / seconds
    for trial in rehearsal.run(*world, _REPLICATES, settings.seed, settings.unknown_edges):
        if (fit := estimate_launch(trial)) is None:
            return
        _, error, freedom, bias = fit.intervals()[:, 0, 0]
        margin = margins_of(shrinking * error, freedom, bias, rate)
        low, high = range_of_launch(np.array([-margin, margin]), fit.unknown()[0, 0])
        figures.append([high - low, margin + t_quantile(freedom, _POWER) * shrinking * error])
    width, mde = (np.mean(figures, axis=0) / rehearsal.control).tolist()
    if np.isfinite(width):
        count = len(switchback.schedule.blocks)
        yield Switching(method, count, seconds, switchback.groups.leakage, width, mde, clustering)
