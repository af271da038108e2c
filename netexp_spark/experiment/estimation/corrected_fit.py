"""Solving the equations of `corrected`, and the 95% margin of anything computed from the solution.

The margin is the larger of two, because each fails where the other holds.

    The jackknife leaves out one cell at a time, and takes a t quantile. It allows the arms to
    differ in spread, but is too narrow when a few clusters hold most of the variance: the fit
    absorbs them, or the smaller arm happens to get none of them.

    The randomisation margin asks how far the estimate would move over all the assignments that
    the scheme allows, with the residuals that the hypothesis under test implies. It keeps every
    hypothesis that this does not reject, which is a quadratic inequality as in Fieller's theorem
    and in the "AKM0" interval of Adão, Kolesár and Morales (2019).

Features are often collinear, as leakage is with the constant when nodes are randomised one by one.
So the equations are solved in an orthonormal basis of the features (basis.py).
"""

import numpy as np
from scipy.special import ndtri

from netexp_spark.experiment.estimation.basis import choose_slopes
from netexp_spark.experiment.estimation.corrected_sums import CONSTANT, LEAKAGE, Sums
from netexp_spark.experiment.estimation.student import t_quantile
from netexp_spark.runtime.arrays import Floats, Ints

_LEAST_STRENGTH = 1e-5  # of the instrument, as a share of what the design should give it
_NODES_PER_SLOPE = 2
_MOST_LEVERAGE = 0.99  # of one cell on the features' slopes, in the jackknife


