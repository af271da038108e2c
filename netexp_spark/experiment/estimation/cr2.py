"""CR2: least squares with cluster-robust errors that stay honest when clusters are few or uneven.

Source: Bell and McCaffrey (2002). The results agree with the R package estimatr.

1. Add up X'X and X'y over all the nodes, and solve for the coefficients.
2. Residuals are too small in a cluster g that has a large part in the fit. CR2 inflates them by (I
   − H_g)^(−1/2), where H_g is the cluster's block of the hat matrix. The variance is the sum over
   clusters of their squared influence on the estimate.
3. The degrees of freedom are Satterthwaite's, for independent noise of one variance.

Where we depart from the paper: H_g has a row and a column for each of the cluster's nodes, and a
cluster may hold a million. We get the same numbers from matrices with one row for each regressor.
Take R with R'X'XR = I. A cluster's leverage is K = R'X_g'X_gR, and for a contrast c,

    v = (I − K)^(−1/2) R'c,   a = v'Kv,   b = Kv
    variance = Σ (v'R'X_g'e_g)²
    freedom  = (Σa − Σ|b|²)² / (Σa² − 2Σa|b|² + ‖Σbb'‖²)

A cluster that is fitted exactly in some direction shows none of its noise there, and the paper's
variance leaves that noise out. We scale the variance up by the share that is missing: under
independent noise it should be |R'c|², and its expectation is Σa − Σ|b|².
"""

from dataclasses import dataclass

import numpy as np

from netexp_spark.experiment.estimation.basis import choose_slopes
from netexp_spark.experiment.estimation.fit import Terms
from netexp_spark.runtime.arrays import Flags, Floats, Ints, kernel

_NEGLIGIBLE = 1e-11  # an eigenvalue, as a share of 1
# A leverage this near to 1 counts as 1. Any nearer, the degrees of freedom would be all rounding.
_EXACT = 1e-6


@dataclass(frozen=True)
class LeastSquares:
    whitener: Floats  # R
    coefficients: Floats
    contrasts: Floats
    is_estimable: Flags  # for each contrast


# The scores' products; Σa, Σ|b|², Σa² and Σa|b|² for each contrast; and its Σbb'.
VarianceSums = tuple[Floats, Floats, Floats]


def cross_products(design: Floats, outcomes: Floats) -> Floats:
    return np.hstack((design.T @ design, design.T @ outcomes))


def fit(products: Floats, contrasts: Floats) -> LeastSquares:
    """Solve the normal equations.

    Collinear columns are allowed. A contrast that would have to tell them apart is not estimable.
    """
    gram, moments = np.hsplit(products, [len(products)])
    lengths = np.sqrt(np.diag(gram))
    lengths[lengths == 0] = 1
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    kept = values > _NEGLIGIBLE
    whitener = vectors[:, kept] / np.sqrt(values[kept]) / lengths[:, None]
    scaled = contrasts / lengths
    lost = np.linalg.norm(scaled @ vectors[:, ~kept], axis=1) / np.linalg.norm(scaled, axis=1)
    return LeastSquares(whitener, whitener @ (whitener.T @ moments), contrasts, lost < 1e-6)


def fit_arms(products: Floats, arms: int, means: Floats) -> LeastSquares:
    """Compare the arms at the `means` of some columns, of which each arm has its own copy.

    The first column is the constant. The contrasts are the control's mean and the arms' effects.
    """
    gram, moments = products[:, : len(products)].copy(), products[:, len(products) :]
    at_means = (np.eye(arms)[:, :, None] * means).reshape(arms, -1)
    whitener = choose_slopes(gram, at_means, len(means))
    contrasts = np.vstack((at_means[0], at_means[1:] - at_means[0]))
    has_nodes = np.diag(gram)[:: len(means)] > 0
    coefficients = whitener @ (whitener.T @ moments)
    return LeastSquares(whitener, coefficients, contrasts, has_nodes & has_nodes[0])


def sum_variance(
    model: LeastSquares, design: Floats, outcomes: Floats, starts: Ints
) -> VarianceSums:
    """One block's part of the sums for steps 2 and 3. `starts` divides its rows into clusters."""
    residuals = outcomes - design @ model.coefficients
    directions = model.contrasts @ model.whitener
    scores, scalars, b_products = _cluster_sums(
        design @ model.whitener, residuals, starts, directions
    )
    return scores.T @ scores, scalars, b_products


