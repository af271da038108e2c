"""The two-sided `corrected`, against plain linear algebra over every assignment of a tiny graph."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.sparse import csr_array

from netexp_spark.experiment.estimation.inference import size_over_margin
from netexp_spark.experiment.estimation.sample import Population
from netexp_spark.experiment.estimation.shapes import SHAPES, sum_seen_shares
from netexp_spark.experiment.estimation.two_sided_sums import TwoSidedRegressors
from netexp_spark.experiment.exposure.neighbours import Neighbours
from netexp_spark.experiment.plan.mechanism import UnitAssignment
from tests.experiment.towns import fit_to, mechanism_of
from tests.support import ON_EMBEDDED

pytestmark = ON_EMBEDDED

UNITS, USERS = 10, 60
RANDOM = np.random.default_rng(0)
LINKS = (
    RANDOM.multinomial(3, RANDOM.dirichlet([0.3] * UNITS, USERS))
    + np.eye(UNITS)[np.arange(USERS) % UNITS]
)
SHARES = LINKS / LINKS.sum(axis=1, keepdims=True)
DEGREES = (LINKS > 0).sum(axis=1)
# Users who share items are alike, so their noise is far from independent.
UNTREATED = RANDOM.normal(size=USERS) + 2 * SHARES @ RANDOM.normal(size=UNITS) + DEGREES


def users_of(shares=SHARES):
    with_outside = csr_array(np.column_stack((shares, 1 - shares.sum(axis=1))))
    neighbours = Neighbours(None, csr_array((LINKS > 0) * 1), with_outside, None, None)
    return Population(np.arange(USERS + 1), np.empty((USERS, 0)), None, neighbours)


def fit_of(users, mechanism, unit_arms, *outcomes, metrics=None):
    sample = users.under(UnitAssignment(unit_arms, mechanism), np.column_stack(outcomes))
    return fit_to(sample, "corrected", metrics=metrics)


def every_assignment(scheme):
    mechanism = mechanism_of(scheme, np.arange(UNITS), {"a": 0.5, "b": 0.5})
    every = np.array(list(product((0, 1), repeat=UNITS)), np.int16)
    treated = every @ np.eye(mechanism.blocks.max() + 1)[mechanism.blocks]
    is_possible = (2 * treated == np.bincount(mechanism.blocks)).all(axis=1)
    return mechanism, every if scheme == "bernoulli" else every[is_possible]


@pytest.mark.parametrize("scheme", ["bernoulli", "blocked", "complete"])
def test_the_estimate_its_spread_and_its_test_over_every_assignment(scheme):
    mechanism, every = every_assignment(scheme)
    users, exposures = users_of(), (every - 0.5) @ SHARES.T
    regressors = TwoSidedRegressors.of(users, mechanism)
    if scheme != "bernoulli":
        floor = 0.5 * (SHARES**2).sum(axis=1)
        assert 1 / regressors.weights == pytest.approx(np.maximum(4 * exposures.var(axis=0), floor))
    residual = np.eye(USERS) - regressors.features @ np.linalg.pinv(regressors.features)
    instruments = exposures * regressors.weights @ residual
    tops, bottoms = instruments @ UNTREATED, (instruments * exposures).sum(axis=1)
    assert tops.mean() == pytest.approx(0, abs=1e-9)
    found = []
    for unit_arms, top, bottom in zip(every, tops, bottoms, strict=True):
        fit = fit_of(users, mechanism, unit_arms, UNTREATED + 2 * SHARES @ unit_arms)
        assert (fit is not None) == (2 <= unit_arms.sum() <= UNITS - 2)
        if fit:
            estimate, *rest = fit.effects()
            assert estimate.item() == pytest.approx(2 + top / bottom)
            found.append(size_over_margin(np.array([estimate - 2, *rest])) > 1)
            spread = fit_of(users, mechanism, unit_arms, UNTREATED).spreads().item()
            assert spread * abs(bottom) == pytest.approx(tops.std())
    assert np.mean(found) <= 0.05


def test_several_arms_a_ratio_and_items_outside_are_exact_on_straight_lines():
    mechanism = mechanism_of("bernoulli", np.arange(9), {"a": 0.5, "b": 0.25, "c": 0.25})
    unit_arms, inside = np.array([0, 1, 2, 0, 1, 2, 0, 0, 1], np.int16), SHARES[:, :9]
    b, c = (inside @ (unit_arms == arm) for arm in (1, 2))
    top, bottom = 10 + 2 * b - 4 * c, 5 + b
    fit = fit_of(users_of(inside), mechanism, unit_arms, top, bottom, metrics=((0, 1),))
    assert fit.effects()[0, :, 0] == pytest.approx([12 / 6 - 2, 6 / 5 - 2], abs=1e-9)
    assert fit.untreated == pytest.approx([10, 5])


@pytest.mark.parametrize(("inside", "spread", "p"), [(1, 0.6, 0.5), (1, 9, 0.1), (0.3, 4, 0.5)])
def test_the_share_seen_under_each_shape_is_the_integral(inside, spread, p):
    share, variance = stats.beta(p * spread, (1 - p) * spread), inside**2 / (spread + 1)
    [found] = sum_seen_shares(np.array([inside]), np.array([variance]), np.array([p])) / inside
    for seen, shape in zip(found, SHAPES.values(), strict=True):
        covariance = share.expect(
            lambda x, shape=shape: sum(f * (inside * x) ** n for n, f in shape.items()) * (x - p)
        )
        assert seen == pytest.approx(covariance / (inside * share.var()), rel=1e-5)
