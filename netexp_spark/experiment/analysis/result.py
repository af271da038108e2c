"""What `analyze` returns."""

from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import DataFrame

from netexp_spark.experiment.analysis.checks.check import Check
from netexp_spark.experiment.analysis.decision import Decision, Score, decide, decide_arms
from netexp_spark.experiment.analysis.findings import Finding
from netexp_spark.experiment.analysis.looks import Looks
from netexp_spark.experiment.analysis.segments import SegmentFinding
from netexp_spark.experiment.analysis.verdicts import Verdict
from netexp_spark.experiment.analysis.weeks import Course
from netexp_spark.experiment.estimation.fit import Learnt
from netexp_spark.experiment.estimation.switching import BuildUp
from netexp_spark.experiment.plan.stages import Stage
from netexp_spark.runtime.reported import Reported, load_results


@dataclass(frozen=True)
class Analysis(Reported):
    """What `analyze` found. Read its `decision`, or if it is `trusted`, its `scorecard`."""

    estimates: DataFrame
    checks: dict[str, Check]
    arms: list[str]  # the control first
    exposure: dict[str, dict[str, float]]  # by metric, given the graph
    findings: list[Finding] = field(repr=False)
    curves: dict[tuple[str, str], Learnt] = field(repr=False)  # by metric and arm, for the report
    recommended: str  # the headline estimator
    scheme: str  # by which the assignment was taken to be drawn
    verdicts: list[Verdict] = field(default_factory=list, repr=False)
    segments: DataFrame | None = None  # as `estimates`, for each segment
    outcomes: dict[str, Any] = field(default_factory=dict)  # what was done to prepare them
    looks: Looks | None = field(default=None, repr=False)
    segment_findings: list[SegmentFinding] = field(default_factory=list, repr=False)
    # What was taken for granted about how the arms were drawn, by the option that would say it.
    assumed: dict[str, str] = field(default_factory=dict)
    stages: tuple[Stage, ...] = field(default=(), repr=False)  # of the plan, if it is known
    has_arms: bool = field(default=True, repr=False)  # the measured nodes do
    unknown_edges: float = field(default=0.0, repr=False)  # the share that ranges allow for
    scorecard: DataFrame = field(kw_only=True)  # the headline for each metric and arm, judged
    scores: list[Score] = field(default_factory=list, repr=False)
    weeks: DataFrame | None = None  # as `estimates`, for each week of a dated log
    courses: list[Course] = field(default_factory=list, repr=False)
    build_ups: dict[str, BuildUp] = field(default_factory=dict, repr=False)  # of a switchback
    level: float = field(default=0.95, repr=False)  # of the intervals
    knows_better: bool = field(default=False, repr=False)  # the metrics were given directions
    decision: Decision | None = field(init=False)  # launch, stop or undecided. None without a goal.
    decisions: dict[str, Decision] = field(init=False)  # by arm
    trusted: bool = field(init=False)  # False if a failed check makes the comparison invalid

    def __post_init__(self) -> None:
        vars(self)["trusted"] = not any(check.invalid for check in self.checks.values())
        by_arm = decide_arms(self.scores)
        vars(self).update(decisions=by_arm, decision=decide(by_arm))

    def to_markdown(self) -> str:
        """The decision and the scorecard, for a ticket or a chat."""
        text: str = load_results().markdown_of(self)
        return text
