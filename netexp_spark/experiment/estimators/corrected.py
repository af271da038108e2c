"""`corrected`: the effect of a launch, by learning the shape of the response.

1. A library of shapes (shapes.py) gives instruments that only the assignment moves, so an outcome
   that follows the graph cannot pass for spillover, as it does in `linear` (instruments.py).
2. One pass over the nodes finds the moments, and how each would answer each shape (moments.py).
3. A second finds how far chance moves them (scores.py).
4. The estimate is the weighted sum of the moments with the shortest interval, where the interval
   allows for the worst bias of any mixture of the shapes within bounds (bounded_bias.py).

Whatever is estimated is a target: the value that it has under each shape. The same steps serve
undirected, directed and two-sided graphs. A switchback's launch takes the earlier periods' arms
in place of the shapes (switching.py). The files are in `estimation/`.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from netexp_spark.experiment.estimation.fit import Fit, Learnt
from netexp_spark.experiment.estimation.inference import Interval
from netexp_spark.experiment.estimation.instruments import SHARES, Instruments, cells_in
from netexp_spark.experiment.estimation.launch import Launch, range_of_launch, unseen_share
from netexp_spark.experiment.estimation.moments import ShapeMoments
from netexp_spark.experiment.estimation.sample import Sample
from netexp_spark.experiment.estimation.scores import Scores
from netexp_spark.experiment.estimation.shapes import EVEN, Curve
from netexp_spark.experiment.estimation.student import margins_of
from netexp_spark.experiment.estimation.switching import Lasting, estimate_launch
from netexp_spark.experiment.estimation.targets import TargetFit, Weighing
from netexp_spark.experiment.estimation.trial import Trial
from netexp_spark.runtime.arrays import Floats


def estimate(trial: Trial) -> "Corrected | Lasting | None":
    if trial.switchback:
        return estimate_launch(trial)
    products, cells = trial.add_up(
        lambda sample: (_instruments(sample).multiply(sample), cells_in(sample))
    )
    moments = ShapeMoments(products, cells.arms, trial)
    if not moments.is_determined:
        return None
    is_lottery = trial.wants_parts and trial.has_arms and not products.totals.together

    def score(sample: Sample) -> tuple[Floats, Floats]:
        instruments = _instruments(sample)
        margins = instruments.sum_margins(sample) if is_lottery else np.zeros((0, 1))
        return instruments.score(sample, moments.combinations), margins

    summed, margins = trial.add_up(score)
    weighing = Weighing(moments, Scores(summed, cells, trial.chances, moments), trial.metrics)
    per_neighbour = None
    if is_lottery and moments.leaks:
        per_neighbour = margins[:, :-1] / margins[:, -1:] * moments.scales
    return Corrected(weighing, trial.unknown_edges, per_neighbour)


class Corrected(TargetFit):
    def __init__(
        self, weighing: Weighing, unknown_edges: float, per_neighbour: Floats | None
    ) -> None:
        """`per_neighbour` is that target for each arm, if nodes were randomised one by one."""
        self._moments = moments = weighing.moments
        self._per_neighbour = per_neighbour
        self._launch = moments.at_shares[1, -1]
        super().__init__(weighing, self._launch)
        self._unseen_share = unseen_share(unknown_edges, moments.leakage, moments.alone)

    def parts(self) -> dict[str, Fit | None]:
        if EVEN not in self._moments.shapes:
            return {}
        if not self._moments.leaks:
            return dict.fromkeys(("direct", "spillover"))
        direct = TargetFit(self.weighing, self._launch * self._moments.is_direct)
        parts: dict[str, Fit | None] = {"direct": direct, "spillover": self._spillover}
        if self._per_neighbour is not None:
            parts["per_neighbour"] = TargetFit(self.weighing, self._per_neighbour)
        return parts

    def ranges(self, effects: Floats) -> Floats:
        margins = margins_of(effects[1], effects[2])
        return range_of_launch(effects[0] + np.array([-margins, margins]), self._unknown(margins))

    def results(self, by_sign: Floats | float = 0.0) -> Sequence[Sequence[Launch | None]]:
        effects, unknown = (
            self._with_lifts(by_sign),
            self._unknown(margins_of(*self.intervals()[1:])),
        )
        shares = self._leaked_shares()
        leaked = self._rest_of_launch(shares).estimates
        tests = self._rest_of_launch(shares, self.weighing.without_curves(shares)).intervals()
        leakage = float(self._moments.leakage) if EVEN in self._moments.shapes else 1.0

        def launch(arm: int, metric: int) -> Launch | None:
            effect, test = effects[arm][metric], Interval(*tests[:, arm, metric].tolist())
            if effect is None or not test.is_finite:
                return None
            return Launch(
                effect, float(leaked[arm, metric]), test, leakage, float(unknown[arm, metric])
            )

        return [
            [launch(*at) for at in np.ndindex(unknown.shape) if at[0] == arm]
            for arm in range(len(unknown))
        ]

    def learnt(self) -> Learnt | None:
        moments = self._moments
        if not moments.leaks:
            return None
        own_arms = moments.at_shares[: 1 + (EVEN in moments.shapes)]
        curves = [[TargetFit(self.weighing, at).effects() for at in each] for each in own_arms]
        is_far = np.array([shape.curve is Curve.FAR for shape in moments.shapes])
        far = self._rest_of_launch(is_far / 2).effects() if is_far.any() else None
        return Learnt(SHARES, np.array(curves), far)

    def residuals(self, sample: Sample) -> Floats:
        return sample.outcomes - _instruments(sample).lines(sample) @ self._moments.effects

    @cached_property
    def _spillover(self) -> TargetFit:
        return self._rest_of_launch(1.0 * ~self._moments.is_direct)

    def _rest_of_launch(self, shares: Floats, weighing: Weighing | None = None) -> TargetFit:
        """These shares of each shape's launch, coming after the others, so that ratios add up."""
        effect = self._launch * shares
        return TargetFit(
            weighing or self.weighing, effect, (self._launch - effect) * self.metrics.are_ratios
        )

    def _unknown(self, margins: Floats) -> Floats:
        """What unknown edges may add, as a share of the spillover that the known ones carry.

        At the interval's far end, that spillover is larger than its estimate. They also hide more
        of some shapes, which counts as far as the data clearly show those.
        """
        moments, estimates = self._moments, np.nan_to_num(self._spillover.estimates)
        signs, hidden = np.sign(estimates), np.array([shape.hidden for shape in moments.shapes])
        more = self._rest_of_launch((hidden - 1) * ~moments.is_direct)
        by_shape = np.fmax(0, signs * more.estimates - more.spreads())
        beyond = by_shape + np.nan_to_num(margins) * min(1, moments.leakage)
        return np.asarray(self._unseen_share * (estimates + signs * beyond) * moments.leaks)

    def _leaked_shares(self) -> Floats:
        """For each arm, the share of each shape's launch that the gap between the arms misses."""
        moments = self._moments
        if EVEN not in moments.shapes:
            return np.ones(len(moments.shapes))
        of_arms, arms = moments.places(EVEN), np.arange(moments.arms)
        gaps = np.linalg.solve(moments.answers[np.ix_(of_arms, of_arms)], moments.answers[of_arms])
        seen = gaps.reshape(moments.arms, moments.arms, -1)[arms, arms]
        return np.asarray((1 - seen) * ~moments.is_direct * moments.leaks)


def _instruments(sample: Sample) -> Instruments:
    return sample.population.once(Instruments.of, sample.assignment.mechanism)
