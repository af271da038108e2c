"""Whether neighbours share their arms more often than the plan would make them.

They do if clusters were randomised and the table does not say so. Every error bar then counts the
nodes as independent, and is far too narrow.

The statistic is Moran's: the sum, over pairs of different units, of the exposure between them times
the product of their centred arms. Two units of a two-sided graph are paired by their shared users.
It is set beside replays of the plan, which stop once one is as large (Besag and Clifford 1991).
"""

import numpy as np
from scipy.sparse import csr_array

from netexp_spark.engine.shards import Shards
from netexp_spark.experiment.analysis.checks.check import Check
from netexp_spark.experiment.analysis.neighbourhoods import SharedAssignment
from netexp_spark.experiment.analysis.observations import Observations
from netexp_spark.runtime.arrays import Floats

_REPLAYS_SO_FAR = (10, 100, 1000)  # after each round. The last sets the level, of 1 in 1,001.
# By Cantelli's inequality, no distribution is 32 standard deviations up once in a thousand times.
# This leaves room for the error in a spread that was measured on a hundred replays.
_BEYOND_DOUBT = 45


def check_independence(
    observed: Shards[Observations], actual: SharedAssignment, seed: int, *, is_two_sided: bool
) -> Check:
    shared = actual.shared

    def measure(numbers: range) -> Floats:
        """The statistic of the real arms, and then that of each of these replays."""

        def in_block(block: Observations) -> Floats:
            mechanism, (left, right) = shared.value.mechanism, _pairs_in(block, is_two_sided)
            within_units = np.asarray(left.multiply(right).sum(axis=0)).ravel()
            found = np.zeros(1 + len(numbers))
            for at, number in enumerate([None, *numbers]):
                arms = shared.value.unit_arms if number is None else mechanism.replay(seed, number)
                for arm, chance in list(enumerate(mechanism.shares))[1:]:
                    centred = np.append((arms == arm) - chance, 0.0)  # the last unit is outside
                    exposure = right @ centred
                    paired = exposure if left is right else left @ centred
                    found[at] += (paired * exposure).sum() - (within_units * centred**2).sum()
            return found

        return np.asarray(np.sum(observed.map(in_block).collect(), axis=0))

    replayed: list[float] = []
    for count in _REPLAYS_SO_FAR:
        real, *more = measure(range(len(replayed), count)).tolist()
        replayed += more
        if max(replayed) >= real - 1e-9 * (1 + abs(real)):
            message = "Neighbours share their arms no more often than the scheme would make them."
            return Check(True, message, {"replays": count})
        if count > _REPLAYS_SO_FAR[0] and real > np.mean(replayed) + _BEYOND_DOUBT * np.std(
            replayed
        ):
            break
    cause = "The arms follow the graph more closely than the stated scheme allows"
    remedy = (
        "If whole clusters were randomised, give the assignment's column for them with --cluster. "
        "If the treatment made some of the edges, give the graph from before the experiment."
    )
    message = f"{cause}: in none of {count:,} replays did neighbours share them as often. {remedy}"
    return Check(False, message, {"replays": count}, f"{cause}. {remedy}")


def _pairs_in(block: Observations, is_two_sided: bool) -> tuple[csr_array, csr_array]:
    """Two matrices of nodes × units. A node pairs its units in the one with those in the other."""
    assert block.neighbours is not None
    exposure = block.neighbours.by_unit
    if is_two_sided:
        return exposure, exposure
    nodes = exposure.shape[0]
    homes = csr_array(
        (np.ones(nodes), block.neighbours.units, np.arange(nodes + 1)), exposure.shape
    )
    return homes, exposure
