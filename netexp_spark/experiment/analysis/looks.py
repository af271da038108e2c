"""`--look K/N`: looking at an experiment before it ends, without finding more false effects.

The chance of a false finding is split between the N planned looks (Bonferroni). The last gets three
quarters of it, and the others share the rest in proportion to their numbers. The usual
group-sequential boundaries give more, but assume that each look adds new, independent users. Here
the same users are measured again and again, and splitting the chance holds under any dependence.
"""

from dataclasses import dataclass, field
from typing import Any

from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.wording import format_count

NEXT = "next"
_MOST_LOOKS, _FOR_THE_LAST = 10_000, 0.75


@dataclass(frozen=True)
class Looks:
    number: int  # of this look, from 1
    planned: int
    share: float  # of the chance of a false finding, that this look spends
    left: float  # for the later looks
    level: float
    # The headline of every look so far: look, metric, arm, estimator, estimate, ci_low, ci_high.
    estimates: list[dict[str, Any]] = field(default_factory=list)

    @classmethod
    def in_summary(cls, saved: dict[str, Any]) -> "Looks":
        """A run folder that does not state its shares split the 5% evenly."""
        share = 1 / saved["planned"]
        return cls(**{"share": share, "left": 1 - saved["number"] * share, "level": 0.95} | saved)


def parse_look(look: object) -> tuple[int | None, int]:
    """K, or None for the next, and N."""
    parts = look if isinstance(look, tuple | list) else str(look).split("/")
    number, planned = (str(part).strip() for part in parts) if len(parts) == 2 else ("", "")
    if planned.isdecimal() and 1 <= int(planned) <= _MOST_LOOKS:
        if number == NEXT:
            return None, int(planned)
        if number.isdecimal() and 1 <= int(number) <= int(planned):
            return int(number), int(planned)
    raise InputError(
        f"--look must be K/N, for look K of N that were planned, such as 3/7 or {NEXT}/7, not "
        f"{look!r}."
    )


def share_between(planned: int) -> list[float]:
    """What each look spends."""
    early = [(1 - _FOR_THE_LAST) * 2 * at / (planned * (planned - 1)) for at in range(1, planned)]
    return [*early, _FOR_THE_LAST if early else 1.0]


def start_look(number: int | None, planned: int, level: float, previous: Looks | None) -> Looks:
    """This look, with the estimates of the earlier ones."""
    last = previous or Looks(0, planned, 0.0, 1.0, level)
    if (last.planned, last.level) != (planned, level):
        what, remedy = format_count(last.planned, "look"), f"--look {NEXT}/{last.planned}"
        if last.planned == planned:
            what, remedy = f"the level {last.level:g}", f"--level {last.level:g}"
        raise InputError(
            f"--previous planned {what}, and changing that after seeing results would break the "
            f"guarantee. Give {remedy}."
        )
    if last.number >= planned:
        raise InputError(
            f"--previous was the last of the {planned} planned looks. Decide on that one: a "
            "further look would raise the chance of a false finding."
        )
    if number is not None and number <= last.number:
        raise InputError(
            f"--previous was look {last.number}, so this one must be later. "
            f"Give --look {NEXT}/{planned}."
        )
    number, shares = number or last.number + 1, share_between(planned)
    scale = last.left / sum(shares[last.number :])
    share, left = (round(scale * each, 15) for each in (shares[number - 1], sum(shares[number:])))
    return Looks(number, planned, share, left, level, last.estimates)
