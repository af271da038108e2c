"""Presenting the errors that `simulate` measured."""

from pyspark.sql import DataFrame

from netexp_spark.experiment.estimators.table import ESTIMATORS, Role
from netexp_spark.experiment.simulation.worlds import WORLDS
from netexp_spark.report.simulate import finding, simulate_page
from netexp_spark.results.presentation import Presentation


def present_simulation(errors: DataFrame) -> Presentation:
    rows = [
        row.asDict()
        | {
            "world": WORLDS[row.model].about if row.model in WORLDS else None,
            "has_range": ESTIMATORS[row.estimator].role is Role.LAUNCH,
            "is_model_based": ESTIMATORS[row.estimator].is_model_based,
        }
        for row in errors.collect()
    ]
    return Presentation({}, lambda summary: simulate_page(summary, rows), finding(rows))
