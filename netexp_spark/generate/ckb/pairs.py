"""Linking each pair in a group of nodes with a given chance, at a cost that follows the edges.

The pairs are numbered row by row, and geometric skips go from one edge to the next. Skips have no
memory, so ranges of rows can be drawn apart, and a huge group can be split between tasks.

`planting` raises the clustering and leaves every pair's chance as it was. That share of a node's
edges comes from a small clique of the members next to it, and the other pairs are thinned to match.
"""

import numpy as np

from netexp_spark.runtime.arrays import Floats, Ints, kernel


@kernel
def link_pairs(
    offsets: Ints,
    chances: Floats,
    planting: float,
    part: int,
    parts: int,
    random: np.random.Generator,
) -> tuple[Ints, Ints]:
    """Pairs of positions, in groups that start at `offsets`, from one part of each group's rows.

    A pair can come twice: once from its clique, and once by chance.
    """
    sizes = np.diff(offsets).astype(np.float64)
    expected = (sizes * (sizes - 1) / 2 * chances).sum() / parts
    found, count = np.empty((int(1.1 * expected) + 1000, 2), np.int32), 0
    for group in range(len(sizes)):
        first, size = offsets[group], offsets[group + 1] - offsets[group]
        if size < 2 or chances[group] <= 0:
            continue
        width, planted, chance = _cliques(size, chances[group], planting)
        # Row r holds r pairs, so equal shares of the pairs end at square roots.
        row, end = int(size * np.sqrt(part / parts)), int(size * np.sqrt((part + 1) / parts))
        if planted > 0:
            for start in range(-(-row // width) * width, end, width):
                if random.random() < planted:
                    found = _with_room(found, count + width * width // 2)
                    count = _add_clique(
                        found, count, first + start, first + min(start + width, size)
                    )
        if chance > 0:
            found, count = _add_by_skips(found, count, first, (row, end), chance, random)
    return found[:count, 0], found[:count, 1]


@kernel
def _cliques(size: int, chance: float, planting: float) -> tuple[int, float, float]:
    """The size of the planted cliques, the chance of each, and the chance left for every pair."""
    degree = planting * chance * (size - 1)
    width = min(size, max(3, int(np.ceil(degree)) + 1))
    planted, rest = min(1.0, degree / (width - 1)), size % width
    if size < 3 or chance >= 1 or planted == 0:
        return width, 0.0, chance
    share = planted * ((size - rest) * (width - 1.0) + rest * (rest - 1.0)) / (size * (size - 1.0))
    return width, planted, (chance - share) / (1 - share)


@kernel
def _add_clique(found: Ints, count: int, first: int, end: int) -> int:
    for one in range(first, end):
        for other in range(first, one):
            found[count, 0], found[count, 1] = one, other
            count += 1
    return count


@kernel
def _add_by_skips(
    found: Ints,
    count: int,
    first: int,
    rows: tuple[int, int],
    chance: float,
    random: np.random.Generator,
) -> tuple[Ints, int]:
    """Link pairs in a range of rows. The gap from one edge to the next is geometric."""
    row, end = rows
    scale = 0.0 if chance >= 1 else -1 / np.log1p(-chance)
    column, left = -1, end * (end - 1) // 2 - row * (row - 1) // 2
    while True:
        skip = random.standard_exponential() * scale
        if skip >= left:
            return found, count
        column += int(skip) + 1
        left -= int(skip) + 1
        while column >= row:
            column -= row
            row += 1
        if count == len(found):
            found = _with_room(found, count + 1)
        found[count, 0], found[count, 1] = first + row, first + column
        count += 1


@kernel
def _with_room(found: Ints, needed: int) -> Ints:
    if needed <= len(found):
        return found
    return np.concatenate((found, np.empty((needed, 2), np.int32)))
