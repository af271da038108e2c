"""The tables that warehouses, lakes and experiment platforms export, each beside its right rows."""

import json
import warnings

import numpy as np
import pytest

import netexp_spark as ne
from tests.support import rows_of

CAUSES = {
    "parquet-renamed-column": "have no column 'spend'",
    "uncalculated-formula": "never calculated",
}
STOPS = {
    "buyers-only": "Pass --missing zero",
    "na-among-arms": "'NA' in column 'arm' stands for a missing value",
    "wide-decimal": "Export it as double",
}


@pytest.fixture(scope="module")
def cases(data):
    folder = data.parent / "inputs" / "tables"
    return folder, json.loads((folder / "expected.json").read_text())


def test_edges_and_outcomes(spark, cases):
    folder, expected = cases
    tables = {name: case for name, case in expected.items() if case["read"] != "analyze"}
    assert len(tables) == 12
    for name, case in tables.items():

        def read(case=case):
            path = folder / case["path"]
            if case["read"] == "graph":
                return ne.read_graph(spark, path, weight=case.get("weight")).edges
            return ne.read_outcomes(spark, path, [case["metric"]])

        if name in STOPS:
            with pytest.raises(ne.InputError, match=STOPS[name]):
                read()
        elif case["right"] is None:
            with pytest.warns(UserWarning, match=CAUSES[name]):
                read()
        else:
            with warnings.catch_warnings(action="ignore"):
                assert list(map(list, rows_of(read()))) == case["right"], name


def test_experiments(netexp, cases):
    folder, expected = cases
    experiments = {name: case for name, case in expected.items() if case["read"] == "analyze"}
    assert len(experiments) == 6
    for name, case in experiments.items():
        tables = folder / case["path"], "--assignment", folder / case["assignment"]
        run = netexp("analyze", *tables, "--metric", case["metric"], out=name)
        if name in STOPS:
            assert STOPS[name] in run.error
        else:
            rows = run.table("estimates").query("estimator == 'difference'").set_index("arm")
            if arm := case["right"].pop("no_effect", None):
                assert rows.estimate[arm] == 0
            for figure, value in case["right"].items():
                assert np.isclose(rows[figure].item(), value, atol=1e-4), name
