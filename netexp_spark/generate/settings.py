"""What the options of both generators have in common."""

from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.options import Real

MOST_NODES = 2**31 - 2
# A power law is held as a table of its values, and one task holds all of a community's members.
LARGEST_DRAW = 10**7


def exponent_of(what: str) -> Real:
    return Real(f"the exponent of the power law of {what}", least=0, most=100)


def share(help: str) -> Real:
    return Real(help, least=0, most=1)


def require_at_most(flag: str, value: int, other: str, bound: int) -> None:
    if value > bound:
        raise InputError(
            f"{flag} ({value:,}) is more than {other} ({bound:,}). Change one of them."
        )
