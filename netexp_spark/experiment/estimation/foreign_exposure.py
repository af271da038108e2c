"""The part of a node's treated share of neighbours that the assignment made at random.

That share is not itself random: a node deep inside a cluster gets 0 or 1, and a hub about a half.
Following Borusyak and Hull (2023), its expectation is taken away. With W_ig the share of node i's
neighbours in the unit g, z_g that unit's arm and p the arm's chance,

    u_i = Σ_g C_ig (z_g − p)        the foreign exposure
    λ_i = Σ_g C_ig + W_i,outside    the leakage: what a comparison of the arms misses
    k_i = √(Σ W_ig / Σ W_ig²)       the weight of u_i as an instrument

where C_ig = W_ig for every unit but the node's own. The units of one block have arms with a
correlation ρ, so the own unit gets −ρ × the share in the rest of its block, which leaves u_i
uncorrelated with the node's own arm. Neighbours outside the experiment are never treated, but would
be at launch, so they count in λ_i alone.

Without the root, k_i would count each node's spillover in proportion to its leakage, as a launch
does. But hubs, whose exposure hardly varies, would then add much noise. The root is a compromise.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from netexp_spark.experiment.plan.mechanism import Mechanism, UnitArms
from netexp_spark.runtime.arrays import Floats, Ints, kernel, narrow


@dataclass(frozen=True)
class ForeignExposure:
    homes: Ints  # each node's unit
    shares: csr_array  # C: nodes × units
    weights: Floats  # k
    leakage: Floats  # λ
    outside: Floats  # the part of λ that is outside the experiment

    @classmethod
    def of(cls, homes: Ints, shares: csr_array, mechanism: Mechanism) -> "ForeignExposure":
        """`shares` is W, with a last column for the neighbours outside the experiment."""
        offsets, units, values, *by_node = _recentre(
            shares.indptr.astype(np.int64),
            shares.indices.astype(np.int32, copy=False),
            shares.data,
            homes.astype(np.int32),
            mechanism.blocks,
            mechanism.correlations(homes),
        )
        matrix = csr_array((values, units, narrow(offsets)), (len(homes), len(mechanism.members)))
        return cls(homes.astype(np.int32), matrix, *by_node)

    def under(self, unit_arms: UnitArms, chances: Floats) -> Floats:
        """u under one assignment, with a column for each arm but the control."""
        return np.column_stack(
            [self.shares @ ((unit_arms == arm) - chances[arm]) for arm in range(1, len(chances))]
        )


@kernel
def _recentre(
    offsets: Ints, units: Ints, shares: Floats, homes: Ints, blocks: Ints, correlations: Floats
) -> tuple[Ints, Ints, Floats, Floats, Floats, Floats]:
    nodes, size = len(homes), 0
    new_offsets = np.zeros(nodes + 1, np.int64)
    new_units, values = np.empty(len(units) + nodes, np.int32), np.empty(len(units) + nodes)
    weights, leakage, outside = np.zeros(nodes), np.zeros(nodes), np.zeros(nodes)
    for node in range(nodes):
        # The other unit of a pair always has the other arm, so nothing about it is random.
        is_paired = correlations[node] < -1 + 1e-9
        in_block = total = squares = 0.0
        for at in range(offsets[node], offsets[node + 1]):
            unit, share = units[at], shares[at]
            if unit == homes[node] or share == 0:
                continue
            leakage[node] += share
            if unit == len(blocks):
                outside[node] += share
                continue
            if blocks[unit] == blocks[homes[node]]:
                in_block += share
                if is_paired:
                    continue
            new_units[size], values[size] = unit, share
            size, total, squares = size + 1, total + share, squares + share * share
        leakage[node] -= correlations[node] * in_block
        if in_block > 0 and not is_paired:
            new_units[size], values[size] = homes[node], -correlations[node] * in_block
            size += 1
        weights[node] = np.sqrt(total / squares) if squares > 0 else 0.0
        new_offsets[node + 1] = size
    return new_offsets, new_units[:size], values[:size], weights, leakage, outside
