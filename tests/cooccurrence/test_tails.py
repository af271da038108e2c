"""The fitted tail, against SciPy's laws and exact counts of all graphs with given degrees."""

from collections import Counter
from functools import cache
from itertools import product
from math import comb, prod

import numpy as np
import pytest
from scipy import stats

from netexp_spark.cooccurrence.tails import Moments, log_tails
from tests.support import ON_EMBEDDED

pytestmark = ON_EMBEDDED


def fitted(a, b, mean, variance):
    moments = Moments(*(np.array([value]) for value in (a, b, float(mean), float(variance))))
    return log_tails(moments, np.array([0, a + 1]), np.arange(a + 1))


@pytest.mark.parametrize(
    ("total", "a", "b", "odds"),
    [
        (600, 150, 200, 3.0),
        (50, 40, 45, 1.0),
        (10**4, 3, 8, 2.0),
        (30, 2, 29, 0.5),
        (5000, 900, 900, 1),
    ],
)
def test_a_law_of_the_family_is_recovered_to_its_last_term(total, a, b, odds):
    """The second and fourth are so dense that low values are impossible."""
    values = np.arange(a + 1)
    terms = stats.hypergeom(total, a, b).logpmf(values) + values * np.log(odds)
    exact = np.logaddexp.accumulate(terms[::-1])[::-1]
    chances = np.exp(terms - exact[0])
    mean = chances @ values
    found = fitted(a, b, mean, chances @ (values - mean) ** 2)
    assert found == pytest.approx(exact - exact[0], rel=1e-4, abs=1e-5)


def count_graphs_by_cooccurrence(rows, columns):
    """How many graphs have the first two rows sharing 0, 1, 2 … columns.

    Columns with equal needs are alike, so a row only chooses how many of each kind it takes.
    """

    def choices(kinds, degree):
        for taken in product(*(range(count + 1) for _, count in kinds)):
            if sum(taken) == degree:
                yield (
                    taken,
                    prod(
                        comb(count, picked) for (_, count), picked in zip(kinds, taken, strict=True)
                    ),
                )

    def after(kinds, taken):
        needs = Counter()
        for (need, count), picked in zip(kinds, taken, strict=True):
            needs.update({need: count - picked})
            needs.update({need - 1: picked})
        return tuple(sorted(pair for pair in needs.items() if all(pair)))

    @cache
    def completions(kinds, row):
        if row == len(rows) or any(need < 0 for need, _ in kinds):
            return int(not kinds)
        return sum(
            ways * completions(after(kinds, taken), row + 1)
            for taken, ways in choices(kinds, rows[row])
        )

    counts, kinds = np.zeros(min(rows[:2]) + 1), sorted(Counter(columns).items())
    for first, ways in choices(kinds, rows[0]):
        split = [(need - 1, picked) for (need, _), picked in zip(kinds, first, strict=True)]
        split += [
            (need, count - picked) for (need, count), picked in zip(kinds, first, strict=True)
        ]
        for second, more in choices(split, rows[1]):
            counts[sum(second[: len(kinds)])] += ways * more * completions(after(split, second), 2)
    return counts


def test_the_count_of_graphs_gives_the_published_values():
    assert count_graphs_by_cooccurrence([3] * 6, [3] * 6).tolist() == [37200, 168480, 86400, 5120]


@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        ([3] * 6, [3] * 6),
        ([8, 7, 5, 5, 4, 3, 2, 2], [5] * 2 + [3] * 4 + [2] * 4 + [1] * 6),
        ([6, 6] + [2] * 19, [4] * 5 + [2] * 10 + [1] * 10),
        ([9, 9, 8, 7, 6], [4] * 6 + [3] * 3 + [2] * 3),
    ],
)
def test_the_fit_is_near_the_exact_tail(rows, columns):
    counts = count_graphs_by_cooccurrence(rows, columns)
    chances, values = counts / counts.sum(), np.arange(len(counts))
    exact, mean = np.cumsum(chances[::-1])[::-1], chances @ values
    found = np.exp(fitted(*sorted(rows[:2]), mean, chances @ (values - mean) ** 2))
    assert found[exact > 0] == pytest.approx(exact[exact > 0], rel=0.35)


def test_a_value_that_was_never_drawn_stays_possible():
    """With 3 ones in 1,000 draws, the samples' own variance would make a 2 impossible."""
    moments = Moments.of(np.array([5]), np.array([5]), np.array([[3, 3]]), np.array([1000]))
    [found] = np.exp(log_tails(moments, np.array([0, 1]), np.array([2])))
    assert found > stats.hypergeom(25 * 1000 // 3, 5, 5).sf(1)
