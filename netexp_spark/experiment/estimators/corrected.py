"""`corrected`: the effect of a launch, as the part that was seen plus the part that leaked.

1. Work out each node's foreign exposure u: the treated share of its neighbours in other clusters,
   less its expectation (foreign_exposure.py).
2. Regress the outcome on the arm, on each arm's own slopes on the covariates (Lin 2013), and on u.
   The instrument for u is u times a weight that favours nodes with neighbours in many clusters
   (corrected_sums.py, corrected_fit.py).
3. The seen part is the difference between the arms at the mean covariates. The leaked part is the
   slope on u times the mean leakage.

The slope on u uses only variation that the assignment made. So an outcome that follows degree or
anything else about the graph cannot pass for spillover, as it does in `linear`.

Step 3 extends a straight line to exposures that few nodes had, and no data can check that. So
beside the 95% interval there is a range, which adds an allowance for a spillover of another shape.

The users of a two-sided graph have no arm, so nothing is seen and all is leaked (two_sided.py).
"""

from functools import cached_property

import numpy as np

from netexp_spark.experiment.estimation.corrected_fit import CorrectedFit
from netexp_spark.experiment.estimation.corrected_sums import Regressors
from netexp_spark.experiment.estimation.fit import Fit
from netexp_spark.experiment.estimation.inference import Interval, Linearised
from netexp_spark.experiment.estimation.launch import Launch, range_of_launch
from netexp_spark.experiment.estimation.sample import Sample
from netexp_spark.experiment.estimation.student import t_quantile
from netexp_spark.experiment.estimation.trial import Metrics, Trial
from netexp_spark.experiment.estimation.two_sided import fit_two_sided
from netexp_spark.runtime.arrays import Floats


def estimate(trial: Trial) -> Fit | None:
    if not trial.has_arms:
        return fit_two_sided(trial)
    sums = trial.add_up(
        lambda sample: _regressors(sample).sums(sample.outcomes, *sample.assignment)
    )
    solved = CorrectedFit(sums)
    return Corrected(solved, trial.metrics) if solved.is_determined else None


class Corrected(Fit):
    def __init__(self, solved: CorrectedFit, metrics: Metrics) -> None:
        self._solved, control, sums = solved, solved.at_means[0], solved.sums
        exposures = np.eye(len(control))[1 - len(sums.chances) :]
        # Even the control had treated neighbours: on average, its leakage inside the experiment
        # times each arm's chance. Taking their effect off gives the mean with no one treated.
        inside = solved.leakage - sums.outside / solved.nodes
        untreated = control - inside * sums.chances[1:] @ exposures
        seen = solved.at_means[1:] - control
        # Arms × terms × regressors. Two terms are the launch's, and two those of its seen part.
        terms = untreated, seen + solved.leakage * exposures, control, seen
        self._contrasts = np.stack(np.broadcast_arrays(*terms), axis=1)
        super().__init__(metrics, self._contrasts[:, :2] @ solved.coefficients)

    def ranges(self, effects: Floats) -> Floats:
        return np.array(range_of_launch(effects, self._seen_parts(), self._solved.leakage))

    def results(self, by_sign: Floats | float = 0.0) -> list[list[Launch | None]]:
        found, seen, effects = self._found, self._seen, self._with_lifts(by_sign)
        slopes = np.concatenate((found.effect_slope, -seen.effect_slope), axis=2)
        parts = self._seen_parts(), self._intervals(found.effect - seen.effect, slopes)

        def launch(arm: int, metric: int) -> Launch | None:
            seen_part, leaked = (Interval(*part[:, arm, metric].tolist()) for part in parts)
            if (effect := effects[arm][metric]) is None or not leaked.is_finite:
                return None
            return Launch(effect, seen_part, leaked, self._solved.leakage)

        arms, metrics = found.effect.shape
        return [[launch(arm, metric) for metric in range(metrics)] for arm in range(arms)]

    def residuals(self, sample: Sample) -> Floats:
        unit_arms, chances = sample.assignment.unit_arms, self._solved.sums.chances
        fitted = _regressors(sample).predict(unit_arms, chances, self._solved.coefficients)
        return sample.outcomes - fitted

    @cached_property
    def _seen(self) -> Linearised:
        return self._linearise(self._contrasts[:, 2:] @ self._solved.coefficients)

    def _seen_parts(self) -> Floats:
        slopes = self._seen.effect_slope
        return self._intervals(self._seen.effect, np.concatenate((0 * slopes, slopes), axis=2))

    def _errors(self, slopes: Floats) -> tuple[Floats, Floats]:
        by_regressor = np.einsum("amtd,atp->amdp", slopes, self._contrasts[:, : slopes.shape[2]])
        margins, freedom = self._solved.margins(
            np.concatenate(by_regressor), np.tile(self.metrics.columns, (len(slopes), 1))
        )
        shape = slopes.shape[:2]
        return (margins / t_quantile(freedom, 0.975)).reshape(shape), freedom.reshape(shape)


def _regressors(sample: Sample) -> Regressors:
    return sample.population.once(Regressors.of, sample.assignment.mechanism)
