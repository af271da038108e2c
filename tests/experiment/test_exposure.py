"""Exposure and its weights, against enumerating every assignment."""

import itertools
import math
from collections import Counter
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from netexp_spark.experiment.estimation.sample import Population
from netexp_spark.experiment.plan.mechanism import UnitAssignment
from netexp_spark.experiment.settings import parse_exposure
from tests.experiment.towns import fit_to, mechanism_of, neighbours_of
from tests.support import block_of, small_graphs

Q = Fraction(3, 4)


def arms_with(share):
    return {"control": 1 - share, "treatment": share}


def exposed_nodes(graph, arm_of, q=Q):
    return [
        n
        for n in range(len(graph))
        if sum(arm_of[m] == arm_of[n] for m in graph[n]) >= math.ceil(q * len(graph[n]))
    ]


def assignments(units, share):
    for unit_arms in itertools.product((0, 1), repeat=units):
        yield (
            np.array(unit_arms, np.int16),
            share ** sum(unit_arms) * (1 - share) ** (units - sum(unit_arms)),
        )


@pytest.mark.parametrize(("share", "expected"), [(0.5, (3 / 16, 3 / 16)), (0.3, (0.4459, 0.0459))])
def test_the_published_example(share, expected):
    neighbourhood = neighbours_of(block_of(nx.star_graph(6)), np.array([0, 0, 0, 1, 1, 2, 3]), 4, Q)
    mechanism = mechanism_of("bernoulli", np.ones(4, int), arms_with(share))
    assert neighbourhood.with_chances(mechanism, 0).chances[0] == pytest.approx(expected)


def test_the_fraction_is_not_rounded_up_through_floats():
    neighbourhood = neighbours_of(
        block_of(nx.star_graph(100)), np.arange(101), 101, parse_exposure(0.55)
    )
    assert neighbourhood.slack[0] == 45


@settings(max_examples=40)
@given(small_graphs(weighted=True), st.sampled_from([Fraction(1, 2), Q, Fraction(1)]))
def test_shares_exposure_pivots_and_chances_by_enumeration(graph, q):
    mechanism = mechanism_of("bernoulli", np.ones(4, int), arms_with(0.3))
    unit_of = np.arange(len(graph)) % 5  # the last unit is outside the experiment
    neighbourhood, expected = (
        neighbours_of(block_of(graph), unit_of, 4, q),
        np.zeros((len(graph), 2)),
    )

    def inside_and_exposed(unit_arms):
        return [
            node
            for node in exposed_nodes(graph, np.append(unit_arms, 0)[unit_of], q)
            if unit_of[node] < 4
        ]

    for unit_arms, chance in assignments(4, 0.3):
        arm_of, exposed = np.append(unit_arms, 0)[unit_of], inside_and_exposed(unit_arms)
        expected[exposed, arm_of[exposed]] += chance
        rows, pivots = neighbourhood.find_exposed(unit_arms)
        assert rows.tolist() == exposed
        for unit in range(4):
            after = inside_and_exposed(unit_arms ^ (np.arange(4) == unit))
            assert pivots[:, [unit]].toarray().ravel().tolist() == [
                unit_of[n] == unit or n not in after for n in exposed
            ]
        strength = dict(graph.degree(weight="weight"))
        shares = [
            sum(w * arm_of[m] for _, m, w in graph.edges(n, data="weight")) / strength[n]
            if strength[n]
            else arm_of[n]
            for n in range(len(graph))
        ]
        assert neighbourhood.treated_shares(unit_arms, mechanism)[:, 0] == pytest.approx(shares)
    assert neighbourhood.with_chances(mechanism, 0).chances[unit_of < 4] == pytest.approx(
        expected[unit_of < 4]
    )


def test_replayed_chances_match_every_complete_assignment():
    graph, unit_of = nx.gnm_random_graph(24, 40, seed=1), np.arange(24) % 6
    expected = np.zeros((24, 2))
    for treated in itertools.combinations(range(6), 2):
        arm_of = np.isin(unit_of, treated).astype(int)
        exposed = exposed_nodes(graph, arm_of)
        expected[exposed, arm_of[exposed]] += 1 / 15
    mechanism = mechanism_of("complete", np.ones(6, int), arms_with(1 / 3))
    assert neighbours_of(block_of(graph), unit_of, 6, Q).with_chances(
        mechanism, 0
    ).chances == pytest.approx(expected, abs=0.03)


def test_a_lottery_keeps_its_blocks_level_and_its_chances_exact():
    sizes = np.array([9, 1, 8, 2, 9, 1, 3])
    mechanism = mechanism_of("blocked", sizes, {"a": 1 / 3, "b": 2 / 3})
    replayed_arms = np.array([mechanism.draw(0, replicate) for replicate in range(6000)])
    assert replayed_arms.mean(axis=0) == pytest.approx([2 / 3] * 7, abs=0.02)
    assert Counter(replayed_arms[:, sizes > 7].sum(axis=1)) == {2: 6000}


def test_horvitz_thompson_is_unbiased_and_its_variance_is_an_upper_bound():
    graph = nx.connected_watts_strogatz_graph(36, 4, 0.2, seed=3)
    unit_of, potential = np.arange(36) // 4, np.random.default_rng(0).normal([2, 3], 1, (36, 2))
    mechanism = mechanism_of("bernoulli", np.ones(9, int), arms_with(0.4))
    neighbourhood = neighbours_of(block_of(graph), unit_of, 9, Q).with_chances(mechanism, 0)
    nodes = Population(np.arange(0, 37, 4), np.empty((36, 0)), unit_of, neighbourhood)
    truth, mean, variance, claimed = np.diff(potential.mean(axis=0)).item(), 0, 0, 0
    for unit_arms, chance in assignments(9, 0.4):
        arms, (rows, pivots) = unit_arms[unit_of], neighbourhood.find_exposed(unit_arms)
        outcomes, chances = potential[np.arange(36), arms], neighbourhood.chances[rows, arms[rows]]
        terms = outcomes[rows] / chances
        estimate, bound = (
            (terms * (2 * arms[rows] - 1)).sum() / 36,
            ((pivots.T @ terms / 36) ** 2).sum(),
        )
        mean, variance, claimed = (
            mean + chance * estimate,
            variance + chance * (estimate - truth) ** 2,
            claimed + chance * bound,
        )

        sample = nodes.under(UnitAssignment(unit_arms, mechanism), outcomes[:, None] - 7)
        plain, hajek = (
            fit_to(sample, name, shift=np.array([7.0])).effects().ravel()
            for name in ("horvitz_thompson", "hajek")
        )
        if np.isfinite(plain[0]):
            assert (plain[0], plain[1] ** 2) == pytest.approx((estimate, bound))
            means = [
                np.average(outcomes[rows], weights=(arms[rows] == arm) / chances) for arm in (0, 1)
            ]
            assert hajek[0] == pytest.approx(means[1] - means[0])
        else:
            assert min(np.bincount(unit_arms, minlength=2)) <= 3
    assert mean == pytest.approx(truth)
    assert variance <= claimed
