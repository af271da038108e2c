"""Which arm each point between 0 and 1 belongs to, and how a ramp moves the borders.

At first each arm has one interval, in the order in which the arms were given. A ramp leaves every
cluster's point where it is. An arm that grows takes points from the control, and one that shrinks
gives points back to it, so an arm may come to have several intervals. Their total length is still
its share, so every cluster still has exactly the stated chance of it.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from netexp_spark.experiment.plan.arms import (
    Arms,
    control_of,
    is_treatment,
    plain_spelling,
    usual_control,
)
from netexp_spark.runtime.errors import InputError, did_you_mean

_SLIVER = 1e-12  # an interval this short is left over from rounding
_SHARES_MAY_BE_OFF_BY = 2e-5  # as `parse_arms` allows, before and after


class ArmInterval(NamedTuple):
    """The points from `low` up to, but not including, `high`."""

    arm: str
    low: float
    high: float


def first_intervals(arms: Arms) -> list[ArmInterval]:
    borders = [0.0, *list(accumulate(arms.values()))[:-1], 1.0]
    return list(map(ArmInterval, arms, borders, borders[1:]))


def in_order(intervals: Sequence[ArmInterval]) -> list[ArmInterval]:
    return sorted(intervals, key=lambda interval: interval.low)


def ramp(intervals: Sequence[ArmInterval], before: Arms, after: Arms) -> list[ArmInterval]:
    """The intervals under new shares.

    Each arm's intervals are listed in the order in which it got them. It gives the latest back
    first, so those who have had a treatment longest are the last to lose it.
    """
    control = _source_of_growth(before, after)
    _require_same_names(before, after)
    others = [arm for arm in {**before, **after} if arm != control]
    changes = {arm: after.get(arm, 0.0) - before.get(arm, 0.0) for arm in others}
    if (
        sum(max(0.0, change) for change in changes.values())
        > before[control] + _SHARES_MAY_BE_OFF_BY
    ):
        raise InputError(
            f"These arms would grow by more than the {before[control]:.4g} that {control!r} has, "
            "so some nodes would go straight from one treatment to another. Shrink an arm first, "
            "and let its effect wear off before a second ramp."
        )
    held = {arm: [each for each in intervals if each.arm == arm] for arm in (control, *others)}
    for arm in (arm for arm in others if changes[arm] > 0):
        held[control] = in_order(held[control])
        held[arm] += _take(held[control], changes[arm], arm, from_top=True)
    for arm in (arm for arm in others if changes[arm] < 0):
        length = -changes[arm] if arm in after else 1.0
        held[control] += _take(held[arm], length, control, from_top=False)
    held[control] = in_order(held[control])
    return [interval for of_arm in held.values() for interval in _join_neighbours(of_arm)]


def _source_of_growth(before: Arms, after: Arms) -> str:
    """The arm that the others grow out of."""
    usual, first = usual_control(before), next(iter(before))
    # Between two arms, either can be the source, and the first is. So whatever they are called, the
    # same ramp gives the same arms.
    if before == after or (len(before) == 2 and before.keys() == after.keys()):
        return usual or first
    control = control_of(before) or first
    if is_treatment(control) and not all(map(is_treatment, before)):
        raise InputError(
            f"Arms grow out of the control, and none of {', '.join(map(repr, before))} is surely "
            "that. To ramp, start the experiment with an arm named control."
        )
    if control not in after or usual_control(after) != usual:
        raise InputError(
            f"A ramp must keep {control!r} as the control, as the other arms grow out of it. "
            "Give it a share in --arms."
        )
    return control


def _require_same_names(before: Arms, after: Arms) -> None:
    """A misspelt arm would be a new one, and take other nodes than those that have it now."""
    dropped, spellings = [arm for arm in before if arm not in after], map(plain_spelling, before)
    alike = dict(zip(spellings, before, strict=True))
    for arm in (arm for arm in after if arm not in before):
        if other := alike.get(plain_spelling(arm)):
            raise InputError(
                f"--previous has the arm {other!r}, and --arms has {arm!r}, which would be "
                "another. Spell it as before."
            )
        if dropped:
            raise InputError(
                f"--arms adds {arm!r} and drops {dropped[0]!r}, so the nodes of {dropped[0]!r} "
                f"would lose it, and others would get {arm!r}. "
                f"{did_you_mean(arm, dropped, 'An arm keeps its name.')} "
                "To really replace an arm, drop it in one run and add the other in the next."
            )


def _take(
    source: list[ArmInterval], length: float, arm: str, *, from_top: bool
) -> list[ArmInterval]:
    """Remove this much from the end of a list of intervals, and return it as the arm's."""
    taken: list[ArmInterval] = []
    while source and length > _SLIVER:
        owner, low, high = source.pop()
        if high - low > length + _SLIVER:
            # Rounding keeps a border such as 0.9 − 0.4 at 0.5, where a fresh assignment has it.
            border = round(high - length if from_top else low + length, 14)
            source.append(
                ArmInterval(owner, low, border) if from_top else ArmInterval(owner, border, high)
            )
            return [
                *taken,
                ArmInterval(arm, border, high) if from_top else ArmInterval(arm, low, border),
            ]
        taken.append(ArmInterval(arm, low, high))
        length -= high - low
    return taken


def _join_neighbours(intervals: Sequence[ArmInterval]) -> list[ArmInterval]:
    """Join an interval to the one before it in the list, if it lies directly below that one.

    An arm gives back its lowest points first, so this does not change what it gives back.
    """
    joined: list[ArmInterval] = []
    for interval in intervals:
        if joined and joined[-1].low == interval.high:
            interval = interval._replace(high=joined.pop().high)
        joined.append(interval)
    return joined
