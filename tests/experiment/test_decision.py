"""The rules that turn ranges into a decision, and the error that each look spends."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri

import netexp_spark as ne
from netexp_spark.experiment.analysis.decision import decide, decide_arms, family_of, keep_score
from netexp_spark.experiment.analysis.findings import Finding, with_adjusted_p_values
from netexp_spark.experiment.analysis.looks import Looks, share_between, start_look
from netexp_spark.experiment.analysis.verdicts import verdicts_of
from netexp_spark.experiment.estimation.inference import Effect, Interval
from netexp_spark.experiment.estimation.launch import Launch

GOAL = ne.Metric("views", role="goal")
GUARD = ne.Metric("crashes", role="guardrail", better="lower", margin="5%")
OTHERS = [(ne.Metric(f"m{at}"), -9) for at in range(9)]


def found(metric, lift, error=1, unknown=0, arm="b"):
    """In percent of a control whose mean is 100."""
    intervals = Interval(lift, error, 1e6), Interval(lift / 100, error / 100, 1e6)
    launch = Launch(Effect(intervals[0], 100, intervals[1]), 0, intervals[0], 0.3, unknown)
    return replace(Finding.of((metric.name, arm, "corrected"), launch), family=family_of(metric))


def decision(*results, is_trusted=True):
    verdicts = verdicts_of(with_adjusted_p_values([found(*each) for each in results]))
    metrics = [each[0] for each in results]
    return decide(
        decide_arms(keep_score(verdicts, metrics, is_trusted=is_trusted, needs_range=True))
    )


@pytest.mark.parametrize(
    ("results", "expected"),
    [
        ([(GUARD, 30), *OTHERS], None),
        ([(GOAL, 2.1), (GUARD, 0), *OTHERS], "launch"),  # which cost the goal nothing
        ([(GOAL, 1.9)], "undecided"),
        ([(GOAL, 2.1), (replace(GOAL, name="likes"), 0)], "undecided"),  # one of two tries
        ([(GOAL, 2.3), (replace(GOAL, name="likes"), 0)], "launch"),
        ([(GOAL, 9), (replace(GOAL, name="likes"), -3)], "stop"),
        ([(replace(GOAL, better="lower"), -3)], "launch"),
        ([(GOAL, 3, 1, -1.5)], "undecided"),  # only its interval leaves out 0
        ([(GOAL, 9), (GUARD, 3)], "launch"),  # a clear harm, within the margin
        ([(GOAL, 9), (GUARD, 3, 1, 0.5)], "undecided"),
        ([(GOAL, 9), (GUARD, 0, 3)], "undecided"),
        ([(GOAL, 9), (GUARD, 6, 3), *((replace(GUARD, name=n), 0) for n in "xyz")], "stop"),
        ([(GOAL, 9), (replace(GUARD, margin=2.5), 0)], "launch"),
        ([(GOAL, 9), (replace(GUARD, better="higher"), -8)], "stop"),
        ([(GOAL, 9, 0)], "undecided"),  # no noise at all is a fault in the data
        ([(GOAL, -9), (GOAL, 9, 1, 0, "c")], "launch"),
        ([(GOAL, -9), (GOAL, 0, 1, 0, "c")], "undecided"),
        ([(GOAL, 9), (GOAL, 9, 1, 0, "c"), (GUARD, 3), (GUARD, 3, 1, 0, "c")], "undecided"),
    ],
)
def test_the_decision(results, expected):
    assert decision(*results) == expected


def test_a_comparison_that_is_invalid_stops():
    assert decision((GOAL, 9), is_trusted=False) == "stop"


@given(st.integers(1, 40), st.data())
def test_any_run_of_looks_spends_no_more_than_there_is(planned, data):
    numbers = sorted(data.draw(st.sets(st.integers(1, planned), min_size=1)))
    looks = [None]
    for number in numbers:
        looks.append(start_look(number, planned, 0.95, looks[-1]))
    shares = share_between(planned)
    assert sum(shares) == pytest.approx(1)
    assert [look.share for look in looks[1:]] == pytest.approx([shares[n - 1] for n in numbers])


def test_early_looks_cost_the_last_one_little():
    assert ndtri(0.025 * start_look(7, 7, 0.95, None).share) / ndtri(0.025) < 1.07


def test_looks_that_were_spent_evenly_leave_only_the_rest():
    looks = [Looks.in_summary({"number": 3, "planned": 7, "estimates": []})]
    for _ in range(4):
        looks.append(start_look(None, 7, 0.95, looks[-1]))
    assert sum(look.share for look in looks[1:]) == pytest.approx(4 / 7)
    with pytest.raises(ne.InputError, match=r"planned the level 0\.95"):
        start_look(None, 7, 0.9, looks[1])
