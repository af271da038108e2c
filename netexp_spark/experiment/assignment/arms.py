"""The arms of an experiment and their shares."""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction

from netexp_spark.runtime.errors import InputError

Arms = Mapping[str, float]

_EXAMPLE = "such as control=0.5,treatment=0.5 or a=1/3,b=1/3,c=1/3"
_LARGEST_BLOCK = 100
_CONTROL_NAMES = ("control", "ctrl", "0", "false")


def parse_arms(arms: str | Arms | None) -> dict[str, float]:
    """Shares by name, in the order given, from a mapping or from the text of `--arms`."""
    if arms is None:
        return {"control": 0.5, "treatment": 0.5}
    if isinstance(arms, str):
        pairs = [part.rpartition("=")[::2] for part in arms.split(",")]
    else:
        pairs = [(str(name), str(share)) for name, share in arms.items()]
    shares: dict[str, float] = {}
    for name, share in ((name.strip(), share.strip()) for name, share in pairs):
        if not name:
            raise InputError(f"--arms needs a name and a share for each arm, {_EXAMPLE}.")
        if name in shares:
            raise InputError(f"--arms names {name!r} twice. Give each arm its own name.")
        shares[name] = _share(name, share)
    if len(shares) < 2:
        raise InputError(f"--arms needs at least two arms, {_EXAMPLE}.")
    if abs((total := math.fsum(shares.values())) - 1) > 1e-5:
        raise InputError(
            f"The shares in --arms add up to {total:g}. Make them add up to 1, {_EXAMPLE}."
        )
    return shares


def control_of(arms: Iterable[str]) -> str:
    """The arm with a usual name for a control, or else the first."""
    return usual_control(arms) or next(iter(arms))


def usual_control(arms: Iterable[str]) -> str | None:
    return next((arm for name in _CONTROL_NAMES for arm in arms if arm.lower() == name), None)


def block_size(arms: Arms) -> int:
    """The fewest clusters that can be split in exactly these shares, up to 100."""
    for size in range(len(arms), _LARGEST_BLOCK):
        counts = [size * share for share in arms.values()]
        if all(count > 0.5 and abs(count - round(count)) < 1e-3 for count in counts):
            return size
    return max(_LARGEST_BLOCK, len(arms))


def _share(name: str, text: str) -> float:
    try:
        share = float(Fraction(text[:-1]) / 100 if text.endswith("%") else Fraction(text))
    except (ValueError, ArithmeticError):
        share = math.nan
    if not 0 < share <= 1:
        raise InputError(
            f"The share of {name!r} in --arms must be a number between 0 and 1, not {text!r}."
        )
    return share
