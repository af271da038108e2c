"""Estimates of the experiment in schools: netexp's, and the obvious one within strata."""

import numpy as np


def rows_of(result):
    return result.estimates.toPandas().set_index("estimator")


def within(table, *strata):
    groups = [group for _, group in table.groupby(list(strata)) if group.arm.nunique() == 2]
    gaps = [group.y[group.arm == 1].mean() - group.y[group.arm == 0].mean() for group in groups]
    return np.average(gaps, weights=list(map(len, groups)))
