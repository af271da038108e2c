"""Presenting what `analyze` found."""

from dataclasses import asdict
from typing import Any

import numpy as np

from netexp_spark.experiment.analysis.decision import scorecard_table
from netexp_spark.experiment.analysis.findings import Finding, as_table
from netexp_spark.experiment.analysis.result import Analysis
from netexp_spark.experiment.analysis.verdicts import Verdict
from netexp_spark.experiment.estimation.fit import Learnt
from netexp_spark.experiment.estimation.shapes import EVEN, STRAIGHT, library_for
from netexp_spark.experiment.estimation.student import margins_of
from netexp_spark.experiment.estimation.switching import COUNTED
from netexp_spark.experiment.estimators.table import ESTIMATORS, LAUNCH_ESTIMATOR
from netexp_spark.experiment.plan.schemes.table import SCHEMES
from netexp_spark.report.analyze import AnalysisView, analyze_page
from netexp_spark.report.answers import Conclusion
from netexp_spark.report.response import LearntResponse
from netexp_spark.report.scorecard import Scorecard, as_markdown
from netexp_spark.results.presentation import Presentation
from netexp_spark.runtime.arrays import Floats

MARKDOWN = "scorecard.md"


def present_analysis(made: Analysis) -> Presentation:
    checks = {
        name: {"passed": check.passed, "message": check.message}
        | ({"invalid": check.invalid} if check.invalid else {})
        | check.figures
        for name, check in made.checks.items()
    }
    view = _view_of(made, checks)
    title, reason = view.heading
    trends = [
        {key: course[key] for key in ("metric", "arm", "trend", "p_value")}
        for course in view.courses
    ]
    return Presentation(
        {
            "decision": made.decision,
            **({"decisions": made.decisions} if made.decisions else {}),
            "trusted": made.trusted,
            "recommended": made.recommended,
            "scheme": made.scheme,
            **({"assumed": made.assumed} if made.assumed else {}),
            **({"stages": list(map(asdict, made.stages))} if made.stages else {}),
            "checks": checks,
            "control": made.arms[0],
            "metrics": {score.metric.name: asdict(score.metric) for score in made.scores},
            **({"trends": trends} if trends else {}),
            "exposure": made.exposure,
            **({"outcomes": made.outcomes} if made.outcomes else {}),
            **({"looks": asdict(made.looks)} if made.looks else {}),
        },
        lambda summary: analyze_page(summary, view),
        f"{title}. {reason}" if reason else title,
        texts={MARKDOWN: as_markdown(view.scorecard, title, reason)},
    )


def conclusion_of(verdict: Verdict) -> Conclusion:
    rows = _row_of(verdict.comparison), _row_of(verdict.headline)
    lines = (_row_of(each) if each else None for each in (verdict.spillover, verdict.extrapolated))
    return Conclusion(*rows, verdict.certainty, verdict.arms_differ, verdict.has_leak, *lines)


def _view_of(made: Analysis, checks: dict[str, Any]) -> AnalysisView:
    headlines = {verdict.headline.key for verdict in made.verdicts}
    comparing = {verdict.comparison.estimator for verdict in made.verdicts}
    is_two_sided = not made.has_arms
    return AnalysisView(
        arms=made.arms,
        estimates=[_row_of(f) | {"is_headline": f.key in headlines} for f in made.findings],
        verdicts=list(map(conclusion_of, made.verdicts)),
        segments=_segment_rows(made),
        responses={key: _response_of(learnt, made.level) for key, learnt in made.curves.items()},
        parts_of_launch=list(ESTIMATORS[LAUNCH_ESTIMATOR].parts),
        is_two_sided=is_two_sided,
        range_assumes=_range_assumptions(made),
        descriptions=_descriptions({f.estimator for f in made.findings}, is_two_sided=is_two_sided),
        first_estimator=max(comparing, key=list(ESTIMATORS).index),
        widened_estimator=LAUNCH_ESTIMATOR,
        scheme_note=SCHEMES[made.scheme].on_comparing,
        scorecard=_scorecard_of(made, checks),
        courses=[
            vars(course) | {"weeks": [_row_of(f) | span._asdict() for span, f in course.weeks]}
            for course in made.courses
        ],
        level=_in_percent(made.level),
        build_ups={name: _with_ends(b.effects.T, made.level) for name, b in made.build_ups.items()},
        counted_lags=len(COUNTED),
    )


