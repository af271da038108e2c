"""Hourly counts on a graph, and switchbacks whose effect is laid over each node's own hours."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.signal import lfilter

import netexp_spark as ne
from benchmarks.graphs import public
from netexp_spark.engine.frames import to_driver
from netexp_spark.experiment.assignment.assignment import Assignment
from netexp_spark.experiment.estimation.lags import Switchback
from netexp_spark.experiment.estimation.rehearsal import build_up
from netexp_spark.experiment.estimation.sample import Population, Sample
from netexp_spark.experiment.estimation.trial import Question, Trial
from netexp_spark.experiment.spells import group_nodes
from netexp_spark.runtime.arrays import Floats
from netexp_spark.runtime.remembering import recall

START, END, WEEK, HOURS = "2020-10-08", "2020-10-29", 168, 504


class World(NamedTuple):
    """Half of the effect is direct, and all of it is in proportion to a node's count."""

    lift: float
    half_life: float  # in periods
    power: float = 1.0  # of the treated share of the neighbours


@dataclass(frozen=True)
class City:
    graph: ne.Graph  # whose ids count from 0
    steps: sparse.csr_matrix  # from each node to its neighbours, in shares
    before: Floats  # nodes × the hours of one week
    counts: Floats  # nodes × the hours of the experiment

    @classmethod
    def of(
        cls, edges: pd.DataFrame, nodes: int, count: Callable[[sparse.csr_matrix], Floats]
    ) -> "City":
        arcs = sparse.csr_matrix((np.ones(len(edges)), (edges.src, edges.dst)), (nodes, nodes))
        arcs = (arcs + arcs.T).sign()
        steps = sparse.csr_matrix(arcs.multiply(1 / arcs.sum(axis=1)))
        counts = count(steps)
        graph = ne.Graph.from_edges(edges[["src", "dst"]])
        return cls(graph, steps, counts[:, :WEEK], counts[:, WEEK : WEEK + HOURS])

    def cluster(self, count: int) -> pd.DataFrame:
        if count == 1:
            return pd.DataFrame({"id": range(len(self.counts)), "cluster": 0})
        return (
            to_driver(ne.cluster(self.graph, k=count))
            .to_pandas()
            .sort_values("id", ignore_index=True)
        )


def buses() -> City:
    links = pd.read_csv(public("panels/montevideo-links.csv"))
    rows = pd.read_csv(public("panels/montevideo-boardings.csv.gz"), parse_dates=["hour"])
    stops, counts = np.unique(links), np.zeros((links.stack().nunique(), 31 * 24))
    hours = (rows.hour - pd.Timestamp("2020-10-01")) // pd.Timedelta(hours=1)
    counts[np.searchsorted(stops, rows.stop), hours] = rows.boardings
    edges = pd.DataFrame(np.searchsorted(stops, links), columns=["src", "dst"])
    return City.of(edges, len(stops), lambda _: counts)


def market(seed: int = 1, xi: float = 0.2, shock: float = 0.15) -> City:
    sizes: dict[str, Any] = {"size": 1000, "min_community": 20, "max_community": 120}
    made = ne.generate_abcd(ne.spark_session(engine="embedded"), xi=xi, seed=seed, **sizes)
    edges = to_driver(made.edges).to_pandas() - 1
    return City.of(edges, 1000, lambda steps: _make_counts(steps, seed - 1, shock))


def _make_counts(steps: sparse.csr_matrix, seed: int, shock: float) -> Floats:
    """Hubs are busier. Shocks last for a day or so: one for all, and one that neighbours share."""
    random, hours, nodes = np.random.default_rng(seed), np.arange(WEEK + HOURS), steps.shape[0]
    shocks = lfilter([0.28], [1, -0.96], random.normal(size=(nodes + 1, len(hours))))
    local = steps @ (steps @ shocks[1:])
    level = np.sqrt(np.diff(steps.indptr) / 8) * random.lognormal(0, 0.5, nodes)
    season = (1.1 + np.sin(2 * np.pi * hours / 24)) * np.where(hours // 24 % 7 > 4, 1.3, 1)
    moods = np.exp(0.1 * shocks[0] + shock * local / local.std())
    return random.poisson(level[:, None] * season * moods).astype(float)


class Switching:
    """One design, drawn again and again, and the code that `analyze` estimates it with."""

    def __init__(self, city: City, clusters: pd.DataFrame, hours: int) -> None:
        self.city, self.hours, self.homes = city, hours, clusters.cluster.to_numpy()
        self.table = ne.assign(clusters, salt="x", switch_every=f"{hours}h", start=START, end=END)
        made = recall(self.table, Assignment)
        assert made is not None
        labels, self.schedule = made.plan.schedule
        self.places = np.argsort(labels.to_numpy())[self.homes]
        periods = range(HOURS // hours)
        grouped, groups = group_nodes(
            made.nodes, labels, self.schedule.blocks, city.graph, len(periods)
        )
        self._switchback = Switchback(self.schedule, groups, periods)
        group_of = to_driver(grouped).to_pandas().sort_values("id").group.to_numpy()
        self._adding = sparse.csr_matrix((np.ones(len(group_of)), (group_of, range(len(group_of)))))
        self._near = city.steps @ np.eye(len(labels))[self.places]
        # Clusters respond from half as much as the mean to half as much again.
        keen = 1 + 0.5 * np.sin(self.homes * 2.0)
        self._keen = (keen * city.counts.T).T * city.counts.sum() / (keen @ city.counts).sum()
        self.control = float(city.counts.sum(axis=1).mean())

    def draw(self, number: int) -> None:
        self.drawn = self.schedule.replay(np.random.default_rng([7, number]))

    def gain(self, half_life: float, power: float = 1.0) -> Floats:
        """Nodes × hours, for a lift of 1."""
        shown = build_up(np.repeat(self.drawn.treated, self.hours, axis=1), half_life * self.hours)
        near = self._near @ shown
        return self._keen * (shown[self.places] + (near if power == 1 else abs(near) ** power)) / 2

    def observe(self, worlds: Sequence[World]) -> Trial:
        def add_up(by_node: Floats) -> Floats:
            return (self._adding @ by_node).reshape(-1, self.hours).sum(axis=1)

        gains = {shape: add_up(self.gain(*shape)) for shape in {world[1:] for world in worlds}}
        base, spells = add_up(self.city.counts), np.arange(self._switchback.spells)
        outcomes = np.column_stack([base + world.lift * gains[world[1:]] for world in worlds])
        population = Population(spells, np.zeros((len(spells), 0)), spells=spells)
        switchback = replace(self._switchback, schedule=self.drawn)
        question = Question({}, np.full(2, 0.5), np.zeros(len(worlds)), switchback=switchback)
        return Trial.in_one_block(question, Sample(population, outcomes, None))
