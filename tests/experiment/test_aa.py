"""The `aa` check and the verdicts, without Spark."""

from dataclasses import replace

import numpy as np
import pytest

from netexp_spark.experiment.analysis.checks.aa import check_aa, judge_replays
from netexp_spark.experiment.analysis.findings import Finding, with_adjusted_p_values
from netexp_spark.experiment.analysis.verdicts import headline_estimator, verdicts_of
from netexp_spark.experiment.estimation.condensed import condense, sum_products
from netexp_spark.experiment.estimation.inference import Effect, Interval
from netexp_spark.experiment.estimation.launch import Launch
from netexp_spark.experiment.plan.mechanism import UnitAssignment
from netexp_spark.report.answers import disagreement, does_anything, headline, launch_would
from netexp_spark.results.analysis import conclusion_of
from tests.experiment.towns import fit_to, mechanism_of, sample_of


def finding(estimator, estimate, std_error=1.0, launch=None):
    effect = Effect(Interval(estimate, std_error, 100), 10.0, None)
    return Finding("y", "B", estimator, effect, launch=launch)


@pytest.mark.parametrize("outcomes", [1, 2], ids=["plain", "ratio"])
@pytest.mark.parametrize("name", ["difference", "adjusted"])
def test_a_replay_on_condensed_clusters_is_the_estimator_on_their_nodes(name, outcomes):
    random = np.random.default_rng(0)
    sizes = random.integers(1, 9, 30)
    mechanism = mechanism_of("blocked", sizes, {"a": 0.5, "b": 0.25, "c": 0.25})
    y, shift = random.normal(size=(sizes.sum(), outcomes)), np.full(outcomes, 5.0)
    covariates = random.normal(size=(sizes.sum(), 2 * (name == "adjusted")))
    units, options = np.repeat(np.arange(30), sizes), {"shift": shift, "metrics": [range(outcomes)]}
    condensed, means = condense(sum_products(units, 30, covariates, y))
    assert len(means) == 30 * max(1, 2 * covariates.shape[1])
    for replay in range(5):
        unit_arms = mechanism.draw(3, replay)
        nodes = sample_of(np.cumsum([0, *sizes]), unit_arms[units], y, covariates)
        rows = condensed.under(UnitAssignment(unit_arms, mechanism), means)
        assert fit_to(rows, name, **options).effects() == pytest.approx(
            fit_to(nodes, name, arms=3, **options).effects()
        )


@pytest.mark.parametrize("scheme", ["bernoulli", "complete", "blocked"])
def test_replays_have_the_chances_and_correlations_of_deals(scheme):
    sizes = np.array([5, 5, 5, 5, 5, 3, 3, 3, 2, 1])
    plain = mechanism_of(scheme, sizes, {"a": 0.75, "b": 0.25})
    for mechanism in (plain, plain.with_ties_merged(sizes)):
        expected = (mechanism.blocks[:, None] == mechanism.blocks) * mechanism.correlations(
            np.arange(10)
        )
        np.fill_diagonal(expected, 1)
        replayed_arms = np.array([mechanism.draw(0, number) for number in range(4000)])
        assert replayed_arms.mean(axis=0) == pytest.approx(0.25, abs=0.025)
        assert np.corrcoef(replayed_arms.T) == pytest.approx(expected, abs=0.06)


def test_only_blocks_of_one_size_are_merged():
    sizes = np.array([5] * 5 + [4] * 5 + [3, 2])
    merged = mechanism_of("blocked", sizes, {"a": 0.5, "b": 0.5}).with_ties_merged(sizes)
    blocks = np.split(sizes[merged.members], merged.starts[1:-1])
    assert [sorted(block, reverse=True) for block in blocks] == [
        [5, 5, 5, 5],
        [5, 4],
        [4, 4, 4, 4],
        [3, 2],
    ]


def test_too_many_false_findings_fail_the_check_and_widening_brings_them_to_five_percent():
    found = finding("corrected", 1.0)
    honest = abs(np.random.default_rng(0).normal(size=500)) / 1.96
    passing = judge_replays([found], {found.key: honest})
    assert check_aa(passing, "corrected").passed and passing[0].widening == 1

    [judged] = judge_replays([found], {found.key: np.append(1.5 * honest, np.nan)})
    check = check_aa([judged], "corrected")
    assert check.passed is False and "widened by" in check.message
    assert (check.figures["rate"], check.figures["replays"]) == (np.mean(1.5 * honest > 1), 500)
    assert np.mean(1.5 * honest > judged.widening / 1.1) == pytest.approx(0.05, abs=0.003)
    assert check_aa(judge_replays([found], {found.key: honest[:20]}), "corrected").passed is None


@pytest.mark.parametrize(
    ("seen", "leaked", "error", "first", "second", "note"),
    [
        (10, 2, 1, "Yes.", "It would raise y by about 12.0.", None),
        (0, 0, 1, "No clear sign of it.", "The data cannot tell it from no effect.", None),
        (10, -10, 1, "Yes.", "The data cannot tell it from no effect.", "take from one another"),
        (3, 0, 4, "Yes.", "The data cannot tell it from no effect.", "harder to measure"),
        (0, 10, 1, "Yes, to neighbours.", "It would probably raise y.", "through neighbours"),
        (5, -20, 1, "Yes.", "It would probably lower y.", "opposite directions"),
    ],
)
def test_the_two_answers_and_why_they_disagree(seen, leaked, error, first, second, note):
    seen, leaked = float(seen), float(leaked)
    whole = finding("corrected", seen + leaked, error).effect
    launch = Launch(whole, Interval(seen, 1, 100), Interval(leaked, error, 100), 0.2)
    findings = [finding("difference", seen), finding("corrected", seen + leaked, error, launch)]
    verdicts = verdicts_of(with_adjusted_p_values(findings))
    [verdict] = map(conclusion_of, verdicts)
    assert does_anything(verdict).short == first
    assert launch_would(verdict, has_graph=True).short == second
    assert note in disagreement(verdict) if note else disagreement(verdict) is None
    assert headline_estimator(verdicts) == "corrected" and "range" in headline([verdict], {})


def test_the_range_by_hand():
    margin, one_sided = 1.98397152, 1.66023433  # t quantiles on 100 degrees of freedom
    launch = Launch(
        finding("corrected", 10).effect, Interval(7, 0.5, 100), Interval(3, 1, 100), 0.1
    )
    assert launch.range == pytest.approx((7 - margin / 2, 7 + 2 * 3 + one_sided))
    leaky = Launch(launch.effect, launch.seen, launch.leaked, 0.5)
    wider = leaky.map_intervals(lambda part: replace(part, std_error=2 * part.std_error))
    assert wider.range == pytest.approx((7 - margin, 17.5 + 2 * one_sided))
