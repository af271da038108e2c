"""What triple hashing sends for an edge, with as many colours as far larger graphs would need."""

import numpy as np

import netexp_spark as ne
from benchmarks.pages import table
from netexp_spark.graph.triple_hashing import divide, fewest_colours, orient, rank_nodes
from netexp_spark.graph.triple_packs import Division, pack_block
from netexp_spark.runtime.arrays import even_bounds

_NODES, _MEAN_DEGREE = 20_000, 100
_PAPERS_TASK, _PAPERS_EDGE = 25_000_000, 8  # the edges in a task, and the bytes of each


def copies() -> str:
    """The copies depend only on the degrees, the colours and the shares, so a sample will do."""
    spark = ne.spark_session(engine="embedded")
    graph = ne.generate_ckb(spark, size=_NODES, mean_degree=_MEAN_DEGREE).graph()
    [whole], rows = graph.whole().collect(), []
    ranks = rank_nodes(whole)
    oriented = orient(whole, ranks, ranks[whole.neighbours])
    for edges in (500_000_000, 5_000_000_000, 50_000_000_000):
        real = divide(2 * edges // _MEAN_DEGREE, edges, fewest_colours(edges, cores=1))
        sample = Division(*(even_bounds(len(whole.keys), len(bounds) - 1) for bounds in real))
        cuts = sorted({*sample.colours, *sample.shares})  # as in a graph of many blocks
        sent = sum(
            len(pack.rows) + pack.lengths.nbytes + real.width * int(pack.lengths.sum())
            for block in map(oriented.part, cuts, cuts[1:])
            for _, pack in pack_block(block, sample)
        )
        ours = sent / graph.counts.edges
        papers = _PAPERS_EDGE * int(np.ceil(np.sqrt(6 * edges / _PAPERS_TASK)))
        counts = (len(bounds) - 1 for bounds in real)
        rows.append((f"{edges:,}", *counts, f"{ours:.0f}", papers, f"{ours / papers:.2f}"))
    header = "Edges", "Colours", "Shares", "Bytes for an edge", "With a copy for each colour"
    return table((*header, "Ratio"), rows)
