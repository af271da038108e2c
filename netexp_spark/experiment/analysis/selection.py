"""A choice of nodes and of columns."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from netexp_spark.runtime.arrays import Floats


@dataclass(frozen=True)
class Selection:
    """Which nodes and columns a comparison uses. Columns count from 0, as they were measured."""

    outcomes: tuple[int, ...]
    covariates: tuple[int, ...] = ()
    level: Literal["all", "clusters", "nodes"] = "all"  # how its nodes were randomised
    missingness: bool = False  # the outcome is then whether the node lacks one
    equals: float | None = None  # the outcome is then whether it has this value
    where: tuple[tuple[int, float], ...] = ()  # only the nodes with these values in these columns
    newcomers: bool = False  # those who joined after the start, instead of all the others
    outsiders: bool = False  # the nodes outside the traffic too
    weight: int | None = None  # the column of sample weights
    saturation: float | None = None  # only the clusters that drew this

    def shift(self, means: Floats) -> Floats:
        """What is taken from each outcome. One that is 0 or 1 is not centred."""
        is_indicator = self.missingness or self.equals is not None
        return np.zeros(1) if is_indicator else means[list(self.outcomes)]
