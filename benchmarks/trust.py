"""How often `analyze` distrusts a sound experiment, by the checks that chance can fail.

Every experiment has all of them at once, on traits that are hard on a test: they follow the graph,
and have heavy tails or are rare.
"""

from collections import Counter
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

import netexp_spark as ne
from benchmarks import pages
from benchmarks.graphs import public
from netexp_spark.clustering.labels import labels_of
from netexp_spark.engine.base import Engine
from netexp_spark.experiment.analysis.assigned_units import AssignedUnits, UnitSizes
from netexp_spark.experiment.analysis.checks.check import Check
from netexp_spark.experiment.analysis.checks.independence import check_independence
from netexp_spark.experiment.analysis.checks.joins import Overlap
from netexp_spark.experiment.analysis.checks.sample_ratio import check_sample_ratio
from netexp_spark.experiment.analysis.checks.traits import check_traits
from netexp_spark.experiment.analysis.measures import list_measures
from netexp_spark.experiment.analysis.observations import GraphLink, Observations
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.analysis.study import Study
from netexp_spark.experiment.exposure.neighbours import Arcs, Neighbours
from netexp_spark.experiment.periods import Calendar
from netexp_spark.experiment.plan.mechanism import Mechanism, UnitArms, UnitAssignment
from netexp_spark.experiment.plan.plan import Plan
from netexp_spark.graph.block import Block
from netexp_spark.graph.directed import carries_influence
from netexp_spark.graph.graph import TwoSidedGraph
from netexp_spark.runtime.arrays import Floats, Ints
from netexp_spark.runtime.rows import take_rows

GRAPHS = ("facebook.txt", "bitcoin-otc.csv.gz", "email-eu-core.txt")
SHARES = {
    "50/50": {"control": 0.5, "treatment": 0.5},
    "90/10": {"control": 0.9, "treatment": 0.1},
    "Three arms": {"control": 0.5, "a": 0.25, "b": 0.25},
}
CHECKS = ("sample_ratio", "balance", "missing_outcomes", "triggered", "independence")
REPLICATES = 500
_WITHOUT_GAPS = range(1, 5)  # only the outcome has any
_SETTINGS = AnalysisSettings(
    metric="y", covariate=["degree", "revenue", "staff"], segment="region", triggered="seen"
)
_MEASURES = list_measures(_SETTINGS, Calendar(), {}, {"region": ("code", list("01234"))})


class SoundExperiment:
    """A graph, its units and a plan, with traits that no treatment has touched."""

    def __init__(
        self, engine: Engine, whole: Block, units: Ints, plan: Plan, *, is_two_sided: bool = False
    ) -> None:
        """`units` is by node. In a two-sided graph, a user's is the one after the last."""
        self.engine, self.plan, self.is_two_sided = engine, plan, is_two_sided
        self.sizes = np.bincount(units)[: -1 if is_two_sided else None]
        self.mechanism = plan.rehearse(self.sizes)
        self.rows = np.argsort(units, kind="stable")
        if is_two_sided:
            self.rows = np.flatnonzero(whole.degrees)
        self.units, self.degrees = units[self.rows], whole.degrees[self.rows]
        near = Neighbours.of(Arcs(whole, units, units[whole.neighbours]), len(self.sizes))
        self.neighbours = take_rows(near, self.rows)

    def check(self, replicate: int, unit_arms: UnitArms | None = None) -> dict[str, Check]:
        """Draw the traits and, unless they are given, the arms."""
        if unit_arms is None:
            unit_arms = self.mechanism.draw(-1, replicate)
        values = self._draw_traits(np.random.default_rng(replicate))
        means, nodes = np.nanmean(values, axis=0), len(values)
        observed = self.engine.scatter([self._observe(unit_arms, values)], 1)
        shared = self.engine.share(UnitAssignment(unit_arms, self.mechanism))
        link = GraphLink(shared, Overlap(nodes, nodes, nodes), not self.is_two_sided)
        sizes = count_sizes(unit_arms, self.sizes, self.mechanism)
        assigned = AssignedUnits(None, None, self.plan, self.plan.arms, {}, sizes, 0)  # type: ignore[arg-type]
        made, _ = check_traits(
            Study(observed, means, assigned, link, _SETTINGS, _MEASURES), _WITHOUT_GAPS
        )
        independence = check_independence(observed, link, replicate)
        return made | {"sample_ratio": check_sample_ratio(assigned), "independence": independence}

    def _draw_traits(self, random: np.random.Generator) -> Floats:
        """A column for each of the measures."""
        nodes = len(self.rows)
        shares = self.neighbours.shares
        shared = shares @ random.normal(size=shares.shape[1])  # with its neighbours
        activity = 0.4 * np.log1p(self.degrees) + shared + random.normal(size=nodes)
        rank = np.argsort(np.argsort(activity)) / nodes
        return np.column_stack(
            [
                np.where(random.random(nodes) < 0.04 * (1 - rank), np.nan, activity),
                self.degrees,
                (rank > 0.8) * np.exp(activity + random.normal(size=nodes)),
                random.random(nodes) < 0.005,
                random.random(nodes) < 0.3 + 0.6 * rank,
                np.floor(5 * np.argsort(np.argsort(shared + 0.3 * activity)) / nodes),
            ]
        )

    def _observe(self, unit_arms: UnitArms, values: Floats) -> Observations:
        no = np.zeros(len(values), np.bool_)
        clusters = np.arange(len(values)) if self.is_two_sided else self.units
        arms = None if self.is_two_sided else unit_arms[self.units]
        return Observations(clusters, arms, no, ~no, no, no, values, neighbours=self.neighbours)


