"""`corrected` without Spark: against its definition, by enumeration, and by simulation."""

import itertools
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.stats import norm, t

from netexp_spark.experiment.estimation.corrected_fit import CorrectedFit
from netexp_spark.experiment.estimation.inference import Interval
from netexp_spark.experiment.plan.mechanism import Mechanism, UnitAssignment
from tests.experiment.towns import Experiment, fit_to, mechanism_of, towns

HALVES, TENTH, THREE = (0.5, 0.5), (0.9, 0.1), (0.5, 0.25, 0.25)


def every_deal(mechanism):
    """Equally likely assignments: every order of every block, at each of 12 offsets."""
    blocks = []
    for members in np.split(mechanism.members, mechanism.starts[1:-1]):
        blocks.append(
            [
                {
                    unit: np.searchsorted(
                        np.cumsum(mechanism.shares), (place + offset) / len(members), "right"
                    )
                    for place, unit in enumerate(order)
                }
                for order in itertools.permutations(members)
                for offset in (np.arange(12) + 0.5) / 12
            ]
        )
    for choice in itertools.product(*blocks):
        arms = {unit: arm for block in choice for unit, arm in block.items()}
        yield np.array([arms[unit] for unit in range(len(arms))], np.int16)


@pytest.mark.parametrize(
    ("scheme", "chances", "units"),
    [
        ("bernoulli", (0.75, 0.25), 3),
        ("blocked", HALVES, 4),
        ("blocked", (2 / 3, 1 / 3), 5),  # the last block is short
        ("complete", HALVES, 5),  # the count is not fixed
        ("blocked", THREE, 4),
    ],
)
def test_by_enumeration_foreign_exposure_is_random_and_leakage_is_what_is_missed(
    scheme, chances, units
):
    graph = towns(1, 18, weighted=True)
    unit_of = np.arange(18) % (units + 1)
    mechanism = mechanism_of(scheme, np.ones(units, int), dict(enumerate(chances)))
    experiment = Experiment(graph, unit_of, mechanism)
    rows = experiment.inside
    foreign = experiment.regressors().foreign
    replayed_arms = list(every_deal(mechanism))
    node_arms = np.array([unit_arms[unit_of[rows]] for unit_arms in replayed_arms])
    u = np.array([foreign.under(unit_arms, mechanism.shares) for unit_arms in replayed_arms])
    shares = np.array([experiment.exposure(unit_arms, 1)[1][rows] for unit_arms in replayed_arms])

    def mean_in(arm, values):
        return (values * (node_arms == arm)).sum(axis=0) / (node_arms == arm).sum(axis=0)

    for arm, other in itertools.product(range(len(chances)), range(len(chances) - 1)):
        assert mean_in(arm, u[:, :, other]) == pytest.approx(0, abs=1e-12)
    assert 1 - (mean_in(1, shares) - mean_in(0, shares)) == pytest.approx(foreign.leakage)


