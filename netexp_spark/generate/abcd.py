"""`generate_abcd`: districts wire their communities, swap stubs once, and wire the background."""

from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from pyspark.sql import SparkSession

from netexp_spark.engine.base import Arrays, Engine
from netexp_spark.engine.frames import from_arrays
from netexp_spark.engine.session import engine_of
from netexp_spark.engine.shards import Shards
from netexp_spark.generate.abcd_model import Model, deal, edges_of, stubs_sent
from netexp_spark.generate.abcd_plan import MIXING_TOLERANCE, Plan, plan_for
from netexp_spark.generate.census import Census, census
from netexp_spark.generate.generated import Generated, require_room_for_edges
from netexp_spark.generate.packed import ends_of
from netexp_spark.generate.settings import ABCD_DEFAULTS, Abcd
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Ints
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.reported import reported
from netexp_spark.runtime.tally import Tally

_DISTRICTS_PER_TASK = 4
_MOST_ATTEMPTS = 4


@reported("generate abcd")
def generate_abcd(
    spark: SparkSession,
    *,
    degrees: Iterable[int] | None = None,
    community_sizes: Iterable[int] | None = None,
    **options: Any,
) -> Generated:
    """A graph with a known partition. The keywords are the options of `generate abcd`."""
    engine = engine_of(spark)
    wanted, sizes = _tally(degrees, "degrees"), _tally(community_sizes, "community_sizes")
    settings = settings_for(options, wanted, sizes)
    return generated(engine, settings, wanted, sizes)


def generated(
    engine: Engine, settings: Abcd, degrees: Tally | None, sizes: Tally | None
) -> Generated:
    used = {name: own for name, own in asdict(settings).items() if _is_used(name, degrees, sizes)}
    return replace(wired(engine, plan_for(settings, degrees, sizes)), parameters=used)


def _is_used(parameter: str, degrees: Tally | None, sizes: Tally | None) -> bool:
    if parameter not in ABCD_DEFAULTS:
        return True
    return (degrees if "degree" in parameter else sizes) is None


def settings_for(options: dict[str, Any], degrees: Tally | None, sizes: Tally | None) -> Abcd:
    """Sequences that are given set the size, and rule out the options of their power laws."""
    for given, name, law in ((degrees, "degree", "degree"), (sizes, "community", "size")):
        for option in (f"{law}_exponent", f"min_{name}", f"max_{name}"):
            if given is not None and options.get(option) is not None:
                flag = "--" + option.replace("_", "-")
                raise InputError(f"{flag} has no meaning when the {law}s are given. Leave it out.")
    size = options.get("size")
    if degrees is not None and size not in (None, len(degrees)):
        raise InputError(
            f"--size is {size:,}, but {len(degrees):,} degrees are given. Leave it out."
        )
    if degrees is not None:
        size = len(degrees)
    elif size is None and sizes is not None:
        size = sizes.total + (options.get("outliers") or 0)
    return Abcd.of(**options | {"size": size})


def wired(engine: Engine, plan: Plan) -> Generated:
    model, edges, counted = _near_the_mixing(engine, plan)
    degrees, mixing = model.seating.degrees, _mixing(counted)
    realised = {
        "mean_degree": counted.degrees.mean,
        "max_degree": counted.degrees.largest,
        "mixing": mixing,
        "exact_degrees": counted.on_target / len(degrees),
        "dropped_edges": degrees.total // 2 - counted.edges,
        "communities": len(model.seating.sizes),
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
    bounds = model.district_bounds()
    members = _districts(engine, bounds).map(lambda at: model.members(*bounds[at : at + 2]))

    def node_rows(own: tuple[Ints, Ints]) -> Arrays:
        return {"id": own[0], "degree": degrees.value_at(own[0] - 1)}

    def named(*names: str) -> Any:
        return lambda columns: dict(zip(names, columns, strict=True))

    return Generated(
        from_arrays(edges.map(ends_of).map(named("src", "dst")), "src long, dst long"),
        from_arrays(members.map(named("id", "community")), "id long, community long"),
        from_arrays(members.map(node_rows), "id long, degree long"),
        requested,
        realised,
        {"degrees": counted.degrees, "sizes": model.seating.sizes},
    )


def _near_the_mixing(engine: Engine, plan: Plan) -> tuple[Model, Shards[Ints], Census]:
    """Stubs that a dense community cannot place raise the mixing, so ξ may have to fall."""
    model = plan.model
    require_room_for_edges(engine, model.seating.degrees.total // 2)
    for attempt in range(_MOST_ATTEMPTS):
        edges = _edges(engine, model)
        degrees = model.seating.degrees
        counted = census(edges, len(degrees), lambda ids: degrees.value_at(ids - 1))  # noqa: B023
        miss = _mixing(counted) - plan.mixing
        slope = min(1.0, plan.mixing / plan.model.xi) if plan.model.xi and plan.mixing else 1.0
        xi = round(min(1.0, max(0.0, model.xi - miss / slope)), 6)
        if abs(miss) < 0.7 * MIXING_TOLERANCE or xi == model.xi or attempt == _MOST_ATTEMPTS - 1:
            break
        model = replace(model, xi=xi)
        edges.release()
    return model, edges, counted


def _edges(engine: Engine, model: Model) -> Shards[Ints]:
    bounds, seed = model.district_bounds(), model.seating.seed
    numbers = _districts(engine, bounds)
    tasks = numbers.parts
    districts = numbers.map(lambda at: model.district(at, *bounds[at : at + 2]))
    districts.keep()
    progress.step("wiring the communities")
    stubs = dict(districts.map(lambda district: (district.number, len(district.stubs))).collect())
    dealt = deal(np.array([stubs[number] for number in range(len(stubs))]), seed)
    sent = districts.flat_map(lambda district: stubs_sent(district, dealt[district.number]))
    received = sent.map(lambda message: (message[0] % tasks, message)).shuffle(tasks)

    def finish(pair: Any) -> Iterable[Ints]:
        own, heard = pair
        for district in own:
            theirs = [message for number, message in heard if number == district.number]
            yield edges_of(district, dealt[district.number], theirs, seed)

    progress.step("wiring the background")
    edges = districts.map_parts(lambda _, own: [list(own)]).zip(received).flat_map(finish).keep()
    edges.compute()
    districts.release()
    return edges


def _districts(engine: Engine, bounds: list[int]) -> Shards[int]:
    """Their numbers, dealt round the tasks."""
    count = len(bounds) - 1
    tasks = min(count, max(engine.cores, count // _DISTRICTS_PER_TASK))
    return engine.scatter(range(tasks), tasks).flat_map(lambda task: range(task, count, tasks))


def _mixing(counted: Census) -> float:
    return 1 - counted.inside / counted.edges if counted.edges else 0.0


def _tally(values: Iterable[int] | None, name: str) -> Tally | None:
    if values is None:
        return None
    array = np.array(list(values))
    if array.ndim != 1 or array.dtype.kind not in "iu" or array.min() < 0:
        raise InputError(f"{name} must be a list of whole numbers, none of them negative.")
    return Tally.of(array)
