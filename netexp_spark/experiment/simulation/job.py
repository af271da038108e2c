"""`simulate`: run many experiments with a known effect, and measure each estimator's error."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from netexp_spark.clustering.labels import labels_of
from netexp_spark.engine.foreign import AnyTable, as_frame
from netexp_spark.engine.memory import require_driver_room
from netexp_spark.experiment.baseline import Baseline
from netexp_spark.experiment.estimation.student import t_quantile
from netexp_spark.experiment.exposure.arcs import has_arms
from netexp_spark.experiment.measurements import baseline_values
from netexp_spark.experiment.panels import DatedBaseline
from netexp_spark.experiment.settings import UNIT
from netexp_spark.experiment.simulation.replicates import Estimates, run_replicates
from netexp_spark.experiment.simulation.scenario import Scenario
from netexp_spark.experiment.simulation.settings import SimulationSettings
from netexp_spark.experiment.simulation.switchbacks import run_switchbacks
from netexp_spark.experiment.simulation.traits import traits_of
from netexp_spark.experiment.simulation.units import plan_units
from netexp_spark.experiment.simulation.worlds import TRIANGLES
from netexp_spark.graph.given import AnyGraph, as_graph
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.per_node import on_driver
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Floats, Ints
from netexp_spark.runtime.errors import InputError, require_choice
from netexp_spark.runtime.keywords import keywords_from
from netexp_spark.runtime.wording import format_count

Clusters: TypeAlias = AnyTable | str  # a table of (id, cluster), or "unit"

_MEASURES = ("bias", "sd", "mse", "coverage", "power")
_WIDTHS = ("width", "range_coverage", "range_width")


@keywords_from(SimulationSettings)
def simulate(
    graph: AnyGraph, clusters: Clusters | Mapping[str, Clusters], settings: SimulationSettings
) -> DataFrame:
    """Run many experiments with a known effect, and measure each estimator's error.

    With a baseline, that metric is the noise, and every figure is in its standard deviations.
    With `switch_every`, the baseline is a dated log, and every figure is a share of its total.

    Args:
        graph: a `Graph`, a NetworkX graph, or with `directed` or `randomise` a table of edges
        clusters: a table of (id, cluster), the word "unit", or a mapping from names to those
        settings: keywords, one for each option of `SimulationSettings`

    Returns:
        A row for each clustering, model, β and estimator, with its bias, sd, mse, coverage and
        power, and their Monte Carlo errors.

    References:
        Gui, Xu, Bhasin and Han (2015), for the linear model.

    Example:
        Randomising node by node sees the direct effect of 1, and misses the spillover of 1.

        >>> import networkx as nx, netexp_spark as ne
        >>> errors = ne.simulate(nx.cycle_graph(400), "unit", estimators=["difference"])
        >>> errors.first().truth, round(errors.first().bias, 1)
        (2.0, -1.0)
    """
    graph, seed = as_graph(graph, settings), settings.seed
    scenario = Scenario.of(settings, has_arms=has_arms(graph))
    nodes = graph.counts.nodes
    held = (240 if scenario.is_realistic else 80) * nodes
    require_driver_room(
        graph.engine, f"Simulating {nodes:,} nodes", held=held, collected=20 * nodes
    )
    if not isinstance(clusters, Mapping):
        clusters = {clusters if isinstance(clusters, str) else "clusters": clusters}
    if not clusters:
        raise InputError("--clusters is empty. Give a table of clusters, or unit.")
    if settings.has("switch_every"):
        return _as_table(graph, _simulate_switchbacks(graph, clusters, scenario))
    traits = {}
    if (values := baseline_values(graph.spark, settings)) is not None:
        traits["baseline"] = on_driver(
            Baseline.of(graph.measured, values, str(settings.metric)).scores
        )
    if scenario.is_realistic:
        with progress.stage("simulate", "Measuring the nodes' places in the graph"):
            traits |= traits_of(graph, seed, with_triangles=scenario.needs(TRIANGLES))
    known = [r.known_truth(has_baseline=values is not None) for r in scenario.settings.responses]
    rows: list[dict[str, object]] = []
    for name, table in clusters.items():
        with progress.stage("simulate", f"Simulating {name}"):
            is_fixed = values is not None or not scenario.has_arms
            labels, units = plan_units(
                graph, _labels(graph, name, table), settings, is_fixed=is_fixed
            )
            found, effects = run_replicates(graph, labels, units, scenario, traits)
            truths = [
                mean if exact is None else exact for exact, mean in zip(known, effects, strict=True)
            ]
            rows += _errors(name, found, scenario, truths)
    return _as_table(graph, rows)


def _simulate_switchbacks(
    graph: Graph, clusters: Mapping[str, Clusters], scenario: Scenario
) -> list[dict[str, object]]:
    settings, rows = scenario.settings, list[dict[str, object]]()
    baseline = as_frame(settings.baseline, "baseline", graph.spark)
    log = DatedBaseline.of(baseline, settings.planned_metric)
    for name, table in clusters.items():
        with progress.stage("simulate", f"Simulating {name}"):
            members = graph.randomised.node_table(
                {"cluster": _labels(graph, name, table, fewest=1)}
            )
            found, truths = run_switchbacks(graph, members, log, scenario)
            rows += _errors(name, found, scenario, truths)
    return rows


def _as_table(graph: Graph, rows: list[dict[str, object]]) -> DataFrame:
    numbers = ["truth", *_MEASURES, *(f"{measure}_se" for measure in _MEASURES)]
    schema = pa.schema(
        [(name, pa.string()) for name in ("clustering", "model", "beta", "estimator")]
        + [(name, pa.float64()) for name in numbers]
        + [("replicates", pa.int64())]
        + [(name, pa.float64()) for name in _WIDTHS]
    )
    return graph.engine.from_driver(pa.Table.from_pylist(rows, schema))


def _labels(graph: Graph, name: str, table: Clusters, fewest: int = 4) -> Ints:
    if isinstance(table, str):
        require_choice("A clustering that is not a table", table, [UNIT])
        labels: Ints = np.arange(graph.randomised.counts.nodes, dtype=np.int32)
    else:
        labels = labels_of(graph, as_frame(table, name, graph.spark))
    if (count := labels.max() + 1) < fewest:
        raise InputError(
            f"{name} has {format_count(count, 'cluster')}, "
            "but error bars need two in each arm. Use more."
        )
    return labels


def _errors(
    clustering: str, found: Sequence[Estimates], scenario: Scenario, truths: Sequence[float]
) -> Iterator[dict[str, object]]:
    by_estimator = {
        name: [each for replicate in found if (each := replicate[name]) is not None]
        for name in scenario.estimators
    }
    for column, (response, truth) in enumerate(
        zip(scenario.settings.responses, truths, strict=True)
    ):
        for estimator, estimates in by_estimator.items():
            usable = np.array([e[:, column] for e in estimates if np.isfinite(e[:, column]).all()])
            if len(usable) < len(found):
                progress.warn(
                    f"With {clustering}, {estimator} had too few clusters or exposed nodes in an "
                    f"arm in {len(found) - len(usable):,} of {len(found):,} replicates."
                    + " Its errors are over the rest."
                    * (len(usable) > 1)
                )
            names = {
                "clustering": clustering,
                "model": response.model,
                "beta": response.beta_text,
                "estimator": estimator,
            }
            measured = _measure_errors(usable, truth) if len(usable) > 1 else {}
            yield {**names, "truth": truth, **measured, "replicates": len(usable)}


def _measure_errors(usable: Floats, truth: float) -> dict[str, float]:
    estimates, std_errors, freedom, *ends = usable.T
    errors, margins = estimates - truth, t_quantile(freedom, 0.975) * std_errors
    count, sd = len(errors), float(np.std(errors, ddof=1))
    averaged = {
        "bias": errors,
        "mse": errors**2,
        "coverage": abs(errors) <= margins,
        "power": abs(estimates) > margins,
    }
    measured = {name: float(np.mean(values)) for name, values in averaged.items()}
    measured |= {
        f"{name}_se": float(np.std(values, ddof=1)) / count**0.5
        for name, values in averaged.items()
    }
    measured["width"] = float(np.mean(2 * margins))
    if ends:
        low, high = ends
        is_covered = (low <= truth) & (truth <= high)
        measured["range_coverage"] = float(np.mean(is_covered))
        measured["range_width"] = float(np.mean(high - low))
    variance_se = float(np.std((errors - errors.mean()) ** 2, ddof=1)) / count**0.5
    return measured | {"sd": sd, "sd_se": variance_se / (2 * sd) if sd else 0.0}
