"""A dated baseline as a panel: each group's total in each period, to rehearse a switchback on."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timezone

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import release, to_driver
from netexp_spark.experiment.estimation.lags import Switchback
from netexp_spark.experiment.estimation.rehearsal import PanelRehearsal
from netexp_spark.experiment.events import combine_events, measure_pooled
from netexp_spark.experiment.metrics import Metric
from netexp_spark.experiment.periods import DAY, SECONDS
from netexp_spark.experiment.plan.schedule import SwitchSchedule
from netexp_spark.experiment.plan.schemes.blocked import find_blocks
from netexp_spark.experiment.plan.timetable import Timetable, name_length
from netexp_spark.experiment.spells import group_nodes, name_spells
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.kind import TWO_SIDED
from netexp_spark.runtime.errors import InputError

_FEWEST_PERIODS = 8


@dataclass(frozen=True)
class DatedBaseline:
    rows: DataFrame  # (id), the metric's columns, and `SECONDS`
    metric: Metric
    first: int  # of those seconds
    last: int
    resolution: int  # a day if the rows have only dates, and so on

    @classmethod
    def of(cls, rows: DataFrame, metric: Metric) -> "DatedBaseline":
        seconds, steps = F.col(SECONDS), (DAY, 3600)
        first, last, *rests = rows.agg(
            F.min(seconds), F.max(seconds), *(F.max(seconds % step) for step in steps)
        ).collect()[0]
        if first is None:
            raise InputError("The baseline has no rows from before --start. Give an earlier log.")
        resolution = next((step for step, rest in zip(steps, rests, strict=True) if not rest), 60)
        return cls(rows, metric, int(first), int(last), resolution)

    def list_periods(self, seconds: int, origin: int) -> range:
        """Counted from `origin`. The first and the last that have rows may be only parts."""
        return range((self.first - origin) // seconds + 1, (self.last - origin) // seconds)

    def can_show(self, seconds: int) -> bool:
        is_long = (self.last - self.first) // seconds > _FEWEST_PERIODS + 1
        return is_long and not seconds % self.resolution

    def require_to_show(self, seconds: int) -> None:
        if not self.can_show(seconds):
            raise InputError(
                f"The baseline spans {(self.last - self.first) / DAY:.1f} days in steps of "
                f"{name_length(self.resolution)}, which cannot be cut into {_FEWEST_PERIODS} whole "
                f"periods of {name_length(seconds)}. Give a longer or finer log, or other periods."
            )

    def prepare(
        self, graph: Graph, members: DataFrame, lengths: Sequence[int], origin: int, span: int
    ) -> list[PanelRehearsal]:
        """One for each length of period, from one pass. All are multiples of the first.

        `members` is (id, cluster), and each has at most the latest `span` seconds.
        """
        if graph.kind.name == TWO_SIDED:
            raise InputError(
                "A switchback measures the nodes that it switches. Leave out --randomise."
            )
        sizes = members.groupBy("cluster").agg(F.count("*").alias("size"))
        paired = to_driver(find_blocks(sizes, {"a": 0.5, "b": 0.5})).sort_by("cluster")
        labels, blocks = paired["cluster"].combine_chunks(), paired["block"].to_numpy()
        fine = self.list_periods(lengths[0], origin)[-(span + lengths[-1]) // lengths[0] :]
        start = datetime.fromtimestamp(origin, timezone.utc).isoformat()
        Timetable(start, lengths[0], (min(len(fine), span // lengths[0]),)).require_room(
            len(labels)
        )
        grouped, groups = group_nodes(members, labels, blocks, graph, len(fine))
        rows = name_spells(self.rows, grouped, Timetable(start, lengths[0]), fine)
        totals = to_driver(combine_events(rows, measure_pooled(self.metric))[0])
        release(grouped)
        panel = np.zeros((len(groups.nodes) * len(fine), totals.num_columns - 1))
        for at, values in enumerate(totals.columns[1:]):
            panel[totals["id"].to_numpy(), at] = values.fill_null(0.0).to_numpy()
        if not (panel.sum(axis=0) > abs(panel).sum(axis=0) / 2).all():
            raise InputError(
                f"For the graph's nodes, the baseline's {self.metric.name!r} is too near 0 to "
                "have a lift. Check its ids, or choose another metric."
            )
        panel, found = panel.reshape(len(groups.nodes), len(fine), -1), []
        for seconds in lengths:
            each = seconds // lengths[0]
            stop = len(fine) - fine.stop % each
            count = min(stop // each, span // seconds)
            kept = panel[:, stop - count * each : stop].reshape(len(panel), count, each, -1)
            timetable = Timetable(start, seconds, (count,))
            schedule = SwitchSchedule.draw(
                timetable, labels.to_pylist(), blocks.tolist(), "rehearsal"
            )
            found.append(
                PanelRehearsal(Switchback(schedule, groups, range(count)), kept.sum(axis=2))
            )
        return found
