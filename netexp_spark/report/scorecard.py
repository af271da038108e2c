"""The decision and the scorecard, for a reader who knows the product and not the methods."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import Any

from netexp_spark.report.answers import failed_checks
from netexp_spark.report.page import Row, figure, percent, signed
from netexp_spark.report.strips import Ruler, Strip
from netexp_spark.runtime.wording import format_count

_MOST_DATA, _MOST_NAMED = 50, 3
_ROLES = {"goal": "Goal", "guardrail": "Guardrail", "other": "Watched"}
_VERDICTS = {
    "gain": "✓ Better",
    "safe": "✓ Within margin",
    "unclear": "? Unclear",
    "harm": "✕ Worse",
    "untrusted": "! Not trusted",
}
_AGGREGATES = {"sum": "total", "mean": "mean", "max": "highest", "count": "count of"}


@dataclass(frozen=True)
class Scorecard:
    # Rows of the `scorecard` table. Each also has its metric's `definition`, `more_data`, any
    # `trend`, and for a guardrail the `limit` of harm with `is_limit_a_lift`.
    rows: Sequence[Row]
    decision: str | None
    by_arm: Mapping[str, str]
    checks: Mapping[str, Mapping[str, Any]]
    level: float
    looks: tuple[int, int] | None  # this one's number, and how many were planned
    knows_better: bool  # the user said which way is better for each metric
    outcomes: Mapping[str, Any] = field(default_factory=dict)  # as in the summary

    @property
    def switchback(self) -> Mapping[str, Any]:
        """Empty for any other experiment."""
        return dict(self.outcomes.get("switchback", {}))


@dataclass(frozen=True)
class ScoreLine:
    """One row, as it is shown."""

    metric: str
    role: str
    about: str
    change: str
    range: str
    strip: Strip | None
    kind: str  # its verdict, or `moved` if nobody said which way is better
    verdict: str
    note: str


def state_decision(card: Scorecard) -> tuple[str, str]:
    """A title, and the reason for it."""
    arms = [arm for arm, decision in card.by_arm.items() if decision == card.decision]
    if causes := [check["invalid"] for check in card.checks.values() if "invalid" in check]:
        return "Stop", f"No result can be trusted. {causes[0]}"
    arms.sort(key=lambda arm: -max(_gain(row) for row in _rows_of(card, arm, "goal")))
    title = str(card.decision).capitalize()
    if card.decision == "launch":
        title += " " + " or ".join(f"“{arm}”" for arm in arms)
    sentences = [*_on_goals(card, arms[0]), *_on_guardrails(card, arms[0])]
    if len(card.by_arm) > 1:
        sentences[0] = f"With “{arms[0]}”, {sentences[0][0].lower()}{sentences[0][1:]}"
    if card.decision == "undecided":
        sentences += _what_it_would_take(card, arms[0])
    if failed := failed_checks(card.checks):
        sentences.append(f"Read with care: {format_count(failed, 'check')} failed.")
    return title, " ".join(sentences)


def list_lines(card: Scorecard) -> dict[str, list[ScoreLine]]:
    """By arm, with the goals first."""
    rows = sorted(card.rows, key=lambda row: list(_ROLES).index(row["role"]))
    lifts, ruler = [row for row in rows if _has_lift(row)], None
    if lifts:
        reaches = [max(map(abs, _numbers(row))) for row in lifts]
        usual = [row for row, reach in zip(lifts, reaches, strict=True) if reach <= median(reaches)]
        shown = [end for row in usual for end in _numbers(row)]
        shown += [row["limit"] for row in lifts if row["limit"]]
        ruler = Ruler.around(shown, [end for row in lifts for end in _numbers(row)], 3)
    lines: dict[str, list[ScoreLine]] = {row["arm"]: [] for row in rows}
    for row in rows:
        lines[row["arm"]].append(_line_of(row, card, ruler))
    return lines


def explain_ranges(card: Scorecard) -> str:
    level = f"{100 * card.level:g}%"
    cause = (
        "effects that linger after a switch" if card.switchback else "users influencing each other"
    )
    text = (
        f"Each range is where the effect of giving the change to everyone should lie, with {level} "
        f"confidence. It allows for chance, and for {cause}."
    )
    if not any(row["range_low"] is not None for row in card.rows):
        text = (
            f"Each range is where the difference from the control should lie, with {level} "
            "confidence. A launch would do the same only if users do not influence each other."
        )
    if card.looks and card.looks[1] > 1:
        text += " It holds at every planned look, and this is look {} of {}.".format(*card.looks)
    if dates := card.outcomes.get("dates"):
        text += f" The figures are for {format_count(dates['days'], 'day')}, from {dates['start']}."
    elif switched := card.switchback:
        text += f" The figures are for {switched['start']} to {switched['end']}."
    return text


def as_markdown(card: Scorecard, title: str, reason: str) -> str:
    parts = [f"**{_escape(title)}**", _escape(reason)]
    for arm, lines in (by_arm := list_lines(card)).items():
        if len(by_arm) > 1:
            parts.append(_escape(f"“{arm}”" + (f": {card.by_arm[arm]}" if card.by_arm else "")))
        rows = [
            ["Metric", "Role", "Change", "Range", "Verdict"],
            ["---", "---", "---:", "---", "---"],
        ]
        for line in lines:
            verdict = ". ".join(filter(None, (line.verdict, line.note)))
            rows.append(
                list(map(_escape, (line.metric, line.role, line.change, line.range, verdict)))
            )
        parts.append("\n".join(f"| {' | '.join(row)} |" for row in rows))
    return "\n\n".join([*filter(None, parts), explain_ranges(card)]) + "\n"


def _escape(text: str) -> str:
    """So that a name makes no markup, link or mention."""
    text = re.sub(r"[\\`*\[\]|~#$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"@|:(?=//)|(?<=www)\.", lambda found: f"{found[0]}\N{WORD JOINER}", text)


def _line_of(row: Row, card: Scorecard, ruler: Ruler | None) -> ScoreLine:
    kind, role = row["verdict"], _ROLES[row["role"]]
    role += f", margin {row['margin']}" if row["margin"] else ""
    about, verdict = _define(row, card), _VERDICTS[kind]
    if kind == "untrusted":
        return ScoreLine(row["metric"], role, about, "–", "–", None, kind, verdict, "")
    if not card.knows_better and kind != "unclear":
        kind, verdict = "moved", "↑ Higher" if row["estimate"] > 0 else "↓ Lower"
    numbers, limit = (
        _numbers(row),
        row["limit"] if row["is_limit_a_lift"] == _has_lift(row) else None,
    )
    if ruler is None or not _has_lift(row):
        ruler = Ruler.around([*numbers, limit or 0], [0], 0)
    change, ends = _change(row)
    notes = [
        _caveat(row),
        {"growing": "Still growing", "wearing off": "Wearing off"}.get(row["trend"]),
    ]
    strip, note = ruler.strip(*numbers, limit), ". ".join(filter(None, notes))
    return ScoreLine(row["metric"], role, about, change, ends, strip, kind, verdict, note)


def _define(row: Row, card: Scorecard) -> str:
    metric = row["definition"]
    column = metric["column"] or metric["name"]
    who = "id" if card.switchback else "user"  # its ids are often places
    if metric["quantile"]:
        about = f"p{100 * metric['quantile']:g} of {column}"
    elif metric["denominator"]:
        about = f"{column} ÷ {metric['denominator']}"
    elif card.switchback and metric["aggregate"] == "mean":
        about = f"mean {column} per row"
    else:
        about = f"{_AGGREGATES.get(metric['aggregate'], '')} {column} per {who}".lstrip()
    about += "" if row["verdict"] == "untrusted" else f", from {figure(row['control_mean'])}"
    return about + f"; {metric['better']} is better" * card.knows_better


def _caveat(row: Row) -> str | None:
    """Why the verdict is not the one that the range alone would suggest."""
    _, low, high = _numbers(row)
    if row["verdict"] == "safe" and not low <= 0 <= high and _gain(row) < 0:
        return "Slightly worse"
    if row["verdict"] != "unclear":
        return None
    if row["lacks_range"]:
        return "The effect of a launch was not estimated"
    if not row["has_noise"]:
        return "It hardly varies"
    if row["limit"]:
        is_rare = row["is_limit_a_lift"] and row["lift"] is None
        return "Too little of it for a percentage" if is_rare else "Could break its margin"
    return None if low <= 0 <= high else "Could be chance, among several metrics"


def _has_lift(row: Row) -> bool:
    """A guardrail is shown in the units of its margin."""
    return row["lift"] is not None and (not row["limit"] or row["is_limit_a_lift"])


def _numbers(row: Row) -> tuple[float, float, float]:
    if _has_lift(row):
        return row["lift"], row["lift_range_low"], row["lift_range_high"]
    ends = ("ci_low", "ci_high") if row["range_low"] is None else ("range_low", "range_high")
    return row["estimate"], row[ends[0]], row[ends[1]]


def _change(row: Row) -> tuple[str, str]:
    estimate, low, high = (
        signed(each, percent if _has_lift(row) else figure) for each in _numbers(row)
    )
    return estimate, f"{low} to {high}"


def _gain(row: Row) -> float:
    return _numbers(row)[0] * (1 if row["better"] == "higher" else -1)


def _rows_of(card: Scorecard, arm: str, role: str, *verdicts: str) -> list[Row]:
    rows = [row for row in card.rows if (row["arm"], row["role"]) == (arm, role)]
    return [row for row in rows if not verdicts or row["verdict"] in verdicts]


def _list_changes(rows: Sequence[Row]) -> str:
    def describe(row: Row) -> str:
        margin = f"; margin {row['margin']}" if row["margin"] else ""
        return "{} {} ({}{})".format(row["metric"], *_change(row), margin)

    more = f", and {len(rows) - _MOST_NAMED} more" if rows[_MOST_NAMED:] else ""
    return ", ".join(map(describe, rows[:_MOST_NAMED])) + more


def _on_goals(card: Scorecard, arm: str) -> Iterator[str]:
    goals = _rows_of(card, arm, "goal")
    subject = "A goal" if goals[1:] else "The goal"
    gains, harms = (_rows_of(card, arm, "goal", verdict) for verdict in ("gain", "harm"))
    if harms:
        yield f"{subject} is harmed: {_list_changes(harms)}."
    if gains:
        yield f"{subject} gains: {_list_changes(gains)}."
    if not gains and not harms:
        lack = "No goal shows a" if goals[1:] else "The goal shows no"
        yield f"{lack} clear gain: {_list_changes(goals)}."
    for row in (row for row in gains if row["trend"] == "wearing off"):
        yield f"The gain in {row['metric']} is wearing off."


def _on_guardrails(card: Scorecard, arm: str) -> Iterator[str]:
    if harms := _rows_of(card, arm, "guardrail", "harm"):
        yield f"A guardrail is broken: {_list_changes(harms)}."
    elif unclear := _rows_of(card, arm, "guardrail", "unclear"):
        yield f"A guardrail is not yet shown to hold: {_list_changes(unclear)}."
    elif _rows_of(card, arm, "guardrail"):
        yield "Every guardrail holds."


def _what_it_would_take(card: Scorecard, arm: str) -> Iterator[str]:
    goals, guardrails = (_rows_of(card, arm, role, "unclear") for role in ("goal", "guardrail"))
    goals = [] if _rows_of(card, arm, "goal", "gain") else goals
    if any(row["lacks_range"] for row in (*goals, *guardrails)):
        yield "Deciding takes the effect on everyone, which could not be estimated."
        return
    needs = [row["more_data"] or float("inf") for row in guardrails]
    needs += [min(row["more_data"] or float("inf") for row in goals)] if goals else []
    if card.looks and (left := card.looks[1] - card.looks[0]):
        yield f"Keep it running, for the {format_count(left, 'planned look')} still to come."
    elif max(needs) <= _MOST_DATA:
        more = "as long a run" if card.switchback else "as many users"
        times = f"{max(needs):.{int(max(needs) < 3)}f}"
        yield f"If these estimates hold, about {times} times {more} would settle it."
    else:
        yield "If these estimates hold, more data would hardly show a safe gain."
