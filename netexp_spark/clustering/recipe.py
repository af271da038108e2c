"""The clustering methods and the options that each takes."""

import math
from dataclasses import dataclass, fields

from netexp_spark.runtime.errors import InputError, require_choice, require_number, require_whole

DEFAULT_METHOD = "multilevel"
OBJECTIVES = ("leakage", "cut")

_STREAMING_OPTIONS = {"k", "passes", "workers", "imbalance"}
OPTIONS_OF = {
    "multilevel": {"k", "imbalance", "objective", "node_weight", "previous"},
    "epsnet": {"epsilon", "seeds_per_round"},
    "nomas": _STREAMING_OPTIONS | {"alpha"},
    "fennel": _STREAMING_OPTIONS | {"alpha"},
    "ldg": _STREAMING_OPTIONS,
}


@dataclass(frozen=True)
class Recipe:
    """A method and its options, checked when it is made. None asks for the default."""

    method: str
    k: int | None = None
    epsilon: int | None = None
    seeds_per_round: int | None = None
    alpha: float | None = None
    passes: int | None = None
    workers: int | None = None
    imbalance: float | None = None
    objective: str | None = None

    def __post_init__(self) -> None:
        require_choice("--method", self.method, OPTIONS_OF)
        for name in (field.name for field in fields(self)[1:]):
            value = getattr(self, name)
            if value is None:
                continue
            flag = self.require_use_for(name)
            if name == "objective":
                require_choice(flag, value, OBJECTIVES)
            elif name in ("alpha", "imbalance"):
                require_number(flag, value, least=0, most=30 if name == "alpha" else math.inf)
            else:
                require_whole(flag, value, least=2 if name == "epsilon" else 1)

    def require_use_for(self, option: str) -> str:
        """Returns the option's flag."""
        flag = "-k" if option == "k" else "--" + option.replace("_", "-")
        if option not in OPTIONS_OF[self.method]:
            others = " or ".join(m for m, options in OPTIONS_OF.items() if option in options)
            raise InputError(
                f"{flag} has no meaning for {self.method}. Leave it out, or use --method {others}."
            )
        return flag


def require_enough_nodes(k: int, nodes: int) -> None:
    if k > nodes:
        raise InputError(
            f"-k is {k}, but the graph has only {nodes} nodes. Ask for at most {nodes} clusters."
        )