def count_sizes(unit_arms: UnitArms, sizes: Ints, mechanism: Mechanism) -> UnitSizes:
    blocks = mechanism.blocks
    of_blocks = np.bincount(blocks, sizes).astype(np.int64)[blocks], np.bincount(blocks)[blocks]
    kinds, counts = np.unique(np.array([unit_arms, sizes, *of_blocks]), axis=1, return_counts=True)
    return UnitSizes(kinds[0], kinds[1], kinds[2], kinds[3], counts, len(mechanism.shares))


def count_alarms(experiment: SoundExperiment, replicates: int) -> Counter[str]:
    """By check, and under `any`, the experiments that are not trusted."""
    alarms: Counter[str] = Counter()
    for replicate in range(replicates):
        invalid = [name for name, check in experiment.check(replicate).items() if check.invalid]
        alarms.update([*invalid, *["any"] * bool(invalid)])
    return alarms


def trust() -> str:
    spark, cases = ne.spark_session(engine="auto"), dict[str, list[Counter[str]]]()

    def add(
        name: str, graph: ne.Graph, units: Ints, shares: Mapping[str, float], scheme: str
    ) -> None:
        [whole], is_two_sided = graph.whole().collect(), isinstance(graph, TwoSidedGraph)
        if isinstance(graph, TwoSidedGraph):
            whole = whole.filter_edges(carries_influence(whole))
            units = graph.by_node(units, units.max() + 1)
        plan = Plan(dict(shares), scheme)
        experiment = SoundExperiment(graph.engine, whole, units, plan, is_two_sided=is_two_sided)
        cases.setdefault(name, []).append(count_alarms(experiment, REPLICATES))

    for name in GRAPHS:
        graph = ne.read_graph(spark, public(f"graphs/{name}"))
        labellings = {
            "The clusters of `design`": (ne.design(graph).clustering.labels, "blocked"),
            "Uneven ε-nets": (_labels_of(graph, method="epsnet", epsilon=2), "bernoulli"),
            "Node by node": (np.arange(graph.counts.nodes), "complete"),
        }
        for (setting, (labels, scheme)), shares in product(labellings.items(), SHARES.values()):
            add(f"{setting}, {scheme}", graph, labels, shares, scheme)
    market = ne.read_graph(spark, pages.DOCS.parent / "examples/market.csv", randomise="seller")
    for shares in SHARES.values():
        add(
            "The bundled marketplace, blocked",
            market,
            ne.design(market).clustering.labels,
            shares,
            "blocked",
        )
    cases["**All**"] = [alarms for found in cases.values() for alarms in found]
    header = "Design", "Experiments", "Distrusted", "Worst case", *(f"`{name}`" for name in CHECKS)
    return pages.table(header, [(name, *_summarise(found)) for name, found in cases.items()])


def _labels_of(graph: ne.Graph, **options: Any) -> Ints:
    return labels_of(graph, ne.cluster(graph, **options))


def _summarise(cases: list[Counter[str]]) -> list[str]:
    total, experiments = sum(cases, Counter()), REPLICATES * len(cases)
    worst = max(alarms["any"] for alarms in cases) / REPLICATES
    rates = [f"{total[name] / experiments:.2%}" for name in ("any", *CHECKS)]
    return [f"{experiments:,}", rates[0], f"{worst:.1%}", *rates[1:]]
