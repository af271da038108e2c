"""`corrected` without Spark: exact cases, and simulations in which outcomes follow the graph."""

import itertools
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from netexp_spark.experiment.estimation.inference import Interval
from netexp_spark.experiment.estimation.trial import Question, Trial
from netexp_spark.experiment.estimators import corrected
from netexp_spark.experiment.passes import add
from netexp_spark.experiment.plan.mechanism import Mechanism, UnitAssignment
from tests.experiment.towns import Experiment, fit_to, mechanism_of, towns
from tests.support import ON_EMBEDDED

pytestmark = ON_EMBEDDED

HALVES, TENTH, THREE = (0.5, 0.5), (0.9, 0.1), (0.5, 0.25, 0.25)


@pytest.mark.parametrize("clusters", [40, 900])
def test_without_noise_a_linear_effect_is_recovered_whatever_is_missing(clusters):
    """Some nodes are outside the experiment, and some have no outcome."""
    graph, nodes = towns(30, 60, weighted=True), np.arange(1800)
    unit_of = np.where(nodes % 17 == 0, clusters, nodes * clusters // 1800)
    mechanism = mechanism_of("blocked", np.ones(clusters, int), dict(enumerate(THREE)))
    experiment, unit_arms = Experiment(graph, unit_of, mechanism), mechanism.draw(0, 0)
    (z1, s1), (z2, s2) = experiment.exposure(unit_arms, 1), experiment.exposure(unit_arms, 2)
    base = 5 + np.log1p(experiment.degrees)
    outcomes = np.column_stack((base + z1 + 2 * s1 - z2 + 0.25 * s2, 2 + 0.5 * s1))
    rows = np.flatnonzero((unit_of < clusters) & (nodes % 5 > 0) & (experiment.degrees > 0))
    [first], [second] = experiment.launches(unit_arms, outcomes, rows=rows)
    assert (first.effect.absolute.estimate, second.effect.absolute.estimate) == pytest.approx(
        (3, -0.75), abs=1e-5
    )
    assert first.effect.control == pytest.approx(base[rows].mean())
    [ratio], _ = experiment.launches(unit_arms, outcomes, [[0, 1]], rows=rows)
    truth = (base[rows].mean() + 3) / 2.5 - base[rows].mean() / 2
    assert ratio.effect.absolute.estimate == pytest.approx(truth, abs=1e-5)


def test_blocks_of_nodes_give_the_fit_of_the_whole_and_residuals_hold_no_effect():
    experiment = Experiment.of(towns(30, 20), np.arange(600) // 20, chances=THREE)
    random, unit_arms = np.random.default_rng(0), experiment.mechanism.draw(0, 0)
    y = random.normal(size=(600, 2)) + sum(experiment.exposure(unit_arms, 1))[:, None]
    covariates = random.normal(size=(600, 1))
    nothing, some, rest, whole = (
        experiment.sample(unit_arms, y, covariates, rows)
        for rows in (*np.split(np.arange(600), [0, 200]), np.arange(600))
    )
    question = Question({}, experiment.mechanism.shares, np.zeros(2))
    in_blocks = corrected.estimate(
        Trial(question, lambda work: add(add(work(nothing), work(some)), work(rest)))
    )
    fit = fit_to(whole, "corrected")
    assert in_blocks.effects() == pytest.approx(fit.effects())
    left = fit_to(experiment.sample(unit_arms, fit.residuals(whole), covariates), "corrected")
    assert left.weighing.moments.slopes == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("metric", [[0], [0, 1]], ids=["plain", "ratio"])
def test_the_direct_effect_and_the_spillover_add_up_and_the_curve_ends_at_them(metric):
    experiment = Experiment.of(towns(60, 20), np.arange(1200) // 20, chances=THREE)
    unit_arms, random = experiment.mechanism.draw(0, 0), np.random.default_rng(0)
    z, share = experiment.exposure(unit_arms, 1)
    y = 9 + np.column_stack((z + np.sqrt(share), share)) + random.normal(size=(1200, 2))
    fit = fit_to(experiment.sample(unit_arms, y), "corrected", metrics=[metric])
    direct, spillover = (part.effects() for part in fit.parts().values())
    assert direct[0] + spillover[0] == pytest.approx(fit.effects()[0])
    untreated, treated = fit.learnt().effects
    assert untreated[0, :2] == pytest.approx(0, abs=1e-12)
    assert treated[0] == pytest.approx(direct) and treated[-1] == pytest.approx(fit.effects())


@pytest.mark.parametrize(("scale", "level"), [(1e-9, 0), (-1e6, 0), (1, 1e3)])
def test_the_units_of_a_metric_do_not_matter(scale, level):
    experiment = Experiment.of(towns(30, 20), np.arange(600) // 20)
    unit_arms = experiment.mechanism.draw(0, 0)
    y = experiment.exposure(unit_arms, 1)[1] + np.random.default_rng(0).normal(size=600)
    [[plain, moved]] = experiment.launches(
        unit_arms, np.column_stack((y, scale * y + level)), [[0], [1]]
    )
    assert sorted(np.divide(moved.range, scale)) == pytest.approx(plain.range, rel=1e-5)


def test_a_slope_that_the_data_cannot_tell_does_no_harm():
    """One covariate is the same throughout a cluster, and the other repeats it."""
    experiment = Experiment.of(towns(30, 20), np.arange(600) // 20)
    random, unit_arms = np.random.default_rng(0), experiment.mechanism.draw(0, 0)
    y, once = random.normal(size=(600, 1)), np.repeat(random.normal(size=(30, 1)), 20, axis=0)
    found, twice = (
        experiment.launches(unit_arms, y, covariates=given)[0][0].effect.absolute
        for given in (once, np.hstack((once, 1000 * once)))
    )
    assert (twice.estimate, twice.margin) == pytest.approx((found.estimate, found.margin), 1e-4)


def test_without_leakage_nothing_leaks_and_without_random_leakage_there_is_no_estimate():
    graph = nx.disjoint_union_all([nx.path_graph(10)] * 12)
    y, unit_of = np.random.default_rng(0).normal(size=(120, 1)), np.arange(120) // 10
    apart = Experiment.of(graph, unit_of)
    unit_arms = apart.mechanism.draw(0, 0)
    [[launch]] = apart.launches(unit_arms, y)
    assert (launch.leaked, launch.leak_test.p_value) == (0, 1)
    assert launch.range == (launch.effect.absolute.low, launch.effect.absolute.high)
    assert set(fit_to(apart.sample(unit_arms, y), "corrected").parts().values()) == {None}

    # Each cluster now touches only the other of its pair, whose arm its own decides.
    graph.add_edges_from((10 * apart.mechanism.members.reshape(-1, 2)).tolist())
    paired = Experiment.of(graph, unit_of)
    assert fit_to(paired.sample(unit_arms, y), "corrected") is None


def test_arms_of_zeros_and_a_constant_ratio_show_no_effect():
    experiment = Experiment.of(towns(30, 20), np.arange(600) // 20, chances=THREE)
    unit_arms = experiment.mechanism.draw(0, 0)
    converted = experiment.exposure(unit_arms, 1)[0]
    visits = 1 + np.random.default_rng(0).random(600)
    outcomes = np.column_stack((converted, 0.1 * visits, visits))
    sample = experiment.sample(unit_arms, outcomes - outcomes.mean(0))
    for metric in ([0], [1, 2]):
        [launch] = fit_to(sample, "corrected", shift=outcomes.mean(0), metrics=[metric]).results()[
            1
        ]
        for part in (launch.effect.absolute, launch.leak_test):
            assert (part.estimate, part.std_error, part.p_value) == (0, 0, 1)


CASES = {
    "blocked": {},
    "bernoulli": {"scheme": "bernoulli"},
    "complete": {"scheme": "complete"},
    "10/90": {"chances": TENTH},
    "three arms": {"chances": THREE},
    "weights": {"weighted": True},
    "covariate": {"covariate": True},
    "ratio": {"ratio": True},
    "missing": {"missing": True},
    "node by node": {"alone": 1, "scheme": "bernoulli"},
    "two-level": {"alone": 0.5},
    "all at once": dict.fromkeys(("weighted", "covariate", "ratio", "missing"), True)
    | {"chances": THREE},
}


def simulated(
    replicates,
    *,
    scheme="blocked",
    chances=HALVES,
    weighted=False,
    covariate=False,
    ratio=False,
    missing=False,
    alone=0,
):
    """Launches for two metrics that follow the graph: one with no effect, and one with a truth."""
    graph, nodes = towns(100, 24, seed=5, weighted=weighted), np.arange(2400)
    labels = np.where(nodes < alone * 2400, nodes + 100, nodes // 24)
    experiment = Experiment.of(graph, np.unique(labels, return_inverse=True)[1], scheme, chances)
    if alone == 0.5:  # the single nodes are drawn independently
        blocks = np.where(np.arange(experiment.units) < 50, experiment.mechanism.blocks, -1)
        blocks[50:] -= np.arange(experiment.units - 50)
        experiment = replace(
            experiment, mechanism=Mechanism.of_blocks(blocks, dict(enumerate(chances)))
        )
    triangles = np.array(list(nx.triangles(graph).values()))
    place = np.sqrt(experiment.degrees) / 2 + np.log1p(triangles) / 2
    random = np.random.default_rng(1)
    rows = np.flatnonzero(random.random(2400) > missing * 0.6 / place.clip(1))
    mean = 10 + place[rows].mean()
    linked = np.mean(experiment.degrees[rows] > 0)
    truth = (mean + 0.5 + linked) / (3 + linked / 10) - mean / 3 if ratio else 0.5 + linked
    found, habit = [], random.normal(size=2400)
    population = experiment.population(habit[:, None] if covariate else None, rows)
    for replicate in range(replicates):
        unit_arms, (noise, other) = (
            experiment.mechanism.draw(1, replicate),
            random.normal(size=(2, 2400)),
        )
        z, share = experiment.exposure(unit_arms, 1)
        share *= experiment.degrees > 0
        quiet, visits = 10 + place + habit + noise / 2, 3 + other / 3
        rival = experiment.exposure(unit_arms, 2)[1]
        outcomes = np.column_stack(
            (quiet, quiet + z / 2 + share - rival, visits, visits + share / 10)
        )
        sample = population.under(UnitAssignment(unit_arms, experiment.mechanism), outcomes[rows])
        metrics = [[0, 2], [1, 3]] if ratio else [[0], [1]]
        found.append(fit_to(sample, "corrected", metrics=metrics).results()[0])
    return *zip(*found, strict=True), truth


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_by_simulation_it_is_unbiased_and_honest_but_not_wasteful(name):
    quiet, moved, truth = simulated(200, **CASES[name])
    assert np.mean([launch.effect.absolute.p_value < 0.05 for launch in quiet]) <= 0.07
    assert np.mean([launch.leak_test.p_value < 0.05 for launch in quiet]) <= 0.07
    assert np.mean([launch.leak_test.p_value < 0.05 for launch in moved]) >= 0.25
    wholes = [launch.effect.absolute for launch in moved]
    estimates, margins, errors = np.array([(w.estimate, w.margin, w.std_error) for w in wholes]).T
    assert abs(estimates.mean() - truth) < 0.25 * estimates.std()
    assert np.mean(abs(estimates - truth) <= margins) >= 0.93
    assert errors.mean() < 1.35 * estimates.std()


def test_a_covariate_narrows_the_interval():
    plain, adjusted = (
        np.mean([launch.effect.absolute.margin for launch in simulated(20, covariate=given)[1]])
        for given in (False, True)
    )
    assert adjusted < 0.75 * plain


def false_findings(dense_clusters, chances):
    """Of `corrected` and `linear`, when the outcome is triangles and one community has most."""
    graph = towns(80, 20, seed=2)
    graph.add_edges_from(nx.gnp_random_graph(20 * dense_clusters, 0.5, seed=0).edges)
    experiment = Experiment.of(graph, np.arange(1600) // 20, chances=chances)
    y, mechanism = (
        np.array(list(nx.triangles(graph).values()), float)[:, None],
        experiment.mechanism,
    )
    nodes, found = experiment.population(), []
    for replicate in range(250):
        sample = nodes.under(UnitAssignment(mechanism.draw(0, replicate), mechanism), y)
        effects = (fit_to(sample, name).effects() for name in ("corrected", "linear"))
        found.append([Interval(*each.ravel()).p_value for each in effects])
    return (np.array(found) < 0.05).mean(axis=0)


@pytest.mark.slow
def test_a_dense_community_over_a_few_clusters_fools_linear_but_not_corrected():
    """Five clusters are the worst case: they all get one arm in 1 assignment of 16."""
    cases = itertools.product((3, 5, 7), (HALVES, TENTH))
    ours, linear = np.array([false_findings(*case) for case in cases]).T
    assert ours.mean() <= 0.05 and ours.max() <= 0.1 < linear.mean()
