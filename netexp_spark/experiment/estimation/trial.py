"""What an estimator is given: one assignment with its outcomes, on any number of blocks."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from netexp_spark.experiment.estimation.lags import Switchback
from netexp_spark.experiment.estimation.sample import Sample
from netexp_spark.experiment.settings import DEFAULT_UNKNOWN_EDGES
from netexp_spark.runtime.arrays import Floats, Ints

Sums = TypeVar("Sums")


class Stratification(NamedTuple):
    """Says that the arms are compared within strata."""

    # The strata with numbers below this have nodes in several blocks. Any other lies in one block,
    # and its number means nothing outside that.
    spread: int = 0
    are_clusters: bool = False  # as in a saturation design, whose nodes interfere within them


@dataclass(frozen=True)
class Question:
    """What is asked of one sample, in every block and under every assignment."""

    asks: Mapping[str, Callable[["Trial"], Any]]  # such as estimators, by name
    chances: Floats  # of each arm
    shift: Floats  # what was taken from each outcome
    has_arms: bool = True  # the users of a two-sided graph have none
    # For each metric, the column of its outcome and, for a ratio, that of its denominator. By
    # default each outcome is a metric.
    columns: Ints | None = None
    unknown_edges: float = DEFAULT_UNKNOWN_EDGES  # the share of all edges that the graph may lack
    is_outside_untreated: bool = False  # so that the nodes outside the traffic are controls too
    stratification: Stratification | None = None
    wants_parts: bool = False  # the estimators' further rows, for which some take more sums
    switchback: Switchback | None = None  # the rows are then its spells, and not nodes


class Metrics(NamedTuple):
    """What it takes to turn a fit to the outcomes into effects on the metrics."""

    columns: Ints
    shift: Floats
    mean_squares: Floats  # of each outcome, which show how large rounding errors may be

    @property
    def are_ratios(self) -> bool:
        return bool(self.columns.shape[1] == 2)


class Trial:
    """An estimator reaches the nodes only through `add_up`, so it runs on any engine."""

    def __init__(
        self, question: Question, add_up: Callable[[Callable[[Sample], Any]], Any]
    ) -> None:
        self.chances, self.shift, self.has_arms = (
            question.chances,
            question.shift,
            question.has_arms,
        )
        self.unknown_edges = question.unknown_edges
        self.is_outside_untreated = question.is_outside_untreated
        self.stratification, self.wants_parts = question.stratification, question.wants_parts
        self.switchback = question.switchback
        self._columns, self._add_up = question.columns, add_up
        self._squares: Floats | None = None

    @classmethod
    def in_one_block(cls, question: Question, sample: Sample) -> "Trial":
        return cls(question, lambda work: work(sample))

    def add_up(self, work: Callable[[Sample], Sums]) -> Sums:
        """Run `work` on each block's sample, and add the results in a fixed order.

        They are added with `+`, and tuples place by place. Each call is a pass over the nodes. With
        several blocks the caller is run again from its start for each pass, so it must have no
        side effects.
        """
        sums: Sums
        sums, self._squares = self._add_up(lambda sample: (work(sample), sample.once(_sum_squares)))
        return sums

    @property
    def nodes(self) -> int:
        """This and `metrics` are known after the first pass."""
        assert self._squares is not None
        return int(self._squares[0])

    @property
    def metrics(self) -> Metrics:
        assert self._squares is not None
        columns = np.arange(len(self.shift))[:, None] if self._columns is None else self._columns
        return Metrics(columns, self.shift, self._squares[1:] / max(1, self.nodes))


def _sum_squares(sample: Sample) -> Floats:
    """The number of nodes comes first."""
    squares = np.einsum("no,no->o", sample.outcomes, sample.outcomes)
    return np.concatenate(([len(sample.outcomes)], squares))