def _scorecard_of(made: Analysis, checks: dict[str, Any]) -> Scorecard:
    rows, trends = [], {(each.metric, each.arm): each.trend for each in made.courses}
    for score, row in zip(made.scores, scorecard_table(made.scores).to_pylist(), strict=True):
        metric, margin = score.metric, score.metric.tolerance
        further = {
            "definition": asdict(metric),
            "more_data": score.more_data,
            "lacks_range": score.lacks_range,
            "has_noise": score.finding.effect.absolute.std_error > 0,
            "trend": trends.get(score.finding.key[:2]),
            "limit": margin and -metric.direction * margin.size,
            "is_limit_a_lift": margin and margin.is_lift,
        }
        rows.append(row | further)
    looks = (made.looks.number, made.looks.planned) if made.looks else None
    return Scorecard(
        rows,
        made.decision,
        made.decisions,
        checks,
        made.level,
        looks,
        made.knows_better,
        made.outcomes,
    )


def _in_percent(level: float) -> str:
    return f"{100 * level:g}%"


def _row_of(found: Finding) -> dict[str, Any]:
    row: dict[str, Any] = as_table([found]).to_pylist()[0]
    error_rate = found.effect.absolute.error_rate
    row["level"], row["has_noise"] = (
        _in_percent(1 - error_rate),
        found.effect.absolute.std_error > 0,
    )
    row["is_significant"] = row["p_adjusted"] < error_rate
    row["is_significant_alone"] = row["p_value"] < error_rate * found.effect.absolute.spent
    # An estimator's parts, such as a direct effect, have rows but no words.
    row["is_wide"] = found.estimator in ESTIMATORS and ESTIMATORS[found.estimator].is_wide
    if launch := found.launch:
        row |= {"leakage": launch.leakage, "widths": launch.widths}
    return row


def _segment_rows(made: Analysis) -> list[dict[str, Any]]:
    """For each segment, metric and arm, the row of the best estimator that it has: its last."""
    best = {(s.segment, s.finding.metric, s.finding.arm): s for s in made.segment_findings}
    return [
        _row_of(found.finding)
        | {
            "segment": found.segment.name,
            "value": found.segment.value,
            "nodes": found.nodes,
            "p_differs": found.p_differs,
            "differs": found.p_differs is not None and found.p_differs < 1 - made.level,
            "is_newcomers": found.segment.is_newcomers,
            "is_everyone": not found.segment.where and found.segment.has_launch,
        }
        for found in best.values()
    ]


def _with_ends(effects: Floats, level: float) -> Floats:
    margins = margins_of(effects[1], effects[2], level=1 - level)
    return np.array([effects[0], effects[0] - margins, effects[0] + margins])


def _response_of(learnt: Learnt, level: float) -> LearntResponse:
    curves = np.array([_with_ends(each.T, level) for each in learnt.effects])
    return LearntResponse(
        learnt.shares, curves, None if learnt.far is None else _with_ends(learnt.far, level)
    )


def _range_assumptions(made: Analysis) -> dict[str, object] | None:
    if "switchback" in made.outcomes or not any(found.launch for found in made.findings):
        return None
    shapes = library_for(has_arms=made.has_arms)
    return {
        "shapes": [shape.about for shape in shapes if shape not in (EVEN, STRAIGHT)],
        "unknown_edges": made.unknown_edges,
    }


def _descriptions(used: set[str], *, is_two_sided: bool) -> dict[str, list[str]]:
    """Those of the estimators that were used, each with every estimator that it speaks of."""
    described: dict[str, list[str]] = {}
    for name, row in sorted(ESTIMATORS.items(), key=lambda item: item[1].role is None):
        text = (row.two_sided_description if is_two_sided else None) or row.description
        described.setdefault(text, []).append(name)
    return {text: names for text, names in described.items() if used.intersection(names)}
