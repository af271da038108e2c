"""ABCD on an engine. Batches wire their communities, exchange stubs, and wire the background."""

from dataclasses import replace
from typing import Any

import numpy as np

from netexp_spark.engine.base import Engine
from netexp_spark.engine.frames import from_arrays
from netexp_spark.engine.shards import Arrays, Shards
from netexp_spark.generate.abcd.abcd import AbcdModel, send_stubs, wire_background
from netexp_spark.generate.abcd.batches import exchange_stubs, number_batches
from netexp_spark.generate.abcd.hypergraph import HypergraphModel
from netexp_spark.generate.abcd.hypergraph_job import draw_hypergraph
from netexp_spark.generate.abcd.overlap import OverlappingAbcdModel
from netexp_spark.generate.abcd.pilot import with_head_start_tuned
from netexp_spark.generate.abcd.plan import MIXING_TOLERANCE, AbcdPlan, plan_for
from netexp_spark.generate.abcd.settings import DEGREE_LAW, SIZE_LAW, AbcdSettings
from netexp_spark.generate.abcd.shaping import TOLERANCES, Shaped, shape
from netexp_spark.generate.abcd.switching import Wiring
from netexp_spark.generate.edge_counts import EdgeCounts, count_edges
from netexp_spark.generate.generated import Generated, require_room_for_edges
from netexp_spark.generate.packed import ends_of
from netexp_spark.graph.assortativity import measure_assortativity
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Ints, starts_of_runs
from netexp_spark.runtime.hashing import scramble
from netexp_spark.runtime.tally import Tally
from netexp_spark.runtime.wording import format_count

_MOST_ATTEMPTS = 4

Members = Shards[tuple[Ints, Ints]]  # ids, and their communities


def draw_abcd(
    engine: Engine,
    settings: AbcdSettings,
    degrees: Tally | None,
    sizes: Tally | None,
    community_leakage: float | None = None,
) -> Generated:
    """A sequence that is not given is drawn from its power law. Only a twin has the last target."""
    settings = settings.fit_to(degrees, sizes)
    unused = {"degrees", "community_sizes", "like", "like_communities", "config"}
    unused.update(["overlap"] * (settings.overlap == 1))
    unused.update(() if settings.hyperedge_shares else ("hyperedge_sizes", "homogeneity"))
    unused.update(name for name in TOLERANCES if getattr(settings, name, None) is None)
    unused.update(() if degrees is None else DEGREE_LAW, () if sizes is None else SIZE_LAW)
    used = {name: value for name, value in settings.values().items() if name not in unused}
    plan = plan_for(settings, degrees, sizes)
    if shares := settings.hyperedge_shares:
        model = HypergraphModel(plan.model, shares, settings.homogeneity)
        return replace(
            draw_hypergraph(engine, model), parameters=used | {"hyperedge_sizes": shares}
        )
    if plan.targets:
        plan = with_head_start_tuned(plan, settings)
    if community_leakage is not None:
        plan = replace(plan, targets=plan.targets | {"community_leakage": community_leakage})
    return replace(_wire_graph(engine, plan), parameters=used)


def _wire_graph(engine: Engine, plan: AbcdPlan) -> Generated:
    model, edges, members, counted = _wire_near_mixing(engine, plan)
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
    requested = {"mean_degree": degrees.mean, "max_degree": degrees.largest}
    if plan.mixing is not None:
        requested["mixing"] = plan.mixing
    if not model.is_chung_lu:
        requested["exact_degrees"] = 1.0
    if realised["dropped_edges"]:
        subject = format_count(int(realised["dropped_edges"]), "edge is", "edges are")
        progress.warn(f"{subject} missing, to keep the graph simple.")
    if plan.mixing is not None and abs(mixing - plan.mixing) > MIXING_TOLERANCE:
        progress.warn(
            f"The mixing came to {mixing:.3f}, not {plan.mixing:.3f}: these communities are too "
            "small or too few for these degrees."
        )
    if plan.targets:
        shaped = _shape(model, edges, members, plan.targets)
        edges = shaped.edges
        for name in ("clustering", "assortativity"):
            if name in plan.targets:
                requested[name], realised[name] = plan.targets[name], shaped.found[name]
    tallies = {"degrees": counted.degrees, "sizes": model.placement.sizes}
    if isinstance(model, OverlappingAbcdModel):
        counts = members.map(
            lambda memberships: Tally.of(
                np.unique(memberships[0][memberships[1] > 0], return_counts=True)[1]
            )
        )
        tallies["memberships"] = counts.aggregate(Tally.__add__)
        requested["memberships"], realised["memberships"] = (
            model.overlap,
            tallies["memberships"].mean,
        )

    def node_rows(memberships: tuple[Ints, Ints]) -> Arrays:
        ids = memberships[0][starts_of_runs(memberships[0])]  # a node's memberships are together
        return {"id": ids, "degree": degrees.value_at(ids - 1)}

    def name_columns(*names: str) -> Any:
        return lambda columns: dict(zip(names, columns, strict=True))

    made = Generated(
        from_arrays(edges.map(ends_of).map(name_columns("src", "dst")), "src long, dst long"),
        from_arrays(members.map(name_columns("id", "community")), "id long, community long"),
        from_arrays(members.map(node_rows), "id long, degree long"),
        requested,
        realised,
        tallies,
    )
    return _with_targets_checked(made)


