"""The checks find what makes a comparison invalid, and leave sound experiments alone."""

from collections import Counter
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import netexp_spark as ne
from benchmarks.trust import SHARES, SoundExperiment, count_alarms, count_sizes
from netexp_spark.engine.session import engine_of
from netexp_spark.experiment.analysis.checks import sample_ratio, tails
from netexp_spark.experiment.plan.intervals import first_intervals, ramp
from netexp_spark.experiment.plan.mechanism import Mechanism
from netexp_spark.experiment.plan.plan import Plan
from tests.experiment.towns import mechanism_of, towns
from tests.support import ON_EMBEDDED, ROOT, block_of, graph_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RANDOM = np.random.default_rng(0)
TOWNS = towns(40, 10)
PEOPLE = pd.DataFrame({"id": range(400), "cluster": np.arange(400) // 10}).assign(
    arm=lambda p: RANDOM.permutation(["control", "treatment"] * 20)[p.cluster],
    before=RANDOM.normal(size=400),
    y=lambda p: p.before + RANDOM.normal(size=400) + 2 * (p.arm == "treatment"),
)
ARMS = PEOPLE[["id", "cluster", "arm"]]
TREATED = PEOPLE.arm == "treatment"


def causes(result):
    assert result.trusted == all(not check.invalid for check in result.checks.values())
    return [name for name, check in result.checks.items() if check.invalid]


@pytest.mark.parametrize("chance", [0.05, 0.5])
def test_the_tail_is_near_the_exact_one_where_the_normal_is_not(chance):
    weights = np.array([40, 9, 7, 5, 4, 3, 3, 2, 2, 1, 1, -1, -2, -4.0])
    draws = np.array(list(product((0, 1), repeat=len(weights))))
    masses = np.prod(np.where(draws, chance, 1 - chance), axis=1)
    sums, variance = (draws - chance) @ weights, chance * (1 - chance) * weights @ weights
    values = np.unique(sums.round(9))
    p_values = [
        tails.p_value_of(
            total, variance, tails.cumulants(tails.tilts_to_try(total, variance), weights, chance)
        )
        for total in values
    ]
    alarms = values[np.array(p_values) < 0.001]
    assert masses[np.isin(sums.round(9), alarms)].sum() <= 0.001
    assert chance == 0.5 or masses[abs(sums) > 3.29 * variance**0.5].sum() > 0.04


@pytest.mark.parametrize("is_ramped", [False, True])
def test_the_sample_ratios_spread_is_that_of_the_real_scheme(monkeypatch, is_ramped):
    monkeypatch.setattr(sample_ratio, "_LOST_BY_CHANCE", 0)
    sizes, before = np.random.default_rng(1).integers(1, 60, 47), {"control": 0.8, "treatment": 0.2}
    mechanism, share = mechanism_of("blocked", sizes, before), 0.2
    if is_ramped:
        after, share = {"control": 0.5, "treatment": 0.5}, 0.5
        intervals = ramp(first_intervals(before), before, after)
        mechanism = Mechanism.of_blocks(mechanism.blocks, after, intervals)
    kinds = count_sizes(mechanism.draw(0, 0), sizes, mechanism)
    lengths, scores = {"control": [1 - share], "treatment": [share]}, []
    for replay in range(1500):
        counts = dict(zip(lengths, np.bincount(mechanism.draw(0, replay), sizes), strict=True))
        scores.append(sample_ratio._test_shares(counts, lengths, kinds)[0])
    assert np.std(scores) == pytest.approx(1, abs=0.06)


@ON_EMBEDDED
@pytest.mark.slow
def test_sound_experiments_are_distrusted_at_most_once_in_a_hundred(spark):
    whole, alarms = block_of(TOWNS), Counter()
    designs = (np.arange(400) // 10, "blocked"), (np.arange(400), "bernoulli")
    for (units, scheme), shares in product(designs, SHARES.values()):
        experiment = SoundExperiment(engine_of(spark), whole, units, Plan(shares, scheme))
        alarms += count_alarms(experiment, 250)
    assert alarms["any"] <= 0.01 * 1500, alarms


def test_a_covariate_from_after_the_treatment_is_found(spark):
    late = PEOPLE.assign(score=PEOPLE.y + RANDOM.normal(size=400))
    result = ne.analyze(late, ARMS, metric="y", covariate=["before", "score"])
    assert causes(result) == ["balance"] and "mean of score" in result.checks["balance"].invalid
    means = result.checks["balance"].figures["tests"][1]["means"]
    assert means == pytest.approx(late.groupby("arm").score.mean().to_dict())


@ON_EMBEDDED
def test_a_covariate_that_only_buyers_have_is_found(spark):
    gappy = PEOPLE.assign(age=(PEOPLE.id % 9).where(PEOPLE.y > 1))
    result = ne.analyze(gappy, ARMS, metric="y", covariate="age")
    assert (
        causes(result) == ["balance"] and "age is missing for" in result.checks["balance"].invalid
    )


@ON_EMBEDDED
def test_the_headline_gives_the_cause_in_place_of_an_effect(netexp, write, opened):
    country = np.where(RANDOM.random(400) < 0.25 + 0.5 * TREATED, "SE", "DE")
    table = write(PEOPLE.assign(country=country).to_csv(index=False))
    run = netexp("analyze", table, "--assignment", table, "--metric=y", "--segment=country")
    assert run.summary["trusted"] is False and run.summary["checks"]["balance"]["passed"] is False
    assert (
        run.stdout.startswith("No result can be trusted. country is")
        and "interval" not in run.stdout
    )
    with opened(run, is_folded=True) as page:
        assert "--strata country" in page.inner_text("h1") and not page.is_visible(".answer")
    options = "--metric=y", "--outcomes-where", "country = 'SE'"
    alone = netexp("analyze", table, "--assignment", table, *options, out="alone")
    means = PEOPLE[country == "SE"].groupby("arm").y.mean()
    assert alone.table("estimates").estimate[0] == pytest.approx(means.treatment - means.control)


@ON_EMBEDDED
@pytest.mark.parametrize(
    ("lost", "scheme", "is_trusted"),
    [
        (TREATED & (PEOPLE.cluster % 2 == 0), "blocked", False),
        (TREATED & (PEOPLE.cluster % 2 == 0), "complete", False),
        (TREATED & (PEOPLE.id % 2 == 0), "blocked", False),
        (PEOPLE.id % 37 == 0, "blocked", True),
    ],
)
def test_lost_nodes_are_judged_under_the_real_scheme(spark, lost, scheme, is_trusted):
    result = ne.analyze(PEOPLE[~lost], ARMS[~lost], metric="y", scheme=scheme)
    assert causes(result) == ["sample_ratio"] * (not is_trusted)


def test_clusters_that_were_left_out_show_in_the_graph(spark):
    graph = graph_of(spark, TOWNS)
    result = ne.analyze(PEOPLE[["id", "y"]], ARMS[["id", "arm"]], metric="y", edges=graph)
    assert (
        causes(result) == ["independence"] and "--cluster" in result.checks["independence"].invalid
    )


@ON_EMBEDDED
def test_a_marketplace_is_checked_alike(spark):
    orders = pd.read_csv(ROOT / "examples/market.csv")
    graph = ne.Graph.from_edges(orders, src="buyer", dst="seller", randomise="seller")
    arms = ne.assign(
        pd.DataFrame({"id": range(1, 801), "cluster": np.arange(1, 801) % 40}), salt="s"
    )
    table = arms.toPandas()
    share = (
        (orders.seller.map(table.set_index("id").arm) == "treatment").groupby(orders.buyer).mean()
    )
    buyers = pd.DataFrame(
        {"id": share.index, "y": RANDOM.normal(size=len(share)), "late": share.values}
    )
    buyers["late"] += RANDOM.normal(0, 0.3, len(share))
    for outcomes, assignment, options, expected in (
        (buyers, arms, {}, []),
        (buyers, arms, {"covariate": "late"}, ["balance"]),
        (buyers, table[["id", "arm"]], {}, ["independence"]),
        (buyers.assign(id=buyers.id + 1425), arms, {"missing": "zero"}, ["assignment"]),
    ):
        assert (
            causes(ne.analyze(outcomes, assignment, metric="y", edges=graph, **options)) == expected
        )


@ON_EMBEDDED
def test_one_stray_node_does_not_hide_the_clusters(spark):
    schools = ARMS.rename(columns={"cluster": "school"})
    schools.loc[0, "arm"] = {"control": "treatment", "treatment": "control"}[schools.arm[0]]
    assert causes(ne.analyze(PEOPLE[["id", "y"]], schools, metric="y")) == ["assignment"]


@ON_EMBEDDED
def test_tables_of_other_ids_are_not_trusted(spark):
    events = PEOPLE[["id", "y"]]
    shifted = ne.analyze(events.assign(id=events.id + 340), ARMS, metric="y", aggregate="sum")
    elsewhere = graph_of(spark, nx.relabel_nodes(TOWNS, lambda node: node + 340))
    assert causes(shifted) == ["assignment"]
    assert "assignment" in causes(ne.analyze(events, ARMS, metric="y", edges=elsewhere))
    respelt = events.assign(
        id=np.where(TREATED & (PEOPLE.id % 2 == 0), "u0", "") + events.id.astype(str)
    )
    found = ne.analyze(respelt, ARMS, metric="y", aggregate="sum")
    assert (
        causes(found) == ["assignment"]
        and "but for the spelling" in found.checks["assignment"].invalid
    )
    # A log of the whole site, in which few users have an event, is sound.
    site = pd.concat([events[::3], events.assign(id=events.id + 1000)])
    assert causes(ne.analyze(site, ARMS, metric="y", aggregate="sum")) == []


@ON_EMBEDDED
def test_outcomes_that_the_treatment_removed_are_not_trusted(spark):
    kept = PEOPLE[~TREATED | (PEOPLE.id % 2 == 0)]
    assert causes(ne.analyze(kept, ARMS, metric="y", missing="drop")) == ["missing_outcomes"]
    selected = ne.analyze(PEOPLE, ARMS, metric="y", outcomes_where="y > 0.5")
    assert causes(selected) == ["missing_outcomes"]
