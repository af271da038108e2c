"""Presenting what `analyze` found."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from netexp_spark.experiment.analysis.findings import Finding, as_table
from netexp_spark.experiment.analysis.result import Analysis
from netexp_spark.experiment.analysis.verdicts import LEVEL, Verdict
from netexp_spark.experiment.estimation.launch import MOST_LEAKED, two_step_leakage
from netexp_spark.experiment.estimation.shapes import SHAPES
from netexp_spark.experiment.estimation.two_sided import TwoSidedLaunch
from netexp_spark.experiment.estimators.table import ESTIMATORS, LAUNCH_ESTIMATOR
from netexp_spark.experiment.plan.schemes.table import SCHEMES
from netexp_spark.report.analyze import AnalysisView, analyze_page
from netexp_spark.report.answers import Conclusion, headline
from netexp_spark.results.presentation import Presentation


def present_analysis(made: Analysis) -> Presentation:
    checks = {
        name: {"passed": check.passed, "message": check.message}
        | ({"invalid": check.invalid} if check.invalid else {})
        | check.figures
        for name, check in made.checks.items()
    }
    view = _view_of(made)
    return Presentation(
        {
            "trusted": made.trusted,
            "recommended": made.recommended,
            "scheme": made.scheme,
            **({"assumed": made.assumed} if made.assumed else {}),
            **({"stages": list(map(asdict, made.stages))} if made.stages else {}),
            "checks": checks,
            "control": made.arms[0],
            "exposure": made.exposure,
            **({"outcomes": made.outcomes} if made.outcomes else {}),
            **({"looks": asdict(made.looks)} if made.looks else {}),
        },
        lambda summary: analyze_page(summary, view),
        headline(view.verdicts, checks),
    )


def conclusion_of(verdict: Verdict) -> Conclusion:
    rows = _row_of(verdict.comparison), _row_of(verdict.headline)
    return Conclusion(*rows, verdict.certainty, verdict.arms_differ, verdict.has_leak)


def _view_of(made: Analysis) -> AnalysisView:
    headlines = {verdict.headline.key for verdict in made.verdicts}
    comparing = {verdict.comparison.estimator for verdict in made.verdicts}
    is_two_sided = any(isinstance(found.launch, TwoSidedLaunch) for found in made.findings)
    return AnalysisView(
        arms=made.arms,
        estimates=[_row_of(f) | {"is_headline": f.key in headlines} for f in made.findings],
        verdicts=list(map(conclusion_of, made.verdicts)),
        segments=_segment_rows(made),
        curves=made.curves,
        is_two_sided=is_two_sided,
        range_assumes=_range_assumptions(made.findings),
        descriptions=_descriptions({f.estimator for f in made.findings}, is_two_sided=is_two_sided),
        first_estimator=max(comparing, key=list(ESTIMATORS).index),
        widened_estimator=LAUNCH_ESTIMATOR,
        scheme_note=SCHEMES[made.scheme].on_comparing,
    )


def _row_of(found: Finding) -> dict[str, Any]:
    row: dict[str, Any] = as_table([found]).to_pylist()[0]
    row["is_significant_alone"] = row["p_value"] < LEVEL
    # An estimator's parts, such as a direct effect, have rows but no words.
    row["is_wide"] = found.estimator in ESTIMATORS and ESTIMATORS[found.estimator].is_wide
    if launch := found.launch:
        row |= {"seen": launch.seen.estimate, "leakage": launch.leakage}
        row |= {"leaked_low": launch.leaked.low, "leaked_high": launch.leaked.high}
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
            "differs": found.p_differs is not None and found.p_differs < LEVEL,
            "is_newcomers": found.segment.is_newcomers,
            "is_everyone": not (found.segment.where or found.segment.is_newcomers),
        }
        for found in best.values()
    ]


def _range_assumptions(findings: Sequence[Finding]) -> dict[str, object] | None:
    if not (leakages := [found.launch.leakage for found in findings if found.launch]):
        return None
    return {
        "most_leaked": MOST_LEAKED,
        "two_steps": two_step_leakage(max(leakages)),
        "shapes": list(SHAPES),
        "seen_shares": {
            f.arm: f.launch.seen_shares for f in findings if isinstance(f.launch, TwoSidedLaunch)
        },
    }


def _descriptions(used: set[str], *, is_two_sided: bool) -> dict[str, list[str]]:
    """Those of the estimators that were used, each with every estimator that it speaks of."""
    described: dict[str, list[str]] = {}
    for name, row in sorted(ESTIMATORS.items(), key=lambda item: item[1].role is None):
        text = (row.two_sided_description if is_two_sided else None) or row.description
        described.setdefault(text, []).append(name)
    return {text: names for text, names in described.items() if used.intersection(names)}
