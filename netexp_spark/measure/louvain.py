"""Louvain's modularity clustering (Blondel and others, 2008), on a graph that one task holds.

Each node moves to the neighbouring community that raises modularity most. When none moves, the
communities become the nodes, and it starts again.
"""

import numpy as np
from scipy.sparse import csr_array

from netexp_spark.graph.block import Block
from netexp_spark.runtime.arrays import Floats, Ints, kernel

_MOST_SWEEPS = 20


def sizes_and_mixing(whole: Block) -> tuple[Ints, float]:
    labels = louvain(whole)
    crossing = int((labels[whole.sources] != labels[whole.neighbours]).sum())
    return np.bincount(labels), crossing / max(1, len(whole.neighbours))


def louvain(whole: Block) -> Ints:
    nodes = len(whole.keys)
    links = csr_array(
        (np.ones(len(whole.neighbours)), whole.neighbours, whole.offsets), (nodes, nodes)
    )
    labels = np.arange(nodes)
    while links.nnz:
        arrays = links.indptr.astype(np.int64), links.indices.astype(np.int32), links.data
        kept, moved = np.unique(_move_nodes(*arrays, links.sum(axis=1)), return_inverse=True)
        if len(kept) == len(moved):
            break
        members = csr_array((np.ones(len(moved)), moved, np.arange(len(moved) + 1)))
        links, labels = (members.T @ links @ members).tocsr(), moved[labels]
    return labels


@kernel
def _move_nodes(offsets: Ints, neighbours: Ints, weights: Floats, strengths: Floats) -> Ints:
    labels, volumes, total = np.arange(len(strengths)), strengths.copy(), strengths.sum()
    affinities = np.zeros(len(strengths))
    for _ in range(_MOST_SWEEPS):
        moves = 0
        for node in range(len(labels)):
            best = home = labels[node]
            volumes[home] -= strengths[node]
            for at in range(offsets[node], offsets[node + 1]):
                affinities[labels[neighbours[at]]] += weights[at] * (neighbours[at] != node)
            most = affinities[home] - strengths[node] * volumes[home] / total
            for at in range(offsets[node], offsets[node + 1]):
                label = labels[neighbours[at]]
                gain = affinities[label] - strengths[node] * volumes[label] / total
                if affinities[label] and gain > most:
                    best, most = label, gain
                affinities[label] = 0
            labels[node] = best
            volumes[best] += strengths[node]
            moves += best != home
        if moves <= len(labels) // 1000:
            break
    return labels
