"""An analysis's two answers for each metric and arm, and how they stand to each other.

Does the treatment do anything? A comparison of the arms says, by a test that holds under any
interference. What would a launch do? That takes the graph. Where the measured nodes have no arms to
compare, the second answer serves for both.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from netexp_spark.experiment.analysis.findings import Finding
from netexp_spark.experiment.estimators.table import ESTIMATORS, Role, with_role

# A leak gives a second chance to find that the treatment does something, so its test is stricter.
_LEAK_LEVEL = 0.01

Certainty = Literal["clear", "depends on edges", "unclear"]


@dataclass(frozen=True)
class Verdict:
    comparison: Finding
    corrected: Finding | None
    comparisons: int  # of all the metrics and arms
    # From a saturation design, if there is no launch's estimate that knows the graph.
    spillover: Finding | None = None
    extrapolated: Finding | None = None

    @property
    def headline(self) -> Finding:
        return self.corrected or self.comparison

    @property
    def arms_differ(self) -> bool:
        return self.comparison.p_adjusted < self.comparison.effect.absolute.error_rate

    @property
    def has_leak(self) -> bool:
        launch = self.headline.launch
        test = self.spillover.effect.absolute if self.spillover else None
        test = launch.leak_test if launch else test
        return test is not None and test.p_value * self.comparisons / test.spent < _LEAK_LEVEL

    @property
    def certainty(self) -> Certainty:
        """How sure the direction of the headline's effect is."""
        if self.headline.p_adjusted >= self.headline.effect.absolute.error_rate:
            return "unclear"
        if launch := self.headline.launch:
            low, high = launch.range
            return "depends on edges" if low <= 0 <= high else "clear"
        return "clear"


def verdicts_of(findings: Sequence[Finding]) -> list[Verdict]:
    """One for each metric and arm.

    The estimators are chosen by which inputs were given, and never by how their results came out.
    """
    by_key, used = {found.key: found for found in findings}, {f.estimator for f in findings}
    basic = next(name for name, row in ESTIMATORS.items() if row.role and name in used)
    plain = [found for found in findings if found.estimator == basic]

    def best(role: Role, found: Finding) -> Finding | None:
        answers = (by_key.get((found.metric, found.arm, name)) for name in with_role(role)[::-1])
        return next(filter(None, answers), None)

    def judge(found: Finding) -> Verdict:
        launch = best(Role.LAUNCH, found)
        lines = [by_key.get((*found.key[:2], name)) for name in ("spillover", "extrapolated")]
        comparison = best(Role.COMPARISON, found) or found
        return Verdict(comparison, launch, len(plain), *([] if launch else lines))

    return list(map(judge, plain))


def headline_estimator(verdicts: Sequence[Verdict]) -> str:
    order = [*with_role(Role.COMPARISON), *with_role(Role.LAUNCH)]
    return max((verdict.headline.estimator for verdict in verdicts), key=order.index)