def _with_targets_checked(made: Generated) -> Generated:
    realised = dict(made.realised)
    if realised["dropped_edges"] and "assortativity" in realised:  # switching assumed the degrees
        graph = made.graph()
        realised["assortativity"] = measure_assortativity(graph, made.tallies["degrees"]) or 0.0
        graph.unpersist()
    for name, wanted in made.requested.items():
        if abs(realised[name] - wanted) > TOLERANCES.get(name, np.inf):
            progress.warn(
                f"The {name} came to {realised[name]:.3f}, not {wanted:.3f}. That was out of reach "
                "of switching edges, within these communities and beside the other targets."
            )
    return replace(made, realised=realised)


def _shape(
    model: AbcdModel, edges: Shards[Ints], members: Members, targets: dict[str, float]
) -> Shaped:
    degrees, seed = model.placement.degrees, model.placement.seed

    def list_edges(packed: Ints, memberships: tuple[Ints, Ints]) -> Wiring:
        ids, communities = memberships
        starts = starts_of_runs(ids)
        labels = np.add.reduceat(scramble(communities), starts)  # a hash of each node's communities
        return Wiring.of(packed, ids[starts], labels, degrees)

    shaped = shape(edges.zip(members).map(lambda pair: list_edges(*pair)), degrees, targets, seed)
    edges.release()
    return shaped


def _wire_near_mixing(
    engine: Engine, plan: AbcdPlan
) -> tuple[AbcdModel, Shards[Ints], Members, EdgeCounts]:
    """Wire the graph, and do so again with another ξ while its mixing is off target."""
    model = plan.model
    require_room_for_edges(engine, model.placement.degrees.total // 2)
    for attempt in range(_MOST_ATTEMPTS):
        edges, members = _wire_edges(engine, model)
        degrees = model.placement.degrees
        counted = count_edges(edges, len(degrees), lambda ids: degrees.value_at(ids - 1))  # noqa: B023
        if plan.mixing is None:
            break
        miss = _mixing(counted) - plan.mixing
        slope = min(1.0, plan.mixing / plan.model.xi) if plan.model.xi and plan.mixing else 1.0
        xi = round(min(1.0, max(0.0, model.xi - miss / slope)), 6)
        if abs(miss) < 0.7 * MIXING_TOLERANCE or xi == model.xi or attempt == _MOST_ATTEMPTS - 1:
            break
        model = replace(model, xi=xi)
        edges.release()
        members.release()
    return model, edges, members, counted


def _wire_edges(engine: Engine, model: AbcdModel) -> tuple[Shards[Ints], Members]:
    seed = model.placement.seed
    batches = number_batches(engine, model.batches).map(model.batch).keep()
    progress.step("wiring the communities")
    exchanged = exchange_stubs(batches, send_stubs, seed)
    progress.step("wiring the background")
    edges = exchanged.map(lambda held: wire_background(*held, seed)).keep()
    edges.compute()
    members = batches.map(model.memberships).keep()
    members.compute()
    batches.release()
    return edges, members


def _mixing(counted: EdgeCounts) -> float:
    return 1 - counted.inside / counted.edges if counted.edges else 0.0
