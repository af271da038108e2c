"""False findings and coverage through an experiment's life.

The simulations call the code that `analyze` estimates with. They leave out its `aa` check, which
only ever widens an interval.
"""

from collections.abc import Iterator, Sequence

import numpy as np

import netexp_spark as ne
from benchmarks import pages
from benchmarks.graphs import public
from benchmarks.rehearsals import neighbours_in
from netexp_spark.experiment.analysis.findings import Finding, with_adjusted_p_values
from netexp_spark.experiment.analysis.looks import share_between
from netexp_spark.experiment.analysis.segments import Segment, SegmentFinding, adjust_segments
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.estimation.sample import Population
from netexp_spark.experiment.estimation.trial import Question, Trial
from netexp_spark.experiment.estimators import corrected
from netexp_spark.experiment.plan.intervals import first_intervals, ramp
from netexp_spark.experiment.plan.mechanism import Mechanism, UnitAssignment
from netexp_spark.experiment.plan.plan import Plan
from netexp_spark.experiment.simulation.responses import Response
from netexp_spark.experiment.simulation.traits import traits_of
from netexp_spark.experiment.simulation.worlds import WORLDS, Situation
from netexp_spark.runtime.arrays import Flags, Floats
from netexp_spark.runtime.rows import take_rows

GRAPHS = ("email-enron.txt", "facebook.txt", "bitcoin-otc.csv.gz")
REPLICATES, SEGMENTS, LOOKS = 200, 10, 7
HALVES, TENTH = {"control": 0.5, "treatment": 0.5}, {"control": 0.9, "treatment": 0.1}
NULLS = [
    Response(name, (0, 0, 0))
    for name in WORLDS
    if "null" in name or name in ("revenue", "conversion")
]
# The two worlds that need more than a node's own neighbours are left to `launches.py`.
RESPONSES = NULLS + [
    Response(name, (0, 0.15, 0.15))
    for name, world in WORLDS.items()
    if "null" not in name and not world.needs
]
_SEGMENTED = AnalysisSettings(metric="y", segment="segment")

# For each response in one replicate: a false finding, the range's coverage, the interval's, the
# range's width and the squared error. NaN where there is no estimate.
Judged = Floats


class Experiment:
    """The clusters that `design` chooses for a share of the traffic, and outcomes on them."""

    def __init__(self, graph: ne.Graph, traffic: float = 1.0, *, ramped: bool = False) -> None:
        [whole], self.random = graph.whole().collect(), np.random.default_rng(0)
        plan = (
            ne.design(graph, layer="layer", traffic=(0, traffic))
            if traffic < 1
            else ne.design(graph)
        )
        labels = plan.clustering.labels
        taking_part = np.sort([row.cluster for row in plan.randomised.clusters.collect()])
        self.is_in = np.isin(labels, taking_part)
        self.units = np.where(self.is_in, np.searchsorted(taking_part, labels), len(taking_part))
        sizes = np.bincount(self.units[self.is_in])
        self.mechanism = Plan(TENTH if ramped else HALVES, "blocked").rehearse(sizes)
        if ramped:
            intervals = ramp(first_intervals(TENTH), TENTH, HALVES)
            self.mechanism = Mechanism.of_blocks(self.mechanism.blocks, HALVES, intervals)
        self.neighbours, self.degrees = neighbours_in(graph, self.units, len(sizes)), whole.degrees
        self.traits = traits_of(graph, 0, with_triangles=True)

    def draw(self, replicate: int) -> Floats:
        """Draw the arms, and return standard normal noise for each node, twice over."""
        self.arms = self.mechanism.draw(0, replicate)
        treated = np.append(self.arms, 0.0)  # those outside the traffic never are
        self.situation = Situation(
            treated[self.units], self.neighbours.shares @ treated, {}, self.traits, 0.75
        )
        return self.random.normal(size=(2, len(self.units)))

    def outcomes(self, noise: Floats) -> Floats:
        return np.column_stack([each.outcomes(self.situation, *noise) for each in RESPONSES])

    def part(self, among: Flags) -> "Part":
        return Part(self, among)


class Part:
    """The nodes that one estimate is about. Its truth is a launch to all of the graph."""

    def __init__(self, experiment: Experiment, among: Flags) -> None:
        self.experiment, self.rows = experiment, np.flatnonzero(among)
        near, count = take_rows(experiment.neighbours, self.rows), len(self.rows)
        self.population = Population(np.arange(count + 1), np.empty((count, 0)), near.homes, near)
        traits, zeros = (
            {name: values[among] for name, values in experiment.traits.items()},
            np.zeros(among.sum()),
        )
        situation = Situation(zeros, zeros, {}, traits, 0.75)
        self.truths = [each.total_effect(situation) / among.sum() for each in RESPONSES]

    def estimate(self, outcomes: Floats) -> list[Finding | None]:
        measured, mechanism = outcomes[self.rows], self.experiment.mechanism
        shift, assignment = measured.mean(axis=0), UnitAssignment(self.experiment.arms, mechanism)
        sample = self.population.under(assignment, measured - shift)
        fit = corrected.estimate(Trial.in_one_block(Question({}, mechanism.shares, shift), sample))
        launches = fit.results()[0] if fit else [None] * len(RESPONSES)
        return [
            Finding.of(("y", "treatment", "corrected"), each) if each else None for each in launches
        ]


