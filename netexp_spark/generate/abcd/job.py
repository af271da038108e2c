"""`generate_abcd`: batches wire their communities, exchange stubs once, and wire the background."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from pyspark.sql import SparkSession

from netexp_spark.engine.base import Arrays, Engine
from netexp_spark.engine.frames import from_arrays
from netexp_spark.engine.session import engine_of
from netexp_spark.engine.shards import Shards
from netexp_spark.generate.abcd.abcd import AbcdModel, send_stubs, split_background, wire_background
from netexp_spark.generate.abcd.plan import MIXING_TOLERANCE, AbcdPlan, plan_for
from netexp_spark.generate.abcd.settings import DEGREE_LAW, SIZE_LAW, AbcdSettings
from netexp_spark.generate.edge_counts import EdgeCounts, count_edges
from netexp_spark.generate.generated import Generated, require_room_for_edges
from netexp_spark.generate.packed import ends_of
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Ints
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.keywords import keywords_from
from netexp_spark.runtime.reported import reported
from netexp_spark.runtime.tally import Tally

_BATCHES_PER_TASK = 4
_MOST_ATTEMPTS = 4


@keywords_from(AbcdSettings)
@reported("generate abcd")
def generate_abcd(spark: SparkSession, settings: AbcdSettings) -> Generated:
    """Generate a graph with a known partition, exact degrees and a chosen mixing.

    Args:
        spark: the session to make it in
        settings: keywords, one for each option of `AbcdSettings`

    Returns:
        A `Generated`, with the tables `edges`, `communities` and `nodes`. Ids count from 1.

    References:
        Kamiński, Prałat and Théberge, "Artificial Benchmark for Community Detection".

    Example:
        >>> import netexp_spark as ne
        >>> made = ne.generate_abcd(ne.spark_session(engine="auto"), size=5000, mu=0.3)
        >>> round(made.realised["mixing"], 1), made.realised["exact_degrees"]
        (0.3, 1.0)
    """
    degrees, sizes = (
        _tally(settings.degrees, "degrees"),
        _tally(settings.community_sizes, "community_sizes"),
    )
    return draw_abcd(engine_of(spark), settings, degrees, sizes)


def draw_abcd(
    engine: Engine, settings: AbcdSettings, degrees: Tally | None, sizes: Tally | None
) -> Generated:
    """A sequence that is not given is drawn from its power law."""
    settings = settings.fit_to(degrees, sizes)
    unused = {"degrees", "community_sizes"}
    unused.update(() if degrees is None else DEGREE_LAW, () if sizes is None else SIZE_LAW)
    used = {name: value for name, value in settings.values().items() if name not in unused}
    return replace(_wire_graph(engine, plan_for(settings, degrees, sizes)), parameters=used)


def _wire_graph(engine: Engine, plan: AbcdPlan) -> Generated:
    model, edges, counted = _wire_near_mixing(engine, plan)
    degrees, mixing = model.placement.degrees, _mixing(counted)
    realised = {
        "mean_degree": counted.degrees.mean,
        "max_degree": counted.degrees.largest,
        "mixing": mixing,
        "exact_degrees": counted.on_target / len(degrees),
        "dropped_edges": degrees.total // 2 - counted.edges,
        "communities": len(model.placement.sizes),
        "xi": model.xi,
    }
    requested = {"mean_degree": degrees.mean, "max_degree": degrees.largest, "mixing": plan.mixing}
    if not model.is_chung_lu:
        requested["exact_degrees"] = 1.0
    if realised["dropped_edges"]:
        progress.warn(
            f"{realised['dropped_edges']:,} edges fit in no simple graph, and are missing."
        )
    if abs(mixing - plan.mixing) > MIXING_TOLERANCE:
        progress.warn(
            f"The mixing came to {mixing:.3f}, not {plan.mixing:.3f}: these communities are too "
            "small or too few for these degrees."
        )
    bounds = model.batch_bounds()
    members = _batch_numbers(engine, bounds).map(lambda at: model.members(*bounds[at : at + 2]))

    def node_rows(own: tuple[Ints, Ints]) -> Arrays:
        return {"id": own[0], "degree": degrees.value_at(own[0] - 1)}

    def name_columns(*names: str) -> Any:
        return lambda columns: dict(zip(names, columns, strict=True))

    return Generated(
        from_arrays(edges.map(ends_of).map(name_columns("src", "dst")), "src long, dst long"),
        from_arrays(members.map(name_columns("id", "community")), "id long, community long"),
        from_arrays(members.map(node_rows), "id long, degree long"),
        requested,
        realised,
        {"degrees": counted.degrees, "sizes": model.placement.sizes},
    )


def _wire_near_mixing(engine: Engine, plan: AbcdPlan) -> tuple[AbcdModel, Shards[Ints], EdgeCounts]:
    """Wire the graph, and do so again with another ξ while its mixing is off target."""
    model = plan.model
    require_room_for_edges(engine, model.placement.degrees.total // 2)
    for attempt in range(_MOST_ATTEMPTS):
        edges = _wire_edges(engine, model)
        degrees = model.placement.degrees
        counted = count_edges(edges, len(degrees), lambda ids: degrees.value_at(ids - 1))  # noqa: B023
        miss = _mixing(counted) - plan.mixing
        slope = min(1.0, plan.mixing / plan.model.xi) if plan.model.xi and plan.mixing else 1.0
        xi = round(min(1.0, max(0.0, model.xi - miss / slope)), 6)
        if abs(miss) < 0.7 * MIXING_TOLERANCE or xi == model.xi or attempt == _MOST_ATTEMPTS - 1:
            break
        model = replace(model, xi=xi)
        edges.release()
    return model, edges, counted


def _wire_edges(engine: Engine, model: AbcdModel) -> Shards[Ints]:
    bounds, seed = model.batch_bounds(), model.placement.seed
    numbers = _batch_numbers(engine, bounds)
    tasks = numbers.parts
    batches = numbers.map(lambda at: model.batch(at, *bounds[at : at + 2]))
    batches.keep()
    progress.step("wiring the communities")
    stubs = dict(batches.map(lambda batch: (batch.number, len(batch.stubs))).collect())
    stub_counts = split_background(np.array([stubs[number] for number in range(len(stubs))]), seed)
    sent = batches.flat_map(lambda batch: send_stubs(batch, stub_counts[batch.number]))
    received = sent.map(lambda message: (message[0] % tasks, message)).shuffle(tasks)

    def finish(pair: Any) -> Iterable[Ints]:
        own, messages = pair
        for batch in own:
            theirs = [message for number, message in messages if number == batch.number]
            yield wire_background(batch, stub_counts[batch.number], theirs, seed)

    progress.step("wiring the background")
    edges = batches.map_parts(lambda _, own: [list(own)]).zip(received).flat_map(finish).keep()
    edges.compute()
    batches.release()
    return edges


def _batch_numbers(engine: Engine, bounds: list[int]) -> Shards[int]:
    """The batches' numbers, spread evenly over the tasks."""
    count = len(bounds) - 1
    tasks = min(count, max(engine.cores, count // _BATCHES_PER_TASK))
    return engine.scatter(range(tasks), tasks).flat_map(lambda task: range(task, count, tasks))


def _mixing(counted: EdgeCounts) -> float:
    return 1 - counted.inside / counted.edges if counted.edges else 0.0


def _tally(values: Iterable[int] | None, name: str) -> Tally | None:
    if values is None:
        return None
    array = np.array(list(values))
    if array.ndim != 1 or array.dtype.kind not in "iu" or array.min() < 0:
        raise InputError(f"{name} must be a list of whole numbers, none of them negative.")
    return Tally.of(array)
