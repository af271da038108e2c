"""A graph in which influence runs one way, as from the followed to their followers.

Its blocks still list every link at both ends, because the exchanges between blocks rely on that.
The direction is in the weights: the arc u → v weighs what v's influence on u does, which is 0 if
u does not follow v. So anything that takes a node's shares of its weight follows the direction.
"""

import numpy as np

from netexp_spark.graph.block import Block
from netexp_spark.runtime.arrays import Flags, Floats


def carries_influence(block: Block) -> Flags:
    return block.weights > 0


def as_shares(block: Block) -> Floats:
    strengths = np.repeat(block.strengths, block.degrees)
    return block.weights / np.where(strengths > 0, strengths, 1)
