"""Solving the equations of `corrected`, and the 95% margin of anything computed from the solution.

The margin is the larger of two, because each fails where the other holds.

    The jackknife leaves out one cell at a time, and takes a t quantile. It allows the arms to
    differ in spread, but is too narrow when a few clusters hold most of the variance: the fit
    absorbs them, or the smaller arm happens to get none of them.

    The randomisation margin asks how far the estimate would move over all the assignments that
    the scheme allows, with the residuals that the hypothesis under test implies. It keeps every
    hypothesis that this does not reject, which is a quadratic inequality as in Fieller's theorem
    and in the "AKM0" interval of Adão, Kolesár and Morales (2019).
"""

import numpy as np
from scipy.special import ndtri

from netexp_spark.experiment.estimation.corrected_sums import CONSTANT, LEAKAGE, Sums
from netexp_spark.experiment.estimation.student import t_quantile
from netexp_spark.runtime.arrays import Floats, Ints

# Slopes are shrunk by this share, so that one about which the data say nothing comes out as 0.
RIDGE = 1e-8
_LEAST_STRENGTH = 1e-5  # of the instrument, as a share of what the design should give it
_NODES_PER_SLOPE = 2


class CorrectedFit:
    """The solution of the equations. Check `is_determined` before using anything else.

    `coefficients` has a row for each regressor, and a column for each outcome.
    """

    def __init__(self, sums: Sums) -> None:
        self.sums = sums
        arms, features = len(sums.chances), sums.rows.shape[1] - 1
        self._layout = _row_layout(sums.chances, features, sums.per_arm)
        self._size = size = self._layout.shape[1]
        self._exposures = slice(size - arms + 1, size)

        by_arm = np.array([sums.rows[sums.cells.arms == arm].sum(axis=0) for arm in range(arms)])
        self._gram, moments = np.hsplit((self._layout @ by_arm).sum(axis=0), [size])
        constants = np.arange(arms) * sums.per_arm + CONSTANT
        counts = self._gram[constants, constants]
        self.nodes = max(1.0, counts.sum())
        means = by_arm[:, :features, constants].sum(axis=(0, 2)) / self.nodes
        self.leakage = float(means[LEAKAGE])
        self.at_means = self._layout[:, :, :features] @ means  # each arm's regressors there

        self._has_nodes = sums.rows[:, CONSTANT, constants].sum(axis=1) > 0
        cells = np.bincount(sums.cells.arms[self._has_nodes], minlength=arms)
        self.is_determined = cells.min() >= 2 and counts.min() >= _NODES_PER_SLOPE * (features + 1)
        if not self.is_determined:
            return

        scale = np.diag(self._gram).copy()
        scale[self._exposures] = (
            sums.strengths[:, 0].sum() * (sums.chances * (1 - sums.chances))[1:]
        )
        scale[scale == 0] = 1
        ridge = np.where(np.isin(np.arange(size), constants), 0, RIDGE)
        scaling = np.outer(scale**-0.5, scale**-0.5)
        inverse = np.linalg.inv(self._gram * scaling + np.diag(ridge))
        self._inverse = inverse * scaling
        self.coefficients = self._inverse @ moments
        is_weak = abs(np.diag(inverse)[self._exposures]).max() > 1 / _LEAST_STRENGTH
        self.is_determined = not (is_weak and self.leakage > 0)

    def margins(self, slopes: Floats, outcomes: Ints) -> tuple[Floats, Floats]:
        """The margins and degrees of freedom of some statistics.

        Each depends on one or two `outcomes`, and `slopes` is statistics × those × regressors: its
        derivatives with respect to their coefficients.
        """
        regressors, measured = np.split(self.sums.rows, [self._size], axis=2)
        residuals = measured - regressors @ self.coefficients
        influence = slopes @ self._inverse
        # How much each row of a cell in each arm counts: arms × rows × statistics × outcomes.
        weights = np.einsum("apr,sdp->arsd", self._layout, influence)
        freedom = self._freedom(regressors, weights[..., 0])
        errors, observed = self._jackknife(regressors, residuals, weights, outcomes)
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
    ) -> tuple[Floats, Floats]:
        """Standard errors, and how the coefficients of each first outcome covary with a statistic.

        A cell has only a few rows, so Woodbury's identity leaves it out by a small solve.
        """
        arms, cells = self.sums.cells.arms, self._has_nodes.sum()
        responses = (self._inverse @ self._layout)[arms]
        leverage = regressors @ responses
        inflated = np.linalg.solve(np.eye(leverage.shape[1]) - leverage, residuals)[:, :, outcomes]
        changes = np.einsum("grsd,grsd->gs", weights[arms], inflated)
        covariances = np.tensordot(inflated[..., 0] * changes[:, None], responses, ([0, 1], [0, 2]))
        return np.sqrt((cells - 1) / cells * (changes**2).sum(axis=0)), covariances

    def _freedom(self, regressors: Floats, weights: Floats) -> Floats:
        """Satterthwaite's degrees of freedom, if the nodes' noise were independent.

        Nothing is taken off for the fitted means, because the jackknife already overstates the
        variance by about as much.
        """
        arms = self.sums.cells.arms
        products = regressors[:, :-1] @ self._layout[arms, :, :-1]
        own, caused = weights[arms, :-1], weights[arms, -1]
        variances = (own * (products @ own)).sum(axis=1) + caused**2 * self.sums.strengths[:, 1:]
        with np.errstate(invalid="ignore"):  # a statistic that is 0 whatever the outcomes
            variances = variances / variances.sum(axis=0)
        freedom: Floats = np.fmax(1, 1 / (variances**2).sum(axis=0))
        return freedom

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
        loadings = np.stack((self.at_means, self._layout[:, :, -1]), axis=1)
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
        noise[exposures, exposures] = self.sums.strengths[:, 1].sum() * arm_covariance
        covariances: Floats = influence @ noise @ self._inverse.T
        return covariances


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
