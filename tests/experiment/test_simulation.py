import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.stats import zscore

import netexp_spark as ne
from netexp_spark.experiment.simulation import replicates
from netexp_spark.experiment.simulation.responses import MODELS, Response
from netexp_spark.experiment.simulation.traits import equilibrium_exposures, traits_of
from netexp_spark.experiment.simulation.worlds import EQUILIBRIUM, STRONG_TIES, WORLDS, Situation
from netexp_spark.graph import limits
from tests.experiment.towns import mechanism_of, towns
from tests.support import ON_EMBEDDED, as_dict, frame_of, graph_of

VILLAGES = nx.planted_partition_graph(60, 12, 0.5, 0.002, seed=0)
REGRESSIONS = ["difference", "adjusted", "linear"]
RELEASED_BIAS = {
    "difference": -0.199743217095,
    "adjusted": -0.222580442797,
    "linear": -0.00435831028765,
    "horvitz_thompson": -0.174695857691,
    "hajek": -0.159998586327,
}


@pytest.fixture(scope="module")
def graph(spark):
    return graph_of(spark, VILLAGES)


@pytest.fixture(scope="module")
def villages(spark):
    return frame_of(spark, id=list(VILLAGES), cluster=[node // 12 for node in VILLAGES])


def errors(*arguments, **options):
    return (
        ne.simulate(*arguments, **options)
        .toPandas()
        .set_index(["clustering", "model", "beta", "estimator"])
        .sort_index()
    )


@pytest.mark.parametrize("has_baseline", [False, True])
@pytest.mark.parametrize("model", MODELS)
def test_the_true_effect_is_everyone_less_no_one(model, has_baseline):
    response, random, count = (
        Response.parse(model, "-0.5,0.4,0.7"),
        np.random.default_rng(0),
        10**6,
    )
    normal, amounts, place, baseline = random.normal(size=(4, count))
    traits = dict.fromkeys(("degree", "log degree", "trait", "triangles"), place)
    traits |= dict.fromkeys(("relative degree", "sensitivity", "trigger"), np.exp(place / 2))
    traits |= {"baseline": baseline} if has_baseline else {}
    zeros = np.zeros(count)
    nodes = Situation(zeros, zeros, {STRONG_TIES: zeros, EQUILIBRIUM: zeros}, traits, 0.75)
    everyone, no_one = (
        response.outcomes(nodes.with_everyone(z), normal, amounts).mean() for z in (1.0, 0.0)
    )
    truth = response.known_truth(has_baseline=has_baseline)
    truth = response.total_effect(nodes) / count if truth is None else truth
    assert everyone - no_one == pytest.approx(truth, abs=0.006 if model == "revenue" else 0.002)
    assert (truth == 0) == (model.startswith("null-") or model == "zero-sum")


@ON_EMBEDDED
def test_traits_and_the_equilibrium_agree_with_networkx(spark, monkeypatch):
    town = towns(4, 15, weighted=True)
    town.add_node(60)
    graph = graph_of(spark, town)
    order = graph.codes().tolist()
    traits = traits_of(graph, 0, with_triangles=True)
    for name, values in (("degree", town.degree), ("triangles", nx.triangles(town))):
        assert traits[name] == pytest.approx(zscore([values[node] for node in order]))

    steps = nx.to_numpy_array(town, order)
    steps += np.diag(steps.sum(axis=1) == 0)
    steps /= steps.sum(axis=1, keepdims=True)
    labels, mechanism = (
        np.arange(61) % 6,
        mechanism_of("blocked", np.ones(6), {"a": 0.5, "b": 0.5}),
    )
    treated = np.column_stack([mechanism.draw(0, replicate)[labels] for replicate in (3, 4)])
    settled = np.linalg.solve(2 * np.eye(61) - steps, steps @ treated)
    found = equilibrium_exposures(graph, labels, mechanism, 0, [3, 4])
    assert found == pytest.approx(settled, abs=2**-6)
    monkeypatch.setattr(limits, "MOST_BROADCAST", 0)
    assert np.array_equal(equilibrium_exposures(graph, labels, mechanism, 0, [3, 4]), found)


def test_realistic_worlds_defeat_linear_and_not_the_range(spark):
    town = towns(60, 40)
    clusters = frame_of(spark, id=list(town), cluster=[node // 40 for node in town])
    found = errors(
        graph_of(spark, town),
        clusters,
        model="realistic",
        beta="0,0.5,0.5",
        estimators=["difference", "linear", "corrected"],
        replicates=300,
    ).droplevel(["clustering", "beta"])
    ours, linear = (found.xs(name, level="estimator") for name in ("corrected", "linear"))
    assert set(ours.index) == set(WORLDS)
    assert ours.truth[["share", "count", "hubs", "equilibrium", "zero-sum"]].tolist() == (
        pytest.approx([1, 1, 0.5, 1, 0])
    )
    assert ours.range_coverage.min() >= 0.93 and linear.coverage.min() < 0.7
    assert ours.power[ours.truth == 0].max() <= 0.07 < found.power["zero-sum", "difference"]
    assert (ours.range_width >= ours.width).all() and linear.range_width.isna().all()


def test_the_standard_estimators_keep_their_simulated_rows(graph, villages):
    """These are the rows of the first release."""
    found = errors(graph, villages, replicates=5).loc["clusters", "linear", "0,1,1"]
    assert found.bias.drop("corrected").to_dict() == pytest.approx(RELEASED_BIAS, rel=1e-9)


@pytest.mark.slow
@ON_EMBEDDED
def test_bias_and_coverage(graph, villages):
    found = errors(
        graph,
        {"villages": villages, "unit": "unit"},
        model=["linear", "probit"],
        beta=["0,0,0", "0,1,2"],
        icc=0.1,
        replicates=1500,
    )
    for clustering, leakage in (("villages", ne.quality(graph, villages).leakage), ("unit", 1)):
        effect = found.loc[clustering, "linear", "0,1,2"]
        assert abs(effect.bias.linear) < 3.5 * effect.bias_se.linear
        assert abs(effect.bias.corrected) < 3.5 * effect.bias_se.corrected
        assert effect.bias.difference == pytest.approx(-2 * leakage, rel=0.05)
        assert effect.sd.adjusted < effect.sd.difference
        assert effect.mse.tolist() == pytest.approx(
            (effect.bias**2 + effect.sd**2).tolist(), rel=0.002
        )
    null = found.xs("0,0,0", level="beta")
    assert null.coverage.min() >= 0.93
    assert null.query("estimator in @REGRESSIONS").coverage.max() <= 0.97
    assert (null.power + null.coverage).tolist() == pytest.approx([1] * len(null))


@pytest.mark.parametrize(
    "options",
    [
        {"model": "threshold", "scheme": "bernoulli", "icc": 0.2},
        pytest.param({"model": "realistic", "unknown_edges": 0.3}, marks=pytest.mark.slow),
    ],
)
def test_the_same_rows_on_any_partitions_and_in_any_number_of_blocks(
    spark, graph, villages, monkeypatch, options
):
    options |= {"replicates": 12, "seed": 5}
    one_block = errors(graph, villages, **options)
    pd.testing.assert_frame_equal(
        errors(graph_of(spark, VILLAGES, 1), villages.repartition(5), **options),
        one_block,
        check_exact=True,
    )
    monkeypatch.setattr(replicates, "_ENTRIES_PER_BLOCK", 1200)
    monkeypatch.setattr(replicates, "_EQUILIBRIUM_VALUES_PER_JOB", 7 * len(VILLAGES))
    pd.testing.assert_frame_equal(errors(graph, villages, **options), one_block, rtol=1e-9)


def test_unknown_edges_carry_spillover_but_are_not_seen(graph):
    options = {"beta": "0,0,5", "estimators": "corrected", "replicates": 100}
    known, hidden = (errors(graph, "unit", unknown_edges=u, **options).iloc[0] for u in (0, 0.5))
    assert abs(known.bias) < 0.1
    # The known edges show half. Walks find a little more, as friends share friends.
    assert 5 / 2 < hidden.truth + hidden.bias < 5 * 3 / 4
    assert hidden.coverage < 0.5 and hidden.range_coverage >= 0.9


@pytest.mark.parametrize("has_baseline", [False, True])
@ON_EMBEDDED
def test_design_predicts_the_simulated_error(spark, graph, has_baseline):
    options = {"icc": 0.0}
    if has_baseline:
        values = 50 + 7 * np.random.default_rng(0).normal(size=len(VILLAGES))
        options = {
            "baseline": frame_of(spark, id=list(VILLAGES), before=values),
            "metric": "before",
        }
    made = ne.design(graph, spillover=0.3, **options)
    predicted = as_dict(made.candidates.withColumnRenamed("name", "id"), "rmse")
    clusterings = {made.chosen: made.clusters, "unit": "unit"}
    found = errors(graph, clusterings, beta=(0, 0, 0.3), estimators="difference", replicates=1000)
    for name in clusterings:
        assert predicted[name] == pytest.approx(found.loc[name].mse.item() ** 0.5, rel=0.15)
    assert (made.blocks is not None) == has_baseline


@pytest.mark.slow
@pytest.mark.parametrize("has_baseline", [False, True])
@ON_EMBEDDED
def test_design_predicts_the_spread_and_power_of_the_headline(spark, has_baseline):
    town = towns(40, 30)
    graph, noise = graph_of(spark, town), {"icc": 0.05}
    if has_baseline:  # it follows degree, and some nodes lack it
        values = np.sqrt([degree for _, degree in town.degree]) + np.random.default_rng(0).random(
            1200
        )
        noise = {"baseline": frame_of(spark, id=np.arange(50, 1200), y=values[50:]), "metric": "y"}
    made = ne.design(graph, spillover=0.5, **noise)
    table = made.candidates.toPandas().set_index("name")
    predicted = table.loc[made.chosen]
    beta = (0, predicted.corrected_mde / 2, predicted.corrected_mde / 2)
    # The labels decide which clusters of equal size share a block, and the prediction is for any.
    clusters = made.clusters.toPandas()
    orders = (np.random.default_rng(n).permutation(clusters.cluster.max() + 1) for n in range(6))
    relabelled = {
        str(n): clusters.assign(cluster=order[clusters.cluster]) for n, order in enumerate(orders)
    }
    found = errors(graph, relabelled, beta=beta, estimators="corrected", replicates=300, **noise)
    assert predicted.corrected_std_error == pytest.approx((found.sd**2).mean() ** 0.5, rel=0.15)
    assert found.power.mean() == pytest.approx(0.8, abs=0.1)


@ON_EMBEDDED
def test_a_baseline_that_follows_cluster_size_is_simulated_with_the_blocks_of_assign(spark):
    # No border between two blocks of ten is also a border between two sizes.
    sizes = np.repeat([7, 6, 5, 4, 3], [23, 20, 20, 20, 17])
    clusters = np.repeat(np.arange(len(sizes)), sizes)
    nodes = np.arange(len(clusters))
    values = zscore(sizes[clusters] + np.random.default_rng(0).normal(size=len(nodes)), ddof=1)
    totals, random, differences = np.bincount(clusters, values), np.random.default_rng(1), []
    for _ in range(2000):
        by_size = np.argsort(random.random(len(sizes)) - sizes)
        is_treated = np.isin(
            np.arange(100), by_size[np.r_[0:100:10] + random.integers(10, size=10)]
        )
        treated, control = (
            totals[arm].sum() / sizes[arm].sum() for arm in (is_treated, ~is_treated)
        )
        differences.append(treated - control)
    found = errors(
        graph_of(spark, nx.cycle_graph(len(nodes))),
        frame_of(spark, id=nodes, cluster=clusters),
        baseline=frame_of(spark, id=nodes, y=values),
        metric="y",
        beta=(0, 0, 0),
        treated_share=0.1,
        estimators="difference",
        replicates=1000,
    )
    assert found.sd.item() == pytest.approx(np.std(differences), rel=0.1)


def test_replicates_that_analyze_would_refuse_are_counted(spark, graph):
    quarters = frame_of(spark, id=list(VILLAGES), cluster=[node % 4 for node in VILLAGES])
    with pytest.warns(UserWarning, match="too few clusters"):
        found = errors(graph, quarters, scheme="bernoulli", estimators="difference", replicates=400)
    assert found.replicates.item() == pytest.approx(400 * 6 / 16, abs=30)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"beta": "0,1"}, "--beta needs three"),
        ({"model": "cubic"}, "--model must be"),
        ({"replicates": 1}, "at least 2"),
        ({"exposure": 0}, "--exposure must be"),
        ({"unknown_edges": 30}, "--unknown-edges must be a number from 0 to 1"),
        ({"metric": "y"}, "--baseline and --metric go together"),
        (
            {"baseline": pd.DataFrame({"id": [0, 1], "y": [1, 2]}), "metric": "y", "icc": 0.1},
            "--icc has nothing to act on",
        ),
    ],
)
def test_wrong_options_are_refused(graph, options, message):
    with pytest.raises(ne.InputError, match=message):
        ne.simulate(graph, "unit", **options)


@pytest.mark.parametrize(
    ("name", "papers_best"),
    [("bitcoin-otc.csv.gz", 0.0019), ("email-enron.txt", 0.00027), ("wiki-vote.txt", 0.0019)],
)
@ON_EMBEDDED
def test_public_graphs_beat_the_papers_error_with_honest_intervals(spark, data, name, papers_best):
    graph = ne.read_graph(spark, data / "graphs" / name)
    found = errors(graph, ne.cluster(graph, k=50), beta=["0,1,1", "0,0,0"], replicates=1500).loc[
        "clusters", "linear"
    ]
    assert found.mse["0,1,1", "linear"] <= papers_best
    assert found.coverage["0,0,0"].min() >= 0.93
    assert found.coverage["0,0,0"][REGRESSIONS].max() <= 0.97
