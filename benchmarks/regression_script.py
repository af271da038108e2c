"""What a data scientist would write in place of `analyze`. It imports nothing of Spark."""

import pandas as pd
from statsmodels.formula.api import ols

from benchmarks.measure import timed


def clustered_regression(path: str) -> None:
    people = pd.read_parquet(path)
    with timed("work"):
        for formula in ("spend ~ arm", "spend ~ arm * before"):
            fitted = ols(formula, people).fit(
                cov_type="cluster", cov_kwds={"groups": people.cluster}
            )
            fitted.conf_int()