def by_definition(experiment, unit_arms, y, covariates, arm):
    """With dense matrices, refitting without each cluster and searching for the margin."""
    chances, unit_of, units = experiment.mechanism.shares, experiment.unit_of, experiment.units
    foreign = experiment.regressors().foreign
    c, k, arms = foreign.shares.toarray(), foreign.weights, np.eye(len(chances))
    surprises = (arms[unit_arms] - chances)[:, 1:]
    w = np.column_stack((foreign.leakage, np.log1p(experiment.degrees), covariates))
    means = np.array([covariates[unit_of == unit].mean(axis=0) for unit in unit_of])
    shared = np.column_stack((experiment.degrees, means))
    per_arm = np.column_stack((np.ones(len(y)), w - w.mean(axis=0)))
    x = np.column_stack(
        [
            *(per_arm * z[:, None] for z in arms[unit_arms[unit_of]].T),
            shared - shared.mean(0),
            c @ surprises,
        ]
    )
    others, both = len(chances) - 1, np.column_stack((x, y))
    equations = np.array(
        [
            np.vstack(
                (
                    x[unit_of == g, :-others].T @ both[unit_of == g],
                    np.outer(surprises[g], (k * c[:, g]) @ both),
                )
            )
            for g in range(units)
        ]
    )
    contrast = np.zeros(x.shape[1])
    contrast[[0, arm * per_arm.shape[1], arm - 1 - others]] = -1, 1, foreign.leakage.mean()

    def solve(summed):
        return np.linalg.solve(summed[:, :-1], summed[:, -1])

    total = equations.sum(axis=0)
    beta, inverse = solve(total), np.linalg.inv(total[:, :-1])
    moves = np.array([solve(total - part) - beta for part in equations])
    changes, b = moves @ contrast, contrast @ inverse
    spreads = np.bincount(unit_of, (x[:, :-others] @ b[:-others]) ** 2)
    spreads += (surprises @ b[-others:]) ** 2 * ((k[:, None] * c) ** 2).sum(axis=0)
    df = spreads.sum() ** 2 / (spreads**2).sum()
    jackknife = t.ppf(0.975, df) * np.sqrt((units - 1) / units * (changes**2).sum())

    arm_covariance = np.diag(chances) - np.outer(chances, chances)
    noise = np.zeros((x.shape[1],) * 2)
    noise[:-others, :-others] = x[:, :-others].T @ x[:, :-others]
    noise[-others:, -others:] = arm_covariance[1:, 1:] * ((k[:, None] * c) ** 2).sum()
    direction = sum(way / (contrast @ way) / 2 for way in (changes @ moves, inverse @ noise @ b))
    blocks = experiment.mechanism.blocks
    correlation = (blocks[:, None] == blocks) * experiment.mechanism.correlations(np.arange(units))
    np.fill_diagonal(correlation, 1)

    def excess(step):
        residuals = y - x @ (beta + step * direction)
        scores = np.outer(np.bincount(unit_of, residuals), b[:: per_arm.shape[1]][: len(chances)])
        scores += np.outer((k * residuals) @ c, (arms - chances)[:, 1:] @ b[-others:])
        variance = (scores.T @ correlation @ scores * arm_covariance).sum()
        return abs(step) - norm.ppf(0.975) * np.sqrt(variance)

    randomised = max(abs(brentq(excess, 0, far)) for far in (-1e3, 1e3))
    return contrast @ beta, df, jackknife, randomised


