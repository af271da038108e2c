from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from scipy import sparse, stats

from netexp_spark.runtime.arrays import exact_sum
from netexp_spark.runtime.hashing import (
    open_uniform,
    random_ranks,
    scramble,
    stream_key,
    unscramble,
)
from netexp_spark.runtime.rows import stack_rows, take_rows
from netexp_spark.runtime.splitmix import uniform_of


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
def test_rows_are_taken_and_stacked_together(rows, density):
    matrix = sparse.random_array((rows + 1, 9), density=density, format="csr", rng=rows)
    held = {"sparse": matrix, "nested": {"numbers": np.arange(rows + 1), "absent": None}}
    turned = stack_rows([take_rows(held, np.arange(1, rows + 1)), take_rows(held, np.array([0]))])
    assert np.array_equal(turned["sparse"].toarray(), np.roll(matrix.toarray(), -1, axis=0))
    assert turned["nested"]["numbers"].tolist() == [*range(1, rows + 1), 0]
    assert turned["nested"]["absent"] is None


def test_a_kernel_draws_the_same_numbers_as_the_arrays():
    draw, values = njit(lambda value, key: uniform_of(value, key)), np.arange(0, 2**40, 2**33 + 1)
    for seed in (0, -1, 2**62):
        found = [draw(value, stream_key(seed, "test")) for value in values]
        assert found == open_uniform(values, seed, "test").tolist()
