"""`--look K/N`: looking at an experiment before it ends, without finding more false effects.

Each of the N planned looks gets 1/N of the 5% chance of a false finding (Bonferroni). The usual
group-sequential boundaries give more, but assume that each look adds new, independent users. Here
the same users are measured again and again, and splitting the chance holds under any dependence.
"""

from dataclasses import dataclass, field
from typing import Any

from netexp_spark.runtime.errors import InputError

NEXT = "next"
_MOST_LOOKS = 10_000


@dataclass(frozen=True)
class Looks:
    number: int  # of this look, from 1
    planned: int
    # The headline of every look so far: look, metric, arm, estimator, estimate, ci_low, ci_high.
    estimates: list[dict[str, Any]] = field(default_factory=list)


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


def start_look(number: int | None, planned: int, previous: Looks | None) -> Looks:
    """This look, with the estimates of the earlier ones."""
    if previous is None:
        return Looks(number or 1, planned)
    if previous.planned != planned:
        raise InputError(
            f"--previous planned {previous.planned} looks, and changing that after seeing results "
            f"would break the guarantee. Give --look {NEXT}/{previous.planned}."
        )
    if previous.number >= planned:
        raise InputError(
            f"--previous was the last of the {planned} planned looks. Decide on that one: a "
            "further look would raise the chance of a false finding."
        )
    if number is not None and number <= previous.number:
        raise InputError(
            f"--previous was look {previous.number}, so this one must be later. "
            f"Give --look {NEXT}/{planned}."
        )
    return Looks(number or previous.number + 1, planned, previous.estimates)
