"""Presenting the pairs that `fdsm` assessed."""

from dataclasses import asdict

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.cooccurrence.job import Assessment
from netexp_spark.report.fdsm import fdsm_page, finding
from netexp_spark.results.presentation import Presentation
from netexp_spark.runtime import progress

_DRAWN = 150


def present_pairs(found: Assessment, labels: DataFrame | None) -> Presentation:
    """`labels` is (id, name)."""
    with progress.stage("report", "Finding the strongest pairs"):
        strongest = [row.asDict() for row in found.tables.strongest_in_detail(_DRAWN).collect()]
        shown = {str(row[end]) for row in (*strongest, *found.watched) for end in "ab"}
        names = {}
        if labels is not None and shown:
            named = labels.select(F.col("id").cast("string"), F.col("name").cast("string"))
            names = dict(sorted(map(tuple, named.where(F.col("id").isin(*shown)).collect())))
            if not names:
                progress.warn("No id in --labels is among the strongest pairs. Check its columns.")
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