@settings(max_examples=25)
@given(
    st.integers(0, 999),
    st.sampled_from(["blocked", "complete", "bernoulli"]),
    st.sampled_from([HALVES, (0.75, 0.25), THREE]),
)
def test_the_estimate_and_its_margin_equal_their_definitions(seed, scheme, chances):
    graph, random = towns(62, 8, seed, weighted=True), np.random.default_rng(seed)
    experiment = Experiment.of(graph, np.arange(496) // 8, scheme, chances)
    unit_arms, covariates = experiment.mechanism.draw(seed, 0), random.normal(3, 1, (496, 1))
    y = np.sqrt(experiment.degrees) + experiment.exposure(unit_arms, 1)[1] + random.normal(size=496)
    launches = experiment.launches(unit_arms, y[:, None], covariates=covariates)
    for arm, [launch] in enumerate(launches, 1):
        estimate, df, *margins = by_definition(experiment, unit_arms, y, covariates, arm)
        found = launch.effect.absolute
        assert (found.estimate, found.df, found.margin) == pytest.approx(
            (estimate, df, max(margins)), rel=1e-4, abs=1e-5
        )
        assert launch.seen.estimate + launch.leaked.estimate == pytest.approx(found.estimate)
        assert launch.range[0] <= found.low < found.high <= launch.range[1]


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
    rows = experiment.inside[experiment.inside % 5 > 0]
    [first], [second] = experiment.launches(unit_arms, outcomes, rows=rows)
    assert (first.effect.absolute.estimate, second.effect.absolute.estimate) == pytest.approx(
        (3, -0.75), abs=1e-5
    )
    assert first.effect.control == pytest.approx(base[rows].mean())
    [ratio], _ = experiment.launches(unit_arms, outcomes, [[0, 1]], rows=rows)
    truth = (base[rows].mean() + 3) / 2.5 - base[rows].mean() / 2
    assert ratio.effect.absolute.estimate == pytest.approx(truth, abs=1e-5)


def test_sums_of_parts_are_the_sums_of_the_whole_and_residuals_hold_no_effect():
    experiment = Experiment.of(towns(30, 20), np.arange(600) // 20, chances=THREE)
    random, mechanism = np.random.default_rng(0), experiment.mechanism
    y, covariates, unit_arms = (
        random.normal(size=(600, 2)),
        random.normal(size=(600, 1)),
        mechanism.draw(0, 0),
    )

    def sums_of(rows, outcomes):
        return experiment.regressors(covariates, rows).sums(outcomes[rows], unit_arms, mechanism)

    nothing, some, rest = (sums_of(rows, y) for rows in np.split(np.arange(600), [0, 200]))
    assert (nothing + some + rest).rows == pytest.approx(sums_of(np.arange(600), y).rows)
    sample = experiment.sample(unit_arms, y, covariates)
    residuals = fit_to(sample, "corrected").residuals(sample)
    assert CorrectedFit(sums_of(np.arange(600), residuals)).coefficients == pytest.approx(
        0, abs=1e-5
    )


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
    assert (launch.leaked.estimate, launch.leaked.p_value) == (0, 1)
    assert launch.range == (launch.effect.absolute.low, launch.effect.absolute.high)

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
        for part in (launch.effect.absolute, launch.leaked):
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
    truth = (mean + 1.5) / 3.1 - mean / 3 if ratio else 1.5
    found = []
    for replicate in range(replicates):
        unit_arms, (habit, noise, other) = (
            experiment.mechanism.draw(1, replicate),
            random.normal(size=(3, 2400)),
        )
        z, share = experiment.exposure(unit_arms, 1)
        quiet, visits = 10 + place + habit + noise / 2, 3 + other / 3
        rival = experiment.exposure(unit_arms, 2)[1]
        outcomes = np.column_stack(
            (quiet, quiet + z / 2 + share - rival, visits, visits + share / 10)
        )
        found.append(
            experiment.launches(
                unit_arms,
                outcomes,
                [[0, 2], [1, 3]] if ratio else [[0], [1]],
                covariates=habit[:, None] if covariate else None,
                rows=rows,
            )[0]
        )
    return *zip(*found, strict=True), truth


@pytest.mark.parametrize("name", CASES)
def test_by_simulation_it_is_unbiased_and_honest_but_not_wasteful(name):
    quiet, moved, truth = simulated(400, **CASES[name])
    assert np.mean([launch.effect.absolute.p_value < 0.05 for launch in quiet]) <= 0.07
    assert np.mean([launch.leaked.p_value < 0.05 for launch in quiet]) <= 0.07
    assert np.mean([launch.leaked.p_value < 0.05 for launch in moved]) >= 0.25
    estimates, margins = np.array(
        [(launch.effect.absolute.estimate, launch.effect.absolute.margin) for launch in moved]
    ).T
    assert abs(estimates.mean() - truth) < 0.25 * estimates.std()
    assert np.mean(abs(estimates - truth) <= margins) >= 0.93
    assert margins.mean() < 1.35 * 1.96 * estimates.std()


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
    for replicate in range(400):
        sample = nodes.under(UnitAssignment(mechanism.draw(0, replicate), mechanism), y)
        effects = (fit_to(sample, name).effects() for name in ("corrected", "linear"))
        found.append([Interval(*each.ravel()).p_value for each in effects])
    return (np.array(found) < 0.05).mean(axis=0)


def test_a_dense_community_over_a_few_clusters_fools_linear_but_not_corrected():
    """Five clusters are the worst case: they all get one arm in 1 assignment of 16."""
    cases = itertools.product((3, 5, 7), (HALVES, TENTH))
    ours, linear = np.array([false_findings(*case) for case in cases]).T
    assert ours.mean() <= 0.05 and ours.max() <= 0.1 < linear.mean()
