"""The verdicts of `netexp analyze` in plain words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from netexp_spark.report.page import Row, chance, figure, percent
from netexp_spark.runtime.wording import format_count

# What most widens a launch's range, and what would narrow it.
_WIDENERS = {
    "chance": (
        "Chance widens the range most.",
        "More users would narrow it, as data from before the experiment does.",
    ),
    "shape": (
        "Not knowing the shape of the effect widens the range most.",
        "More users, more even arms or clusters that leak less would narrow it.",
    ),
    "edges": (
        "Edges that the graph may lack widen the range most.",
        "If the graph is more complete than was assumed, say so with --unknown-edges.",
    ),
}

_WIDENERS_OF_SWITCHBACKS = _WIDENERS | {
    "chance": ("Chance widens the range most.", "A longer run would narrow it."),
    "shape": (
        "What lingers after a switch widens the range most.",
        "Longer periods would narrow it.",
    ),
}


@dataclass(frozen=True)
class Conclusion:
    """What was found for one metric and arm. Its rows are as in `AnalysisView.estimates`."""

    comparison: Row  # of the arms
    headline: Row  # a launch's estimate, or failing that the comparison
    certainty: str  # of the headline's direction: "clear", "depends on edges" or "unclear"
    arms_differ: bool
    has_leak: bool
    # From a saturation design without a graph.
    spillover: Row | None = None
    extrapolated: Row | None = None

    @property
    def is_of_launch(self) -> bool:
        return self.headline["range_low"] is not None


@dataclass(frozen=True)
class Answer:
    """A short answer to one of the report's two questions, and the evidence for it."""

    short: str
    detail: str


def headline(verdicts: Sequence[Conclusion], checks: Mapping[str, Mapping[str, Any]]) -> str:
    """State the strongest result, or in its place why the comparison is invalid."""
    if causes := [check["invalid"] for check in checks.values() if "invalid" in check]:
        others = f" The report has {format_count(len(causes) - 1, 'more cause')}." * (
            len(causes) > 1
        )
        return f"No result can be trusted. {causes[0]}{others}"
    strongest = min(verdicts, key=lambda v: (v.certainty != "clear", v.headline["p_adjusted"]))
    text = _sentence(strongest)
    if len(verdicts) > 1:
        clear = sum(verdict.certainty != "unclear" for verdict in verdicts)
        effect = "effect of a launch" if strongest.is_of_launch else "effect"
        tally = f"{clear} of {len(verdicts)} comparisons show{'s' * (clear == 1)} an {effect}."
        if clear:
            text = f"{tally} {text}"
        else:
            active = sum(verdict.arms_differ or verdict.has_leak for verdict in verdicts)
            text = f"{tally} The treatment does something in {active}." if active else tally
    failed = failed_checks(checks)
    return f"Read with care: {format_count(failed, 'check')} failed. {text}" if failed else text


def failed_checks(checks: Mapping[str, Mapping[str, Any]]) -> int:
    """Count the failed checks, except those that report a finding and not a fault."""
    return sum(
        check["passed"] is False
        for name, check in checks.items()
        if name not in ("interference", "newcomers")
    )


def does_anything(verdict: Conclusion) -> Answer:
    """Answer the first question: does the treatment do anything?"""
    found = verdict.comparison
    metric, estimate = found["metric"], found["estimate"]
    evidence = f"{_interval(found)}, {_p(found)}"
    if estimate == 0 and not found["has_noise"]:
        return Answer("The data cannot tell.", f"{metric} shows no difference and no noise.")
    gap = (
        f"{metric} is {figure(abs(estimate))} "
        f"{'higher' if estimate > 0 else 'lower'} in “{found['arm']}” than in the control"
    )
    if verdict.arms_differ:
        return Answer("Yes.", f"{gap} ({evidence}). That is more than chance would give.")
    doubt = "among this many comparisons " * found["is_significant_alone"]
    detail = f"{gap}, but {doubt}chance could give that ({evidence})."
    if verdict.has_leak:
        return Answer("Yes, to neighbours.", f"{detail} Having treated neighbours does matter.")
    return Answer("No clear sign of it.", f"{detail} Nothing in that interval is ruled out.")


