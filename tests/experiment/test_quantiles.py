"""Quantiles of the rows, beside NumPy's, a bootstrap of the clusters, and a known truth."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import netexp_spark as ne
from netexp_spark.experiment.analysis import distributions
from netexp_spark.experiment.estimation.woodruff import Distribution, Quantile
from tests.experiment.towns import fit_to, sample_of
from tests.support import ON_EMBEDDED

CLUSTERS = 80


def rows_of(random, effect, shape):
    """Each row's cluster, arm and value. A cluster is one node."""
    clusters = np.repeat(np.arange(CLUSTERS), random.integers(20, 120, CLUSTERS))
    logs = random.normal(0, 0.25, CLUSTERS)[clusters] + random.normal(size=len(clusters))
    return clusters, clusters % 2, shape(np.exp(logs + effect * (clusters % 2)))


def quantile(values, level):
    return np.sort(values)[int(np.ceil(level * len(values) - 1e-9)) - 1]


def estimate(clusters, arms, values, level):
    points = np.unique(values)
    counts = [np.searchsorted(np.sort(values[arms == arm]), points, "right") for arm in (0, 1)]
    distribution = Distribution(points, np.array(counts))
    thresholds = distribution.choose_thresholds(level)
    above = [np.bincount(clusters, values > each) for each in (*thresholds, -1)]
    sample = sample_of(np.arange(CLUSTERS + 1), np.arange(CLUSTERS) % 2, np.column_stack(above))
    fit = fit_to(
        sample, "difference", metrics=[[at, len(thresholds)] for at in range(len(thresholds))]
    )
    return Quantile(level, distribution, thresholds).invert(fit.results()[0], 1)


@pytest.mark.parametrize(("shape", "level"), [(np.square, 0.95), (np.ceil, 0.75), (np.ceil, 0.9)])
@pytest.mark.parametrize("effect", [0, 0.3, 2])
def test_the_estimate_is_exact_and_its_interval_covers(shape, level, effect):
    random, covered = np.random.default_rng(0), []
    base, treated = shape(np.exp(np.hypot(1, 0.25) * ndtri(level) + np.array([0, effect])))
    for _ in range(60):
        clusters, arms, values = rows_of(random, effect, shape)
        found = estimate(clusters, arms, values, level)
        by_arm = [quantile(values[arms == arm], level) for arm in (0, 1)]
        assert [found.control, found.control + found.absolute.estimate] == pytest.approx(by_arm)
        interval = found.absolute
        assert (interval.p_value < 0.05) == (interval.low > 0 or interval.high < 0)
        covered.append(interval.low <= treated - base <= interval.high)
    assert np.mean(covered) >= 0.88


def test_the_error_is_that_of_a_bootstrap_of_the_clusters():
    random, ratios = np.random.default_rng(1), []
    for _ in range(6):
        clusters, arms, values = rows_of(random, 0.1, np.sqrt)
        groups = [[values[clusters == at] for at in range(arm, CLUSTERS, 2)] for arm in (0, 1)]
        draws = [
            [
                np.median(np.concatenate([each[at] for at in random.integers(0, 40, 40)]))
                for each in groups
            ]
            for _ in range(150)
        ]
        ratios.append(
            estimate(clusters, arms, values, 0.5).absolute.whole_error / np.diff(draws).std()
        )
    assert np.mean(ratios) == pytest.approx(1, abs=0.12)


@ON_EMBEDDED
def test_a_long_log_is_sampled_only_for_its_points(spark, monkeypatch):
    clusters, arms, values = rows_of(np.random.default_rng(2), 0.3, np.square)
    log = pd.DataFrame({"user": clusters, "ms": values, "phone": clusters % 4 < 2})
    assignment = pd.DataFrame({"user": range(CLUSTERS), "arm": np.arange(CLUSTERS) % 2})
    metrics = [ne.Metric("slow", "ms", quantile=0.95), ne.Metric("usual", "ms", quantile=0.5)]
    whole = ne.analyze(log, assignment, metrics=metrics, segment="phone")
    for row, level in zip(whole.estimates.collect(), (0.95, 0.5), strict=True):
        expected = estimate(clusters, arms, values, level).absolute
        assert (row.estimate, row.ci_low) == pytest.approx((expected.estimate, expected.low))
    part = whole.segments.where("metric = 'usual' and value = 'true'").first()
    by_arm = [np.median(values[log.phone & (arms == arm)]) for arm in (0, 1)]
    assert part.estimate == pytest.approx(by_arm[1] - by_arm[0], abs=part.std_error / 3)
    monkeypatch.setattr(distributions, "_POINTS", 3000)
    row, sampled = whole.estimates.first(), ne.analyze(log, assignment, metrics=metrics[:1])
    assert sampled.estimates.first().estimate == pytest.approx(row.estimate, abs=row.std_error / 3)
    with pytest.raises(ne.InputError, match="'ms' has only one value"):
        ne.analyze(log.assign(ms=3), assignment, metrics=metrics)
