"""A bipartite graph in which one side is randomised and the other is measured.

The comments call those sides items and users. It is held as a directed graph in which users follow
items, so no job ever needs the graph between the items, which one heavy user would make enormous.
The last bit of a node's code says which side it is on.
"""

from typing import Any

from netexp_spark.graph.block import Block
from netexp_spark.runtime.hashing import unscramble

USERS, ITEMS = 0, 1


def sides_of(block: Block) -> Any:
    return unscramble(block.keys) & 1
