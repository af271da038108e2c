"""How long to run: the detectable lift against the days, measured on windows of a dated baseline.

A longer run averages out the passing noise, but not the lasting differences that the covariate
leaves. With C days of covariate and D of outcome, and the covariate's slope β = C / (C + κ),

    variance = lasting × (1 − β)² + passing × (β² / C + 1 / D) + rest + drift × (C + D)

κ is a day's passing variance over the lasting one, among single nodes. The drift is a random walk,
which is not followed beyond the windows that were seen. The four sizes are fitted
to the variance between the chosen clusters, over many pairs of windows. Replays on a few
pairs then turn a variance into a lift that `corrected` detects.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from scipy.optimize import nnls

from netexp_spark.engine.frames import to_driver
from netexp_spark.engine.session import engine_of
from netexp_spark.experiment.design.logged_baseline import LoggedBaseline, Windows
from netexp_spark.experiment.metrics import Metric
from netexp_spark.graph.ids import join_on_id
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Floats, starts_of_runs

MOST_DAYS = 365
_NODES_PER_BLOCK, _NODES_FOR_CAPS = 250_000, 50_000
# A baseline is short, so it lacks the largest shocks, and it chose the design. This allowance for
# both was set by simulation, on facebook, bitcoin-otc and ca-grqc.
_CAUTION = 1.05
_MOST_FROM_THE_LIFT = 0.5  # as a share of the variance
_UNSTEADY = 2.5  # one split's variance, over the usual one


@dataclass(frozen=True)
class Duration:
    lifts: Floats  # that are detectable after 1, 2, … days
    baseline_days: int  # which the analysis is taken to have as its covariate
    measured_days: int  # of the outcome that the design's other figures are for
    wanted: float | None  # the lift that --mde asks for

    @property
    def days_needed(self) -> int | None:
        """None if no length is enough."""
        is_enough = self.lifts <= (self.wanted or 0)
        return int(is_enough.argmax()) + 1 if is_enough.any() else None


def find_duration(
    log: LoggedBaseline,
    clusters: DataFrame | None,
    nodes: int,
    detected: Mapping[Windows, float],
    wanted: float | None,
) -> Duration:
    """`detected` has the lift that is detectable in some windows. `clusters` is (id, cluster)."""
    pairs = list(_list_windows(log.steps))
    variances, anchors = np.split(
        _measure_variances(log, clusters, nodes, [*pairs, *detected]), [len(pairs)]
    )
    lengths, groups = np.unique(
        [list(map(len, pair)) for pair in pairs], axis=0, return_inverse=True
    )
    groups, (before, during) = groups.ravel(), lengths.T
    counts = np.bincount(groups)
    of_nodes, of_clusters = (np.bincount(groups, each) / counts for each in variances.T[:2])

    def fit(terms: Floats, found: Floats) -> Floats:
        weights = np.sqrt(counts) / np.where(found > 0, found, np.inf)
        return np.asarray(nnls(terms * weights[:, None], found * weights)[0])

    lasting, passing = fit(np.column_stack((np.ones(len(during)), 1 / during)), of_nodes)

    def terms(before: Floats | int, during: Floats) -> Floats:
        slope = before * lasting / (before * lasting + passing) * np.ones(len(during))
        wandered = before + np.minimum(during, log.steps / 2)
        noise = slope**2 / before + 1 / during
        return np.column_stack(((1 - slope) ** 2, noise, np.ones(len(slope)), wandered))

    days = np.arange(1, MOST_DAYS + 1) / log.step_days
    expected = terms(log.steps, days) @ fit(terms(before, during), of_clusters)
    if anchors[:, 1].max() > _UNSTEADY * np.median(anchors[:, 1]):
        progress.warn(
            f"A few extreme values drive the noise of {log.metric.name!r}, so a run may well "
            f"need more days than the baseline suggests. Give the metric a cap."
        )
    scale = sum(lift**2 for lift in detected.values()) / anchors[:, 1].sum()
    lifts, explained = (
        _CAUTION * np.sqrt(scale * expected),
        max(0, (anchors[:, 2] - anchors[:, 1]).mean()),
    )
    # A lift multiplies the treated half's noise. It also gives busy nodes more than the others, and
    # the covariate's one slope leaves that difference in the error bar.
    lifts *= 1 + lifts / 2 * (log.metric.direction > 0)
    lifts /= np.sqrt(1 - min(scale * explained / 4, _MOST_FROM_THE_LIFT))
    days_measured = len(log.splits[0].windows.outcome) * log.step_days
    return Duration(lifts, log.steps * log.step_days, days_measured, wanted)


def _list_windows(steps: int) -> Iterator[Windows]:
    """Time may run either way, which doubles the pairs."""
    for during in range(1, steps - max(1, steps // 4) + 1):
        for before in {steps - during, max(1, (steps - during) // 2)}:
            for first in range(0, steps - before - during + 1, during):
                both = tuple(range(first, first + before + during))
                yield Windows(both[:before], both[before:])
                yield Windows(both[during:], both[:during])


def _measure_variances(
    log: LoggedBaseline, clusters: DataFrame | None, nodes: int, pairs: list[Windows]
) -> Floats:
    """For each pair: a lift's variance by node, and in all with the covariate and without."""
    assert log.by_step is not None
    table, metric, steps, names = log.by_step, log.metric, log.steps, log.by_step.columns[1:]

    def as_steps(rows: pa.Table) -> Floats:
        return np.array([rows[name].to_numpy() for name in names]).reshape(steps, -1, len(rows))

    caps = np.full((len(pairs), 2), np.inf)
    if metric.cap is not None and metric.denominator is None:
        is_drawn = F.pmod(F.xxhash64("id"), F.lit(1 + nodes // _NODES_FOR_CAPS)) == 0
        sample = as_steps(to_driver(table.where(is_drawn)))
        totals = ([_combine(sample[list(window)], metric) for window in pair] for pair in pairs)
        caps = np.array([[np.quantile(t[b > 0], metric.cap) for t, b in each] for each in totals])

    def multiply(rows: pa.Table) -> Floats:
        values, found = as_steps(rows), []
        starts = starts_of_runs(
            rows["cluster"].combine_chunks().dictionary_encode().indices.to_numpy()
        )
        for pair, limits in zip(pairs, caps, strict=True):
            (earlier, had), (top, bottom) = (
                _combine(values[list(window)], metric) for window in pair
            )
            counts = np.ones(len(top)) if metric.denominator else bottom
            covariates = counts * np.minimum(earlier, limits[0]), counts * had
            columns = np.array([np.minimum(top, limits[1]) * counts, bottom, counts, *covariates])
            totals = np.add.reduceat(columns, starts, axis=1)
            found.append([np.einsum("in,jn->ij", each, each) for each in (columns, totals)])
        return np.array(found)

    if clusters is None:
        table = table.withColumn("cluster", F.col("id"))
    else:
        table = join_on_id(table, clusters.select("id", "cluster"), "inner")
    parts, order = 1 + nodes // _NODES_PER_BLOCK, [F.col("cluster"), F.col("id")]
    part = F.pmod(F.xxhash64("cluster"), F.lit(parts))
    products = engine_of(table).to_parts(table, part, parts, order).map(multiply).collect()
    return np.array([_variances_from(*each) for each in np.sum(products, axis=0)])


def _combine(steps: Floats, metric: Metric) -> tuple[Floats, Floats]:
    """Each node's metric over these steps, as a numerator and a denominator."""
    totals = steps.sum(axis=0)
    if metric.denominator is not None:
        return totals[0], totals[1]
    if len(totals) == 1:
        return totals[0], np.ones(totals.shape[1])
    value = steps[:, 0].max(axis=0) if metric.aggregate == "max" else totals[0] / totals[1].clip(1)
    return value, 1.0 * ((totals[1] > 0) | metric.is_zero_if_missing)


def _variances_from(of_nodes: Floats, of_clusters: Floats) -> list[float]:
    """From the products of the numerator, the denominator, a constant and the covariates."""
    top, bottom = of_nodes[:2, 2]
    if not top * bottom:  # a window without rows says nothing
        return [0.0] * 3
    plain = np.array([1, -top / bottom, 0, 0, 0]) / top
    slopes = np.linalg.lstsq(of_nodes[2:, 2:], of_nodes[2:] @ plain, rcond=1e-12)[0]
    adjusted = plain - np.r_[0, 0, slopes]
    # A launch's spillover is learnt within the clusters, so the single nodes' variance counts too.
    both = of_nodes + of_clusters
    return [plain @ of_nodes @ plain, adjusted @ both @ adjusted, plain @ both @ plain]