def _judge(found: Finding | None, truth: float) -> list[float]:
    if found is None or found.launch is None:
        return [np.nan] * 5
    effect, (low, high) = found.effect.absolute, found.launch.range
    covered = low <= truth <= high, effect.low <= truth <= effect.high
    return [found.p_adjusted < 0.05, *covered, high - low, (effect.estimate - truth) ** 2]


def _once(part: Part, outcomes: Floats, spent: float = 1.0) -> Judged:
    found = [
        finding and with_adjusted_p_values([finding.at_level(0.05, spent)])[0]
        for finding in part.estimate(outcomes)
    ]
    return np.array(list(map(_judge, found, part.truths)))


def _plain(experiment: Experiment, share: float = 1.0) -> Iterator[Judged]:
    """With a share below 1, a trigger that is likelier at a higher degree picks the nodes."""
    chances = experiment.degrees**0.5 / np.mean(experiment.degrees**0.5) * share
    part = experiment.part((experiment.random.random(len(chances)) < chances) | (share == 1))
    for replicate in range(REPLICATES):
        yield _once(part, experiment.outcomes(experiment.draw(replicate)))


def _segmented(experiment: Experiment) -> Iterator[Judged]:
    """Segments follow the trait that neighbours share. Any of their tests is a finding."""
    trait = experiment.traits["trait"] + experiment.random.normal(size=len(experiment.units))
    values = np.argsort(np.argsort(trait)) * SEGMENTS // len(trait)
    parts = [experiment.part(values == value) for value in range(SEGMENTS)]
    for replicate in range(REPLICATES):
        outcomes = experiment.outcomes(experiment.draw(replicate))
        by_part, judged = [part.estimate(outcomes) for part in parts], []
        for at in range(len(RESPONSES)):
            family = [
                SegmentFinding(Segment("segment", str(value)), len(part.rows), finding)
                for value, (part, found) in enumerate(zip(parts, by_part, strict=True))
                if (finding := found[at])
            ]
            adjusted = adjust_segments(family, _SEGMENTED)
            rows = np.array(
                [_judge(own.finding, parts[int(own.segment.value)].truths[at]) for own in adjusted]
            )
            differs = any(own.p_differs is not None and own.p_differs < 0.05 for own in adjusted)
            judged.append([rows[:, 0].any() or differs, *rows[:, 1:].mean(axis=0)])
        yield np.array(judged)


def _looked_at(experiment: Experiment) -> Iterator[Judged]:
    """Half of the noise lasts, and half is each day's own. Coverage must hold at every look."""
    part, shares = experiment.part(experiment.is_in), share_between(LOOKS)
    for replicate in range(REPLICATES):
        lasting, looks = experiment.draw(replicate), []
        so_far = np.zeros(lasting.shape)
        for day in range(1, LOOKS + 1):
            so_far += experiment.random.normal(size=lasting.shape)
            looks.append(
                _once(
                    part,
                    experiment.outcomes((lasting + so_far / day**0.5) / 2**0.5),
                    shares[day - 1],
                )
            )
        by_look = np.array(looks)
        yield np.column_stack(
            (by_look[..., 0].max(0), by_look[..., 1:3].min(0), by_look[..., 3:].mean(0))
        )


def life_cycle() -> str:
    spark, cases = ne.spark_session(engine="auto"), dict[str, list[Judged]]()
    for name in GRAPHS:
        graph = ne.read_graph(spark, public(f"graphs/{name}"))
        whole = Experiment(graph)
        for setting, replicates in {
            "Plain": _plain(whole),
            "After a ramp from 10% to 50%": _plain(Experiment(graph, ramped=True)),
            "10% of the traffic": _plain(Experiment(graph, 0.1)),
            "A trigger": _plain(whole, 0.3),
            "Ten segments": _segmented(whole),
            "Seven looks": _looked_at(whole),
        }.items():
            cases.setdefault(setting, []).append(np.nanmean(list(replicates), axis=0))
    header = (
        "Setting",
        "False findings",
        "Range covers",
        "Interval covers",
        "Range's width",
        "RMSE",
        "Cases that miss",
    )
    return pages.table(header, [(setting, *_summarise(own)) for setting, own in cases.items()])


def _summarise(by_graph: Sequence[Judged]) -> list[str]:
    found = np.array(by_graph)
    false, effects = found[:, : len(NULLS), 0], found[:, len(NULLS) :]
    misses = [
        f"{GRAPHS[graph].partition('.')[0]} {response.model} ({value:.1%} {what})"
        for graph in range(len(found))
        for at, response in enumerate(RESPONSES)
        for what, value in [
            ("false", found[graph, at, 0]) if at < len(NULLS) else ("covered", found[graph, at, 1])
        ]
        if (value > 0.07 if at < len(NULLS) else value < 0.9)
    ]
    return [
        f"{false.mean():.1%} / {false.max():.1%}",
        *(f"{effects[..., at].mean():.1%} / {effects[..., at].min():.1%}" for at in (1, 2)),
        f"{np.median(effects[..., 3]):.2f}",
        f"{np.median(effects[..., 4] ** 0.5):.3f}",
        ", ".join(misses) or "none",
    ]
