"""A check's result, and what a failure means for the comparison."""

from collections.abc import Sequence
from dataclasses import dataclass, field

# Five checks can find a comparison invalid by chance. Their levels add up to 0.6%.
INVALID_LEVEL, BALANCE_LEVEL = 0.001, 0.002
# Arms that lose or trigger nodes at rates this unlikely are worth a look, and may still be sound.
DOUBTFUL_LEVEL = 0.01


@dataclass(frozen=True)
class Check:
    passed: bool | None  # None if it could not be made
    message: str
    figures: dict[str, object] = field(default_factory=dict)
    # If its failure makes the comparison invalid: the cause and the remedy, for the headline.
    invalid: str | None = None


def bonferroni(p_values: Sequence[float]) -> float:
    """The p-value of a family of tests."""
    return min(1.0, len(p_values) * float(min(p_values))) if p_values else 1.0
