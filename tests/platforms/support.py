"""What the tests of clusters share: a small input, and its rows on the embedded engine."""

import os
import shutil

import networkx as nx
import pandas as pd
import pytest

from tests.conftest import Run


def write_inputs(folder):
    graph = nx.relaxed_caveman_graph(25, 8, 0.1, seed=0)
    nx.to_pandas_edgelist(graph).to_csv(folder / "edges.csv", index=False)
    people = [(node, node // 8, node // 8 % 2, node * 7 % 11) for node in graph]
    table = pd.DataFrame(people, columns=["id", "cluster", "arm", "spend"])
    table.to_csv(folder / "people.csv", index=False)


def assert_same_rows(folder, local, corrected_tolerance=1e-12):
    submitted = Run(0, folder, "", "")
    assert (submitted.summary["engine"], local.summary["engine"]) == ("spark", "embedded")
    assert submitted.summary["tables"] == local.summary["tables"]
    for name in local.summary["tables"]:
        one, other = (
            table.sort_values(list(table), ignore_index=True)
            for table in (submitted.table(name), local.table(name))
        )
        assert len(one) > 0
        corrected = [column for column in one if column.startswith("corrected")]
        for columns, tolerance in (
            (corrected, corrected_tolerance),
            (one.columns.drop(corrected), 1e-12),
        ):
            pd.testing.assert_frame_equal(
                one[columns], other[columns], check_exact=False, rtol=tolerance, atol=tolerance
            )


def require_root_and(*programs):
    """These tests are asked for by name, so they fail where others would skip."""
    if missing := [name for name in programs if not shutil.which(name)]:
        pytest.fail(f"This test needs {' and '.join(missing)} on the PATH.")
    if os.geteuid() != 0:
        pytest.fail("This test makes namespaces, so it needs root.")
