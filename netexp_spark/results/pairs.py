"""Presenting the pairs that `fdsm` assessed."""

from dataclasses import asdict
from typing import Any

from netexp_spark.cooccurrence.job import Assessment
from netexp_spark.report.fdsm import fdsm_page, finding
from netexp_spark.results.presentation import Presentation
from netexp_spark.runtime import progress

_DRAWN = 150


def present_pairs(found: Assessment) -> Presentation:
    with progress.stage("report", "Finding the strongest pairs"):
        strongest = [row.asDict() for row in found.tables.strongest_in_detail(_DRAWN).collect()]
    names = _find_names(found, [*strongest, *found.watched])
    findings = {
        "graph": asdict(found.counts),
        "sampling": found.sampling,
        "testing": found.testing,
        **({} if found.ppv is None else {"ppv": found.ppv}),
    }
    return Presentation(
        findings,
        lambda summary: fdsm_page(summary, strongest, found.watched, names),
        finding(findings),
    )


def _find_names(found: Assessment, rows: list[dict[str, Any]]) -> dict[str, str]:
    """Those of the nodes in these pairs, by id."""
    if found.tables.names is None:
        return {}
    shown = {row[end] for row in rows for end in "ab"}
    every = zip(
        found.tables.shared.ids.value.to_pylist(), found.tables.names.value.to_pylist(), strict=True
    )
    names = {str(node): name for node, name in every if node in shown and name is not None}
    if shown and not names:
        progress.warn("No id in --labels is among the strongest pairs. Check its columns.")
    return names
