"""What `analyze` returns."""

from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import DataFrame

from netexp_spark.experiment.analysis.checks import Check
from netexp_spark.experiment.analysis.findings import (
    Finding,
)
from netexp_spark.experiment.analysis.looks import Looks
from netexp_spark.experiment.analysis.segments import (
    SegmentFinding,
)
from netexp_spark.experiment.analysis.verdicts import Verdict
from netexp_spark.runtime.arrays import Floats
from netexp_spark.runtime.reported import Reported


@dataclass(frozen=True)
class Analysis(Reported):
    """What `analyze` found. In `estimates`, read the rows of the `recommended` estimator first."""

    estimates: DataFrame
    checks: dict[str, Check]
    arms: list[str]  # the control first
    exposure: dict[str, dict[str, float | None]]  # by metric, given the graph
    findings: list[Finding] = field(repr=False)
    # For the report. By metric: the nodes, their treated share and their mean outcome, for each arm
    # and each bin of that share.
    curves: dict[str, Floats] = field(repr=False)
    recommended: str = "difference"  # the headline estimator
    scheme: str = "bernoulli"  # by which the assignment was taken to be drawn
    verdicts: list[Verdict] = field(default_factory=list, repr=False)
    segments: DataFrame | None = None  # as `estimates`, for each segment
    outcomes: dict[str, Any] = field(default_factory=dict)  # what was done to prepare them
    looks: Looks | None = field(default=None, repr=False)
    segment_findings: list[SegmentFinding] = field(default_factory=list, repr=False)