def launch_would(verdict: Conclusion, *, has_graph: bool, is_switched: bool = False) -> Answer:
    """Answer the second question: what would launching it to everyone do?"""
    found = verdict.headline
    if line := verdict.extrapolated:
        short = f"On a straight line, it would {_verb(line)} {line['metric']} by about "
        return Answer(
            f"{short}{figure(abs(line['estimate']))}."
            if line["is_significant"]
            else "The data cannot tell it from no effect.",
            f"A straight line through the clusters' treated shares gives "
            f"{figure(line['estimate'])} "
            f"({_interval(line)}). That interval does not allow for a curved response, or for "
            "effects between clusters. Give --edges to allow for those.",
        )
    if is_switched and not verdict.is_of_launch:
        return Answer(
            "The data cannot tell.", "What lingers or leaks could not be estimated: see the notes."
        )
    if not verdict.is_of_launch:
        return Answer(
            "The data cannot tell." if has_graph else "That needs the graph.",
            "If nodes do not affect each other, a launch would do what the comparison of the arms "
            "shows. If they do, it could do more, less or nothing. "
            + (
                "What leaked between the arms could not be estimated: see the warnings."
                if has_graph
                else "Give --edges to estimate that."
            ),
        )
    estimate, low, high = found["estimate"], found["range_low"], found["range_high"]
    change = f"{_verb(found)} {found['metric']}"
    short = {
        "clear": f"It would {change} by about {figure(abs(estimate))}.",
        "depends on edges": f"It would probably {change}.",
        "unclear": "The data cannot tell it from no effect.",
    }[verdict.certainty]
    lift = ""
    if found["lift"] is not None:
        lift = (
            f", a {'rise' if estimate >= 0 else 'fall'} of "
            f"{percent(abs(found['lift']))} from the "
            f"{figure(found['control_mean'])} expected with no one treated"
        )
    detail = (
        f"The estimate is {figure(estimate)}{lift}. Plan on {figure(low)} to {figure(high)}. "
        + " ".join((_WIDENERS_OF_SWITCHBACKS if is_switched else _WIDENERS)[_widest(found)])
    )
    if verdict.certainty == "depends on edges":
        detail += " It holds 0 only because the graph may lack some edges."
    if verdict.certainty == "unclear" and found["is_significant_alone"]:
        detail += " Among this many comparisons, chance could give such a result."
    return Answer(short, detail)


def disagreement(verdict: Conclusion) -> str | None:
    """Explain why the two answers seem to conflict, or return None if they agree."""
    if not verdict.is_of_launch:
        return None
    gap, launch, has_leak = verdict.comparison["estimate"], verdict.headline, verdict.has_leak
    if verdict.certainty != "unclear":
        if not verdict.arms_differ:
            return "The arms look alike, yet a launch would matter. " + (
                "The effect passes through neighbours, and so reaches both arms."
                if has_leak
                else "The launch's estimate also allows for each node's place in the graph, which "
                "removes some noise. Treat the result as borderline."
            )
        if gap * launch["estimate"] < 0:
            return (
                "The two answers point in opposite directions: what the treatment does to a node's "
                "neighbours outweighs what it does to the node. For a launch, go by the second."
            )
    elif verdict.arms_differ or has_leak:
        return "The two answers disagree: there is an effect, but a launch may do nothing. " + (
            "The treatment moves a node one way and its neighbours the other, as when they take "
            "from one another. That opens a gap between the arms, but may cancel out at launch."
            if has_leak and (launch["estimate"] - launch["leaked"]) * launch["leaked"] < 0
            else "A launch is harder to measure, as the errors of its two parts add up. "
            "More data would settle it."
        )
    return None


def _sentence(verdict: Conclusion) -> str:
    """State one verdict in a sentence, with its estimate and one pair of bounds."""
    found = verdict.headline
    arm, metric = f"“{found['arm']}”", found["metric"]
    if spillover := verdict.spillover:
        return (
            f"Within clusters, {arm} changes {metric} by {figure(found['estimate'])} "
            f"({_interval(found)}). On a straight line, treating all of a cluster changes an "
            f"untreated node's by {figure(spillover['estimate'])} ({_interval(spillover)})."
        )
    size, interval, why = figure(abs(found["estimate"])), _interval(found), ""
    if verdict.is_of_launch:
        interval = f"range {figure(found['range_low'])} to {figure(found['range_high'])}"
        why = f" {_WIDENERS[_widest(found)][0]}"
    if verdict.certainty == "unclear":
        estimate = f"{figure(found['estimate'])} ({interval}).{why}"
        if verdict.arms_differ or verdict.has_leak:
            return f"{arm} affects {metric}, but what a launch would do is unclear: {estimate}"
        return f"No clear effect of {arm} on {metric}: {estimate}"
    if not verdict.is_of_launch:
        return f"{arm} {_verb(found)}s {metric} by {size} ({interval})."
    would = "would" if verdict.certainty == "clear" else "would probably"
    return f"Launching {arm} {would} {_verb(found)} {metric} by {size} ({interval}).{why}"


def _widest(found: Row) -> str:
    widths: Mapping[str, float] = found["widths"]
    return max(widths, key=widths.__getitem__)


def _verb(found: Row) -> str:
    return "raise" if found["estimate"] > 0 else "lower"


def _interval(found: Row) -> str:
    return f"{found['level']} interval {figure(found['ci_low'])} to {figure(found['ci_high'])}"


def _p(found: Row) -> str:
    name = "p" if found["p_adjusted"] == found["p_value"] else "adjusted p"
    return f"{name} {chance(found['p_adjusted'], '= ')}"
