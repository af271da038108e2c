"""The scorecard, and the decision that follows from it.

Source: Schultzberg, Ankargren and Frånberg (2024). An arm is launched if some goal gains and every
guardrail is safe. Any one goal will do, so the goals' tests are corrected for their number. All the
guardrails must pass, so theirs are not. Both are corrected for the arms, of which any may win.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import pyarrow as pa

from netexp_spark.experiment.analysis.findings import Finding, as_table
from netexp_spark.experiment.analysis.verdicts import Verdict
from netexp_spark.experiment.metrics import GOAL, GUARDRAIL, OTHER, Metric

Decision = Literal["launch", "stop", "undecided"]
Judgement = Literal["gain", "safe", "unclear", "harm", "untrusted"]

# A distance that is found 4 times in 5 is this many margins.
_FOR_POWER = 1.43


@dataclass(frozen=True)
class Score:
    """One row of the scorecard."""

    metric: Metric
    finding: Finding  # the headline
    verdict: Judgement
    # If it is unclear, how many times the data would settle it, should the estimate be right.
    more_data: float | None = None
    lacks_range: bool = False  # it needs a launch's estimate to be judged, and has none


def family_of(metric: Metric) -> str:
    """The metrics whose tests are corrected together."""
    return f"{GUARDRAIL} {metric.name}" if metric.role == GUARDRAIL else metric.role


def keep_score(
    verdicts: Sequence[Verdict], metrics: Sequence[Metric], *, is_trusted: bool, needs_range: bool
) -> list[Score]:
    """`needs_range` says that a comparison of the arms is known not to answer for a launch."""
    by_name, arms = {m.name: m for m in metrics}, len({v.headline.arm for v in verdicts})
    scores = []
    for verdict in verdicts:
        metric, found = by_name[verdict.headline.metric], verdict.headline
        score = _judge(metric, verdict, arms)
        if not is_trusted:
            score = Score(metric, found, "untrusted")
        elif needs_range and not found.launch and metric.role != OTHER:
            score = Score(metric, found, "unclear", lacks_range=True)
        scores.append(score)
    return scores


def decide_arms(scores: Sequence[Score]) -> dict[str, Decision]:
    """There is nothing to decide without a goal."""
    if all(score.metric.role != GOAL for score in scores):
        return {}
    arms = dict.fromkeys(score.finding.arm for score in scores)
    deciding = [score for score in scores if score.metric.role != OTHER]
    return {arm: _decide([each for each in deciding if each.finding.arm == arm]) for arm in arms}


def decide(by_arm: Mapping[str, Decision]) -> Decision | None:
    """One arm is enough for a launch, and the experiment stops only when all of them do."""
    order: list[Decision] = ["launch", "undecided", "stop"]
    return min(by_arm.values(), key=order.index, default=None)


def scorecard_table(scores: Sequence[Score]) -> pa.Table:
    table = as_table([score.finding for score in scores])
    ends = [score.finding.lift_range or (None, None) for score in scores]
    for name, values in zip(
        ("lift_range_low", "lift_range_high"), zip(*ends, strict=True), strict=True
    ):
        table = table.append_column(name, pa.array(values, pa.float64()))
    words = {
        "role": [score.metric.role for score in scores],
        "better": [score.metric.better for score in scores],
        "margin": [None if s.metric.margin is None else str(s.metric.margin) for s in scores],
        "verdict": [score.verdict for score in scores],
    }
    for at, (name, texts) in enumerate(words.items(), 2):
        table = table.add_column(at, name, pa.array(texts, pa.string()))
    return table


def _decide(scores: Sequence[Score]) -> Decision:
    if any(score.verdict in ("harm", "untrusted") for score in scores):
        return "stop"
    has_gain = any(s.verdict == "gain" for s in scores if s.metric.role == GOAL)
    is_safe = all(s.verdict != "unclear" for s in scores if s.metric.role == GUARDRAIL)
    return "launch" if has_gain and is_safe else "undecided"


def _judge(metric: Metric, verdict: Verdict, arms: int) -> Score:
    found, effect = verdict.headline, verdict.headline.effect.absolute
    if effect.std_error == 0:
        return Score(metric, found, "unclear")
    shown: Judgement = "gain" if metric.direction * effect.estimate > 0 else "harm"
    shown = shown if verdict.certainty == "clear" else "unclear"
    if (margin := metric.tolerance) is None:
        more = _more_data(*_as_gains(metric, effect.estimate, found.range), 0)
        return Score(metric, found, shown, more if shown == "unclear" else None)
    strict = found.at_level(effect.error_rate / arms, effect.spent)
    interval, ends = (
        (strict.effect.lift, strict.lift_range) if margin.is_lift else (effect, strict.range)
    )
    if interval is None or ends is None:  # the control has too little of it for a percentage
        return Score(metric, found, shown)
    estimate, worst = _as_gains(metric, interval.estimate, ends)
    if worst > -margin.size:
        return Score(metric, found, "gain" if shown == "gain" else "safe")
    # A harm that seems to lie within the margin may yet be shown to.
    if shown == "harm" and estimate <= -margin.size:
        return Score(metric, found, "harm")
    return Score(metric, found, "unclear", _more_data(estimate, worst, -margin.size))


def _as_gains(metric: Metric, estimate: float, ends: tuple[float, float]) -> tuple[float, float]:
    """The estimate and the range's worse end, with a gain counted as positive."""
    return metric.direction * estimate, min(metric.direction * end for end in ends)


def _more_data(estimate: float, worst: float, bar: float) -> float | None:
    return (_FOR_POWER * (estimate - worst) / (estimate - bar)) ** 2 if estimate > bar else None
