"""Refusing work that would not fit on the driver."""

from netexp_spark.engine.base import Engine
from netexp_spark.runtime.errors import SetupError
from netexp_spark.runtime.machine import driver_budget


def require_driver_room(engine: Engine, what: str, *, held: int, collected: int) -> None:
    """Raise an error if the work that `what` names would not fit on the driver.

    `held` is the bytes that the driver must hold in all, and `collected` is how many of those one
    action brings to it.
    """
    if held > driver_budget():
        raise SetupError(
            f"{what} needs {held / 2**30:.1f} GiB on the driver, which may use "
            f"{driver_budget() / 2**30:.1f} GiB, half of its memory. Use a larger driver."
        )
    if collected > engine.result_limit:
        raise SetupError(
            f"{what} brings {collected / 2**20:,.0f} MiB to the driver at once, more than "
            "spark.driver.maxResultSize allows. Raise that setting with --conf."
        )