def finish(model: LeastSquares, sums: VarianceSums) -> Terms:
    """Give each contrast its variance and degrees of freedom."""
    values = model.contrasts @ model.coefficients
    values[~model.is_estimable] = np.nan
    score_products, scalars, b_products = sums
    a, b_b, a_a, a_b_b = scalars.T
    with np.errstate(all="ignore"):
        freedom = (a - b_b) ** 2 / (a_a - 2 * a_b_b + (b_products**2).sum(axis=(1, 2)))
        seen = (a - b_b) / ((model.contrasts @ model.whitener) ** 2).sum(axis=1)
    # Nothing shows how much such an effect varies. The control's mean is still needed for others.
    values[1:][seen[1:] < _EXACT] = np.nan
    scaling = np.where((seen >= _EXACT) & (seen < 1 - _EXACT), seen, 1) ** -0.5
    scaling = np.repeat(scaling, values.shape[1])
    covariance = score_products * np.outer(scaling, scaling)
    return Terms(values, covariance.reshape(values.shape * 2), freedom)


@kernel
def _cluster_sums(
    whitened: Floats, residuals: Floats, starts: Ints, directions: Floats
) -> tuple[Floats, Floats, Floats]:
    (contrasts, rank), outcomes = directions.shape, residuals.shape[1]
    scores = np.zeros((len(starts) - 1, contrasts * outcomes))
    scalars, b_products = np.zeros((contrasts, 4)), np.zeros((contrasts, rank, rank))
    leverage, moments = np.empty((rank, rank)), np.empty((rank, outcomes))
    v, b, scratch = np.empty(rank), np.empty(rank), np.empty(rank)
    for cluster in range(len(starts) - 1):
        trace = 0.0
        for i in range(rank):
            for j in range(rank):
                leverage[i, j] = 0
            for outcome in range(outcomes):
                moments[i, outcome] = 0
        for node in range(starts[cluster], starts[cluster + 1]):
            for i in range(rank):
                trace += whitened[node, i] ** 2
                for j in range(rank):
                    leverage[i, j] += whitened[node, i] * whitened[node, j]
                for outcome in range(outcomes):
                    moments[i, outcome] += whitened[node, i] * residuals[node, outcome]
        is_single = starts[cluster + 1] - starts[cluster] == 1 and trace < 1 - _EXACT
        for c in range(contrasts):
            if is_single:  # K has one eigenvalue, its trace, and only v's part along it counts
                for i in range(rank):
                    v[i] = directions[c, i] / np.sqrt(1 - trace)
            else:
                _inflate(leverage, trace, directions[c], v, b, scratch)
            for i in range(rank):
                b[i] = 0
                for j in range(rank):
                    b[i] += leverage[i, j] * v[j]
            a = b_b = 0.0
            for i in range(rank):
                a, b_b = a + v[i] * b[i], b_b + b[i] * b[i]
                for j in range(rank):
                    b_products[c, i, j] += b[i] * b[j]
                for outcome in range(outcomes):
                    scores[cluster, c * outcomes + outcome] += v[i] * moments[i, outcome]
            scalars[c, 0] += a
            scalars[c, 1] += b_b
            scalars[c, 2] += a * a
            scalars[c, 3] += a * b_b
    return scores, scalars, b_products


@kernel
def _inflate(
    leverage: Floats, trace: float, direction: Floats, v: Floats, term: Floats, scratch: Floats
) -> None:
    """Set v to (I − K)^(−1/2) times the direction, leaving out eigenvalues of 1."""
    rank = len(v)
    # True of nearly every cluster. The binomial series then converges fast, as the trace bounds it.
    if trace < 0.25:
        for i in range(rank):
            v[i] = term[i] = direction[i]
        order, bound = 1, trace
        while bound > 1e-15:
            for i in range(rank):
                scratch[i] = 0
                for j in range(rank):
                    scratch[i] += leverage[i, j] * term[j]
            for i in range(rank):
                term[i] = scratch[i] * (1 - 0.5 / order)
                v[i] += term[i]
            order, bound = order + 1, bound * trace
        return
    values, vectors = np.linalg.eigh(leverage)
    v[:] = 0
    for j in range(rank):
        if values[j] < 1 - _EXACT:
            along = 0.0
            for i in range(rank):
                along += vectors[i, j] * direction[i]
            for i in range(rank):
                v[i] += vectors[i, j] * along / np.sqrt(1 - values[j])