class CorrectedFit:
    """The solution of the equations. Check `is_determined` before using anything else.

    `coefficients` has a row for each regressor, and a column for each outcome.
    """

    def __init__(self, sums: Sums) -> None:
        self.sums = sums
        arms, features = len(sums.chances), sums.rows.shape[1] - 1
        self._layout = layout = _row_layout(sums.chances, features, sums.per_arm)
        size, others = layout.shape[1], arms - 1
        self._exposures = slice(-others, None)

        by_arm = np.array([sums.rows[sums.cells.arms == arm].sum(axis=0) for arm in range(arms)])
        totals = (layout @ by_arm).sum(axis=0)
        gram, moments = totals[:, :size], totals[:, size:]
        constants = np.arange(arms) * sums.per_arm + CONSTANT
        counts = gram[constants, constants]
        self.nodes = max(1.0, counts.sum())
        means = by_arm[:, :features, constants].sum(axis=(0, 2)) / self.nodes
        self.leakage = float(means[LEAKAGE])
        self.at_means = layout[:, :, :features] @ means  # each arm's regressors there

        self._has_nodes = sums.rows[:, CONSTANT, constants].sum(axis=1) > 0
        cells = np.bincount(sums.cells.arms[self._has_nodes], minlength=arms)
        self.is_determined = cells.min() >= 2 and counts.min() >= _NODES_PER_SLOPE * (features + 1)
        if not self.is_determined:
            return

        slopes = choose_slopes(
            gram[:-others, :-others].copy(), self.at_means[:, :-others].copy(), sums.per_arm
        )
        strengths = sums.strengths[:, 0].sum() * (sums.chances * (1 - sums.chances))[1:]
        self._basis = basis = np.zeros((size, slopes.shape[1] + others))
        basis[:-others, :-others] = slopes
        basis[-others:, -others:] = np.diag(np.where(strengths > 0, strengths, 1) ** -0.5)
        # From here on, the regressors and the equations are those of the basis.
        self._equations = basis.T @ layout
        self._gram = gram = basis.T @ gram @ basis
        if self.leakage == 0:  # no node has any exposure, and the slopes on it come out as 0
            gram[-others:, -others:] = np.eye(others)
        left = gram[-others:, -others:] - gram[-others:, :-others] @ gram[:-others, -others:]
        self.is_determined = np.linalg.svd(left, compute_uv=False).min() > _LEAST_STRENGTH
        if not self.is_determined:
            return
        self._inverse = np.linalg.inv(gram)
        self._solution = self._inverse @ (basis.T @ moments)
        self.coefficients = basis @ self._solution

    def margins(self, slopes: Floats, outcomes: Ints) -> tuple[Floats, Floats]:
        """The margins and degrees of freedom of some statistics.

        Each depends on one or two `outcomes`, and `slopes` is statistics × those × regressors: its
        derivatives with respect to their coefficients.
        """
        rows, size = self.sums.rows, len(self._basis)
        regressors, slopes = _times(rows[:, :, :size], self._basis), slopes @ self._basis
        residuals = rows[:, :, size:] - _times(regressors, self._solution)
        influence = slopes @ self._inverse
        # How much each row of a cell in each arm counts: arms × rows × statistics × outcomes.
        weights = np.einsum("apr,sdp->arsd", self._equations, influence)
        held, caused = self._independent_variances(rows[:, :, :size], weights[..., 0])
        errors, observed, absorbed = self._jackknife(regressors, residuals, weights, outcomes)
        with np.errstate(invalid="ignore"):  # a statistic that is 0 whatever the outcomes
            total = (held + caused).sum(axis=0)
            # Satterthwaite's degrees of freedom. Nothing is taken off for the fitted means,
            # because the jackknife already overstates the variance by about as much.
            freedom = np.fmax(1, total**2 / ((held + caused) ** 2).sum(axis=0))
            # A cell that is fitted exactly shows none of its noise, so the others stand in for it.
            errors /= np.sqrt(np.fmax(1 - held[absorbed].sum(axis=0) / total, 1 - _MOST_LEVERAGE))
        # A hypothesis about one statistic leaves the other coefficients free, to move as they
        # covary with it. That covariance is noisy as observed, and too small under independent
        # noise when a few clusters dominate. So the two count equally.
        independent = self._independent_covariances(influence[:, 0])
        hypotheses = (_unit_change(observed, slopes) + _unit_change(independent, slopes)) / 2
        randomised = self._randomisation_margins(
            regressors, residuals, influence, hypotheses, outcomes
        )
        return np.maximum(t_quantile(freedom, 0.975) * errors, randomised), freedom

    def _jackknife(
        self, regressors: Floats, residuals: Floats, weights: Floats, outcomes: Ints
    ) -> tuple[Floats, Floats, Ints]:
        """Standard errors, and how the coefficients of each first outcome covary with a statistic.

        A cell has only a few rows, so Woodbury's identity leaves it out by a small solve.

        A cell may be all that a slope rests on, as when one node has a covariate, or is alone in
        following nobody. Without the cell that slope would be anything, and would take the
        estimate with it. So a little of such a cell stays in, and holds the slope where it was.
        Those cells are returned too.
        """
        arms, cells = self.sums.cells.arms, self._has_nodes.sum()
        responses = (self._inverse @ self._equations)[arms]
        leverage = regressors @ responses
        absorbed = _cells_with_a_slope_to_themselves(leverage[:, :-1, :-1])
        leverage[absorbed, :-1] *= _MOST_LEVERAGE
        inflated = np.linalg.solve(np.eye(leverage.shape[1]) - leverage, residuals)[:, :, outcomes]
        changes = np.einsum("grsd,grsd->gs", weights[arms], inflated)
        covariances = np.tensordot(inflated[..., 0] * changes[:, None], responses, ([0, 1], [0, 2]))
        return np.sqrt((cells - 1) / cells * (changes**2).sum(axis=0)), covariances, absorbed

    def _independent_variances(self, regressors: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Each cell's part in each statistic's variance, if the nodes' noise were independent.

        One part comes through the nodes that it holds, and one through the exposure that it caused.
        """
        arms = self.sums.cells.arms
        products = regressors[:, :-1] @ self._layout[arms, :, :-1]
        held, caused = weights[arms, :-1], weights[arms, -1]
        return (held * (products @ held)).sum(axis=1), caused**2 * self.sums.strengths[:, 1:]

    def _randomisation_margins(
        self,
        regressors: Floats,
        residuals: Floats,
        influence: Floats,
        hypotheses: Floats,
        outcomes: Ints,
    ) -> Floats:
        """The second of the two margins that the top of this file describes."""
        chances, used = self.sums.chances, [CONSTANT, -1]
        # What a cell's total residual, and the residual that it exposed, would count in each arm.
        loadings = np.stack((self.at_means @ self._basis, self._equations[:, :, -1]), axis=1)
        weights = np.einsum("arp,sdp->arsd", loadings, influence)
        weights -= np.tensordot(chances, weights, 1)
        weights *= ndtri(0.975) * np.sqrt(chances)[:, None, None, None]
        scores = np.einsum("arsd,grsd->gas", weights, residuals[:, used][:, :, outcomes])
        shifts = regressors[:, used] @ hypotheses.T
        steps = np.einsum("ars,grs->gas", weights[..., 0], shifts)
        return self.sums.cells.randomisation_margins(scores, steps)

    def _independent_covariances(self, influence: Floats) -> Floats:
        """How each statistic covaries with the coefficients, under independent noise."""
        chances, exposures = self.sums.chances[1:], self._exposures
        noise = self._gram.copy()  # the equations' covariance
        noise[exposures] = noise[:, exposures] = 0
        arm_covariance = np.diag(chances) - np.outer(chances, chances)
        scaling = self._basis[exposures, exposures]
        noise[exposures, exposures] = (
            self.sums.strengths[:, 1].sum() * scaling @ arm_covariance @ scaling
        )
        covariances: Floats = influence @ noise @ self._inverse.T
        return covariances


def _times(rows: Floats, matrix: Floats) -> Floats:
    """`rows @ matrix` as one product, which is quicker than one for each cell."""
    return (rows.reshape(-1, len(matrix)) @ matrix).reshape(*rows.shape[:-1], -1)


def _cells_with_a_slope_to_themselves(leverage: Floats) -> Ints:
    # The trace bounds the largest eigenvalue, and rules out nearly every cell.
    cells = np.flatnonzero(np.einsum("gff->g", leverage) > _MOST_LEVERAGE)
    if len(cells):
        cells = cells[np.linalg.eigvals(leverage[cells]).real.max(axis=1) > _MOST_LEVERAGE]
    return cells


def _unit_change(directions: Floats, slopes: Floats) -> Floats:
    """For each statistic, the step of its first outcome's coefficients that adds 1 to it."""
    gains = (directions * slopes[:, 0]).sum(axis=1, keepdims=True)
    changes: Floats = directions / np.where(gains == 0, np.inf, gains)
    return changes


def _row_layout(chances: Floats, features: int, per_arm: int) -> Floats:
    """For each arm, the matrix that takes the rows of a cell in that arm into the equations."""
    arms = len(chances)
    first_shared, shared = arms * per_arm, features - per_arm
    layout = np.zeros((arms, first_shared + shared + arms - 1, features + 1))
    layout[:, :first_shared, :per_arm] = np.kron(np.eye(arms)[:, :, None], np.eye(per_arm))
    layout[:, first_shared : first_shared + shared, per_arm:-1] = np.eye(shared)
    layout[:, first_shared + shared :, -1] = (np.eye(arms) - chances)[:, 1:]
    return layout
