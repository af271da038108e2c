"""Features that are collinear, or that few nodes have, cost neither digits nor precision."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from netexp_spark.experiment.estimation.corrected import Corrected
from netexp_spark.experiment.estimation.corrected_fit import CorrectedFit
from tests.experiment.towns import Experiment, towns
from tests.support import ON_EMBEDDED

pytestmark = ON_EMBEDDED

NODES = np.arange(600)
GRAPHS = {
    "towns": lambda: towns(30, 20),
    "ring": lambda: nx.cycle_graph(600),
    "directed path": lambda: nx.path_graph(600, nx.DiGraph),
    "directed tree": lambda: nx.DiGraph([(node, (node - 1) // 2) for node in range(1, 600)]),
}


def effects_of(sums):
    return Corrected(CorrectedFit(sums), np.array([[0]]), np.zeros(1)).effects().ravel()


@pytest.mark.parametrize("size", [1, 20], ids=["node by node", "clustered"])
@pytest.mark.parametrize("name", GRAPHS)
def test_a_change_in_the_last_digit_of_the_sums_stays_in_the_last_digits(name, size):
    """Another processor's linear algebra rounds differently, by about this much."""
    experiment, random = Experiment.of(GRAPHS[name](), NODES // size), np.random.default_rng(0)
    habit, region = random.normal(size=600), random.normal(size=30)[NODES // 20]
    covariates = np.column_stack((habit, 3 * habit + 1, region, NODES == 7))
    sample = experiment.sample((habit + random.normal(size=600))[:, None], covariates)
    for replicate in range(5):
        sums = sample.sums(experiment.mechanism.draw(0, replicate), experiment.mechanism)
        nudged = replace(sums, rows=sums.rows * random.normal(1, 2e-16, sums.rows.shape))
        assert effects_of(nudged) == pytest.approx(effects_of(sums), rel=1e-12, abs=1e-12)


@pytest.mark.parametrize("size", [1, 10], ids=["node by node", "clustered"])
@pytest.mark.parametrize("name", ["directed path", "directed tree"])
def test_the_one_node_that_follows_nobody_does_not_widen_the_interval(name, size):
    experiment, random = Experiment.of(GRAPHS[name](), NODES // size), np.random.default_rng(0)
    sample, mechanism, found = experiment.sample(np.zeros((600, 1))), experiment.mechanism, []
    for replicate in range(200):
        unit_arms = mechanism.draw(0, replicate)
        treated, share = experiment.exposure(unit_arms, 1)
        outcomes = (treated + share / 2 + random.normal(size=600))[:, None]
        found.append(effects_of(replace(sample, outcomes=outcomes).sums(unit_arms, mechanism)))
    estimates, errors, _ = np.transpose(found)
    assert np.mean(abs(estimates - 1.5) <= 2 * errors) >= 0.91
    assert errors.mean() < 1.25 * estimates.std()
