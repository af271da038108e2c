"""An analysis's two answers for each metric and arm, and how they stand to each other.

Does the treatment do anything? `adjusted` or `difference` says, by a test that holds under any
interference. What would a launch do? `corrected` says, given the graph.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from netexp_spark.experiment.analysis.findings import Finding
from netexp_spark.experiment.estimation.names import CORRECTED

LEVEL = 0.05
# A leak gives a second chance to find that the treatment does something, so its test is stricter.
_LEAK_LEVEL = 0.01
COMPARISONS = ("difference", "adjusted")

Certainty = Literal["clear", "depends on shape", "unclear"]


@dataclass(frozen=True)
class Verdict:
    comparison: Finding
    corrected: Finding | None
    comparisons: int  # of all the metrics and arms

    @property
    def headline(self) -> Finding:
        return self.corrected or self.comparison

    @property
    def arms_differ(self) -> bool:
        return self.comparison.p_adjusted < LEVEL

    @property
    def has_leak(self) -> bool:
        launch = self.headline.launch
        if launch is None:
            return False
        return launch.leaked.p_value * self.comparisons * launch.leaked.looks < _LEAK_LEVEL

    @property
    def certainty(self) -> Certainty:
        """How sure the direction of the headline's effect is."""
        if self.headline.p_adjusted >= LEVEL:
            return "unclear"
        if launch := self.headline.launch:
            low, high = launch.range
            return "depends on shape" if low <= 0 <= high else "clear"
        return "clear"


def verdicts_of(findings: Sequence[Finding]) -> list[Verdict]:
    """One for each metric and arm.

    The estimators are chosen by which inputs were given, and never by how their results came out.
    """
    by_key = {found.key: found for found in findings}
    differences = [found for found in findings if found.estimator == "difference"]
    return [
        Verdict(
            by_key.get((found.metric, found.arm, "adjusted"), found),
            by_key.get((found.metric, found.arm, CORRECTED)),
            len(differences),
        )
        for found in differences
    ]


def headline_estimator(verdicts: Sequence[Verdict]) -> str:
    used = {verdict.headline.estimator for verdict in verdicts}
    return max(used, key=(*COMPARISONS, CORRECTED).index)
