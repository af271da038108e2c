"""Each node's degree and triangles, and the clustering coefficients that follow from them."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from pyspark import StorageLevel
from pyspark.sql import DataFrame

from netexp_spark.graph.block import Block
from netexp_spark.graph.exchange import delivered
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.triangles import triples
from netexp_spark.graph.triple import Triple
from netexp_spark.runtime.arrays import Ints, by_owner, exact_sum, range_of
from netexp_spark.runtime.frames import Arrays, from_arrays
from netexp_spark.runtime.hashing import unscramble
from netexp_spark.runtime.tally import Tally


@dataclass(frozen=True)
class Degrees:
    table: DataFrame  # (id, degree, triangles)
    tally: Tally
    triangles: int
    clustering: float  # the mean over all nodes, with 0 for one that has under two neighbours
    transitivity: float  # the share of all wedges that are closed


def degrees_of(graph: Graph) -> Degrees:
    bounds = graph.bounds

    def send(triple: Triple) -> Iterator[tuple[int, tuple[Ints, Ints]]]:
        counts = np.zeros(len(triple.nodes), np.int64)
        for batch in triple.triangles():
            counts += np.bincount(batch.ravel(), minlength=len(counts))
        nodes, counts = triple.nodes[counts > 0], counts[counts > 0]
        for owner, at in by_owner(range_of(nodes, bounds)):
            yield owner, (nodes[at], counts[at])

    def rows(block: Block, received: list[tuple[Ints, Ints]]) -> Arrays:
        triangles = np.zeros(len(block.keys), np.int64)
        for nodes, counts in received:
            triangles[nodes - block.first] += counts
        return {"id": unscramble(block.keys), "degree": block.degrees, "triangles": triangles}

    received = delivered(triples(graph).flatMap(send), len(bounds) - 1)
    nodes = graph.blocks.zip(received).map(lambda pair: rows(*pair))
    nodes.persist(StorageLevel.MEMORY_AND_DISK)
    tallies, corners, coefficients = zip(*nodes.map(_totals).collect(), strict=True)
    tally: Tally = sum(tallies[1:], tallies[0])
    wedges = float((tally.values * (tally.values - 1.0) / 2) @ tally.counts)
    table = from_arrays(graph.spark, nodes, "id long, degree long, triangles long")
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
