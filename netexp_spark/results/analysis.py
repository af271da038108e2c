"""Presenting what `analyze` found."""

from dataclasses import asdict

from netexp_spark.experiment.analysis.result import Analysis
from netexp_spark.report.analyze import analyze_page
from netexp_spark.report.answers import headline
from netexp_spark.results.presentation import Presentation


def present_analysis(made: Analysis) -> Presentation:
    checks = {
        name: {"passed": check.passed, "message": check.message}
        | ({"invalid": check.invalid} if check.invalid else {})
        | check.figures
        for name, check in made.checks.items()
    }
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
        lambda summary: analyze_page(
            summary, made.arms, made.findings, made.verdicts, made.curves, made.segment_findings
        ),
        headline(made.verdicts, checks),
    )
