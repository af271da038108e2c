from fractions import Fraction

import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

from netexp_spark.runtime.arrays import exact_sum
from netexp_spark.runtime.hashing import random_ranks, scramble, unscramble
from netexp_spark.runtime.sparse_rows import pack_rows, unpack_rows


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False)))
def test_exact_sum_equals_rational_arithmetic(values):
    assert exact_sum(np.array(values)) == sum(map(Fraction, values))


@given(st.lists(st.integers(-(2**63), 2**63 - 1)))
def test_scrambling_can_be_undone(values):
    assert unscramble(scramble(np.array(values, np.int64))).tolist() == values


def test_ranks_are_uniform_and_unrelated_between_seeds():
    ids = np.arange(50_000)
    first, second = (random_ranks(ids, seed, "test") / 2**64 + 0.5 for seed in (0, 1))
    assert stats.kstest(first, "uniform").pvalue > 0.01
    for one, other in ((first, second), (first[1:], second[:-1]), (first[1:], first[:-1])):
        assert abs(np.corrcoef(one, other)[0, 1]) < 0.02


@given(st.integers(0, 20), st.floats(0, 1))
def test_sparse_rows_survive_packing_slicing_and_nulls(rows, density):
    matrix = sparse.random_array((rows + 1, 9), density=density, format="csr", rng=rows)
    packed = pack_rows(matrix)
    column = pa.chunked_array([packed[1:], pa.nulls(1, pa.binary()), packed[:1]])
    expected = np.vstack((matrix.toarray()[1:], np.zeros(9), matrix.toarray()[:1]))
    assert np.array_equal(unpack_rows(column, 9).toarray(), expected)
    assert np.array_equal(unpack_rows(pa.chunked_array([packed[1:]]), 9).toarray(), expected[:-2])
