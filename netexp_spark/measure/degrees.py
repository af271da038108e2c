"""Each node's degree and triangles, and the clustering coefficients that follow from them."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from pyspark.sql import DataFrame

from netexp_spark.engine.frames import from_arrays
from netexp_spark.engine.shards import Arrays
from netexp_spark.graph.block import Block
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.local_triangles import count_triangles_locally
from netexp_spark.graph.triple_hashing import count_triangles_by_node
from netexp_spark.runtime.arrays import Ints, exact_sum
from netexp_spark.runtime.hashing import unscramble
from netexp_spark.runtime.tally import Tally


@dataclass(frozen=True)
class Degrees:
    table: DataFrame  # (id, degree, triangles)
    tally: Tally
    triangles: int
    clustering: float  # the mean over all nodes, with 0 for one that has under two neighbours
    transitivity: float  # the share of all wedges that are closed


def degrees_of(graph: Graph, *, local_limit: int = 0) -> Degrees:
    def rows(block: Block, triangles: Ints) -> Arrays:
        return {"id": unscramble(block.keys), "degree": block.degrees, "triangles": triangles}

    if graph.fits(local_limit):
        threads = graph.engine.threads_for(1)
        nodes = graph.whole().map(
            lambda whole: rows(whole, count_triangles_locally(whole, threads))
        )
    else:
        nodes = count_triangles_by_node(graph).map(lambda pair: rows(*pair))
    nodes.keep()
    tallies, corners, coefficients = zip(*nodes.map(_totals).collect(), strict=True)
    tally: Tally = sum(tallies[1:], tallies[0])
    wedges = float((tally.values * (tally.values - 1.0) / 2) @ tally.counts)
    table = from_arrays(nodes, "id long, degree long, triangles long")
    return Degrees(
        graph.codebook.decode(table, "id"),
        tally,
        sum(corners) // 3,
        float(sum(coefficients) / len(tally)),
        sum(corners) / wedges if wedges else 0.0,
    )


def _totals(rows: Arrays) -> tuple[Tally, int, Fraction]:
    degrees, triangles = rows["degree"], rows["triangles"]
    coefficients = triangles / np.maximum(1, degrees * (degrees - 1) // 2)
    return Tally.of(degrees), int(triangles.sum()), exact_sum(coefficients)
