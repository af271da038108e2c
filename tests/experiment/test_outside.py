"""The nodes outside the traffic, and the edges that the graph lacks."""

import numpy as np
import pandas as pd
import pytest

import netexp_spark as ne
from netexp_spark.experiment.plan.mechanism import UnitAssignment
from tests.experiment.towns import Experiment, fit_to, mechanism_of, towns
from tests.support import ON_EMBEDDED

NODES = np.arange(4000)
GRAPH = towns(200, 20, seed=4)
EDGES = pd.DataFrame(list(GRAPH.edges), columns=["src", "dst"])


@pytest.mark.slow
@ON_EMBEDDED
def test_by_simulation_they_narrow_the_interval_and_other_experiments_do_not_bias_it():
    """Each replicate draws its traffic anew. In the second outcome, others treat the rest."""
    random, found = np.random.default_rng(0), []
    mechanism = mechanism_of("blocked", np.full(40, 20), {"a": 0.5, "b": 0.5})
    by_town, whole = 0.2 * random.normal(size=200), Experiment.of(GRAPH, NODES // 20)
    for replicate in range(60):
        unit_of = random.permutation(200).clip(max=40)[NODES // 20]
        experiment, unit_arms = Experiment(GRAPH, unit_of, mechanism), mechanism.draw(0, replicate)
        z, share = experiment.exposure(unit_arms, 1)
        y = (
            z / 2
            + share / 2
            + np.log1p(whole.degrees)
            + by_town[NODES // 20]
            + random.normal(size=4000)
        )
        y, assignment = (
            np.column_stack((y, y + 2 * (unit_of == 40))),
            UnitAssignment(unit_arms, mechanism),
        )
        everyone = experiment.population(rows=NODES).under(assignment, y)
        fits = (
            fit_to(experiment.sample(unit_arms, y), "corrected"),
            fit_to(everyone, "corrected"),
            fit_to(everyone, "corrected", is_outside_untreated=True),
        )
        found.append([fit.effects()[:2, 0] for fit in fits])
    estimates, errors = np.moveaxis(found, 2, 0)
    assert estimates[:, 1, 1] == pytest.approx(estimates[:, 1, 0])
    assert np.mean(abs(estimates[..., 0] - 1) <= 2 * errors[..., 0], axis=0).min() >= 0.93
    inside, unknown, untreated = errors[..., 0].mean(axis=0)
    assert untreated < 0.95 * unknown < 0.95**2 * inside


@pytest.fixture(scope="module")
def layer(spark):
    """A fifth of the traffic, and everyone's outcomes."""
    clusters = spark.createDataFrame(pd.DataFrame({"id": NODES, "cluster": NODES // 20}))
    arms = ne.assign(clusters, salt="s", layer="home", traffic="0-0.2")
    table = arms.toPandas()
    z = np.isin(NODES, table.id[table.arm == "treatment"]) * 1.0
    share = Experiment.of(GRAPH, NODES // 20).steps @ z
    y = 5 + z + share + np.random.default_rng(0).normal(size=4000)
    return arms, pd.DataFrame(
        {"id": NODES, "y": y, "is_in": np.isin(NODES, table.id), "half": NODES % 2}
    )


def analysed(outcomes, assignment, **options):
    analysis = ne.analyze(outcomes, assignment, metric="y", edges=EDGES, **options)
    return analysis, analysis.estimates.toPandas().set_index("estimator")


def test_only_the_launch_uses_them_and_a_plain_table_must_ask(layer):
    arms, people = layer
    (analysis, used), (_, inside) = (
        analysed(people, arms, segment="half"),
        analysed(people[people.is_in], arms),
    )
    launch = ["corrected", "direct", "spillover"]
    pd.testing.assert_frame_equal(used.drop(launch), inside.drop(launch), rtol=1e-9)
    assert (used.estimate[launch] != inside.estimate[launch]).all()
    assert used.ci_low.corrected < 2 < used.ci_high.corrected and used.estimate.spillover > 0
    assert (
        analysis.outcomes["outside"]
        == (~people.is_in & people.id.isin(EDGES.to_numpy().ravel())).sum()
        and analysis.checks["assignment"].passed
    )
    assert analysis.segments.toPandas().nodes.max() < people.is_in.sum()

    table, how = arms.toPandas(), {"scheme": "blocked", "arms": "control=0.5,treatment=0.5"}
    with pytest.warns(UserWarning):
        unasked, found = analysed(people, table, **how)
    assert found.estimate.corrected == pytest.approx(inside.estimate.corrected)
    assert "--outside" in unasked.checks["assignment"].message
    asked, found = analysed(people, table, outside="unknown", **how)
    assert found.estimate.corrected == pytest.approx(used.estimate.corrected)
    assert asked.checks["assignment"].passed
    assert (
        analysed(people, arms, outside="untreated")[1].std_error.corrected
        < used.std_error.corrected
    )


@ON_EMBEDDED
@pytest.mark.parametrize("flaw", ["zeros", "gaps", "a part of the log"])
def test_outcomes_that_were_not_logged_outside_are_not_taken_for_no_spillover(layer, flaw):
    arms, people = layer
    flawed, options = {
        "zeros": (people.assign(y=people.y * people.is_in), {}),
        "gaps": (people.assign(y=people.y.where(people.is_in)), {}),
        "a part of the log": (people[people.is_in | (NODES < 1500)], {"missing": "zero"}),
    }[flaw]
    with pytest.warns(UserWarning, match="outside the traffic were left out"):
        _, found = analysed(flawed, arms, **options)
    assert found.estimate.corrected == pytest.approx(
        analysed(people[people.is_in], arms)[1].estimate.corrected
    )
    with pytest.raises(ne.InputError, match="--outside is given, but"):
        analysed(flawed, arms, outside="untreated", **options)


@ON_EMBEDDED
def test_unknown_edges_stretch_only_the_range_and_only_towards_the_spillover(layer):
    arms, people = layer
    none, usual, many = (
        analysed(people, arms, **options)[1].loc["corrected"]
        for options in ({"unknown_edges": 0}, {}, {"unknown_edges": 0.6})
    )
    assert (
        (none.range_low, none.range_high)
        == (none.ci_low, none.ci_high)
        == (many.ci_low, many.ci_high)
    )
    assert many.range_low == none.range_low and many.range_high > usual.range_high > none.range_high
    with pytest.raises(ne.InputError, match="no node of the graph outside the assignment"):
        analysed(people[people.is_in], arms, outside="unknown")
