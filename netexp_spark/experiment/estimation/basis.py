"""Choosing the slopes that a regression can fit, as an orthonormal basis of its columns.

Columns are taken in turn, by Gram–Schmidt on their cross-products. One that the earlier ones
already give is passed over, so nothing singular is ever inverted and no ridge is needed.
"""

import numpy as np

from netexp_spark.runtime.arrays import Floats, kernel

# A column counts as collinear if the earlier ones leave less than this share of its squares.
_COLLINEAR = 1e-9


@kernel
def orthonormal_basis(gram: Floats) -> Floats:
    """R with R'X'XR = I, given X'X. It has a column for each regressor that adds something."""
    size, rank = len(gram), 0
    basis = np.zeros((size, size))
    for column in range(size):
        basis[rank] = 0
        basis[rank, column] = 1
        rank += _orthonormalise(gram, basis, rank)
    return basis[:rank].T


@kernel
def _orthonormalise(gram: Floats, basis: Floats, at: int) -> bool:
    """Take the earlier rows out of the row `at`, and scale it to 1. False if nothing is left."""
    size = len(gram)
    products = np.empty(size)
    squares = _multiply(gram, basis[at], products)
    left = squares
    for _ in range(2):  # the second round removes what rounding left of the earlier rows
        for earlier in range(at):
            overlap = 0.0
            for i in range(size):
                overlap += basis[earlier, i] * products[i]
            for i in range(size):
                basis[at, i] -= overlap * basis[earlier, i]
        left = _multiply(gram, basis[at], products)
    if not left > _COLLINEAR * squares > 0:
        return False
    for i in range(size):
        basis[at, i] /= np.sqrt(left)
    return True


@kernel
def _multiply(gram: Floats, vector: Floats, products: Floats) -> float:
    """Set `products` to the matrix times the vector, and return the vector times that."""
    total = 0.0
    for i in range(len(vector)):
        product = 0.0
        for j in range(len(vector)):
            product += gram[i, j] * vector[j]
        products[i] = product
        total += vector[i] * product
    return total
