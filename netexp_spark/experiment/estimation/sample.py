"""What the estimators read, and what they give back."""

from dataclasses import dataclass

from scipy.sparse import csr_array

from netexp_spark.runtime.arrays import Floats, Ints


@dataclass(frozen=True)
class Exposure:
    """The nodes of a sample that are exposed to their arm."""

    rows: Ints
    chances: Floats  # of that exposure, for each of them
    pivots: csr_array  # those nodes × all randomised units: 1 if it would be lost without the unit


@dataclass(frozen=True)
class Sample:
    """Nodes in whole clusters. Arms are numbered from 0, the control."""

    starts: Ints  # where each cluster's nodes start, and where the last one's end
    arms: Ints
    outcomes: Floats  # nodes × outcomes, less a constant near their mean
    covariates: Floats  # nodes × covariates, likewise
    shares: Floats | None = None  # nodes × arms but the control: its share of the neighbours
    exposure: Exposure | None = None


@dataclass(frozen=True)
class Fitted:
    """One estimator's terms. The first is the control's mean; then come the other arms' effects.

    `linear` goes on with each arm's direct effect and then its spillover. A term that the data
    cannot determine is NaN.
    """

    values: Floats  # terms × outcomes
    covariance: Floats  # terms × outcomes × terms × outcomes
    freedom: Floats  # degrees of freedom, for each term
    smallest_chance: float | None = None
    effective_size: float | None = None
    resolution: Floats | float = 0.0  # for each outcome: anything smaller may be only rounding
    by_sign: Floats | float = 0.0  # the mean of each outcome's positive part, and of its negative
