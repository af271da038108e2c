"""The report of `netexp analyze`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from markupsafe import Markup

from netexp_spark.report.answers import (
    Conclusion,
    disagreement,
    does_anything,
    failed_checks,
    headline,
    launch_would,
)
from netexp_spark.report.course import by_week, describe_course, describe_weeks, over_the_looks
from netexp_spark.report.life_cycle import describe_outcomes, name_segment
from netexp_spark.report.page import Row, Summary, render
from netexp_spark.report.response import LearntResponse, describe_distance, towards_a_launch
from netexp_spark.report.scorecard import Scorecard, explain_ranges, list_lines, state_decision
from netexp_spark.report.strips import Ruler
from netexp_spark.report.switchback import after_a_switch
from netexp_spark.runtime.arrays import Floats


@dataclass(frozen=True)
class AnalysisView:
    arms: Sequence[str]  # the control first
    # Rows of the `estimates` table, with what `results/analysis.py` adds. Those of a launch also
    # have `leakage`, and `widths` as `Launch` gives them.
    estimates: Sequence[Row]
    verdicts: Sequence[Conclusion]
    # Rows of the `segments` table, with `differs`, `is_newcomers` and `is_everyone`.
    segments: Sequence[Row]
    responses: Mapping[tuple[str, str], LearntResponse]  # by metric and arm
    parts_of_launch: Sequence[str]  # the rows that add up to it
    is_two_sided: bool
    range_assumes: Mapping[str, object] | None  # None if no estimate has a range
    descriptions: Mapping[str, Sequence[str]]  # HTML with blanks, and the estimators that it is of
    first_estimator: str  # the one that answers the first question
    widened_estimator: str  # the one that a failed A/A check widens
    scheme_note: str
    scorecard: Scorecard
    courses: Sequence[Row]  # as `describe_course` takes them, each with its `metric`
    level: str
    build_ups: Mapping[str, Floats]  # of a switchback, as `after_a_switch` takes them
    counted_lags: int

    @property
    def heading(self) -> tuple[str, str]:
        """The decision and its reason. Without a goal, the strongest result and nothing more."""
        if self.scorecard.decision:
            return state_decision(self.scorecard)
        return headline(self.verdicts, self.scorecard.checks), ""


def analyze_page(summary: Summary, view: AnalysisView) -> str:
    metrics = dict.fromkeys(row["metric"] for row in view.estimates)
    template = "analyze_two_sided" if view.is_two_sided else "analyze"
    return render(
        "analyze_switchback" if view.scorecard.switchback else template,
        summary,
        headline=view.heading[0],
        reason=view.heading[1],
        scorecard=list_lines(view.scorecard),
        on_ranges=explain_ranges(view.scorecard),
        level=view.level,
        sections=[_section(summary, view, metric) for metric in metrics],
        prepared=list(describe_outcomes(summary)),
        has_failed=failed_checks(summary["checks"]) > 0,
        estimators=list(_describe_estimators(summary, view)),
        widened_estimator=view.widened_estimator,
        range_assumes=view.range_assumes,
        name_segment=name_segment,
    )


def _section(summary: Summary, view: AnalysisView, metric: str) -> dict[str, object]:
    arms, looks, switched = view.arms, summary.get("looks"), view.scorecard.switchback
    build_up = view.build_ups.get(metric)

    def learnt(launch: Row) -> dict[str, object] | None:
        if (response := view.responses.get((metric, launch["arm"]))) is None:
            return None
        rows = {row["estimator"]: row for row in estimates if row["arm"] == launch["arm"]}
        return {
            "picture": towards_a_launch(launch, response),
            "distance": describe_distance(response, view.level),
            "parts": [rows[name] for name in view.parts_of_launch if name in rows],
        }

    estimates = [row for row in view.estimates if row["metric"] == metric]
    segments = [row for row in view.segments if row["metric"] == metric]
    courses = [course for course in view.courses if course["metric"] == metric and course["weeks"]]
    definition = summary["metrics"][metric]
    is_total = definition["aggregate"] in ("sum", "count") and not definition["denominator"]
    answers = [
        {
            "arm": verdict.headline["arm"],
            "anything": does_anything(verdict),
            "launch": launch_would(
                verdict, has_graph="graph" in summary, is_switched=bool(switched)
            ),
            "disagreement": disagreement(verdict),
            "headline": verdict.headline,
            "learnt": learnt(verdict.headline) if verdict.is_of_launch else None,
        }
        for verdict in view.verdicts
        if verdict.headline["metric"] == metric
    ]
    return {
        "metric": metric,
        "answers": answers,
        "definition": definition,
        "estimates": _with_strips(estimates),
        "segments": _with_strips(segments),
        "weeks": by_week(courses, arms, is_total=is_total) if courses else None,
        "on_weeks": [*map(describe_course, courses), describe_weeks(courses)] if courses else [],
        "build_up": None
        if build_up is None
        else after_a_switch(build_up, view.counted_lags, switched["every"]),
        "is_total": is_total,
        "looks": over_the_looks(looks, metric, arms) if looks else None,
    }


def _describe_estimators(
    summary: Summary, view: AnalysisView
) -> Iterator[tuple[Sequence[str], Markup]]:
    """Fill in the blanks of each description. `Markup.format` escapes what goes into them."""
    named = (summary["options"].get(name) or () for name in ("covariate", "category"))
    earlier = ["each metric before the start"] * ("covariate_rows" in summary.get("outcomes", {}))
    covariates = ", ".join(dict.fromkeys(name for names in (earlier, *named) for name in names))
    blanks = {**summary["options"], "covariates": covariates, "scheme_note": view.scheme_note}
    for description, names in view.descriptions.items():
        if_first = ", and answers the first question" * (view.first_estimator in names)
        yield names, Markup(description).format(**blanks, if_first=if_first)


def _with_strips(rows: Sequence[Row]) -> list[Row]:
    """Weighting can give intervals so wide that the others would vanish, so those may run off."""
    if not rows:
        return []
    ends = [(row[end], row["is_wide"]) for row in rows for end in ("ci_low", "ci_high")]
    ruler = Ruler.around(
        [0, *(end for end, is_wide in ends if not is_wide)], [e for e, _ in ends], 1
    )
    return [
        {**row, "strip": ruler.strip(row["estimate"], row["ci_low"], row["ci_high"])}
        for row in rows
    ]
