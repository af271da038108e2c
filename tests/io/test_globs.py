"""Patterns of file names, on a local disk and behind a URI."""

import pytest

from netexp_spark.runtime.globs import matches
from netexp_spark.runtime.store import LocalStore
from tests.support import ON_SPARK

GLOBS = {
    "p[^0].csv": "p1 p2",
    "p[!0].csv": "p1 p2",
    "p[0-1].csv": "p0 p1",
    "{p0,q{1,2}}.csv": "p0 q1",
    "?1.*": "p1 q1",
    "*/p?.csv": "p3",
    r"\[x\].csv": "[x]",
    "[z-a]": "",
}


@pytest.fixture
def names(write, tmp_path):
    for name in ("p0", "p1", "p2", "q1", "[x]", "sub/p3", "_temporary/p4", ".hidden/p5"):
        write("1,2\n", f"{name}.csv")
    return lambda store, root, pattern: " ".join(
        entry.name.removesuffix(".csv") for entry in matches(store, f"{root}/{pattern}")
    )


def test_globs(names, tmp_path):
    assert {pattern: names(LocalStore(), tmp_path, pattern) for pattern in GLOBS} == GLOBS


@ON_SPARK
def test_globs_behind_a_uri(spark, names, tmp_path):
    from netexp_spark.engine.spark.hadoop import HadoopStore

    store = HadoopStore(spark, root := f"file:{tmp_path}")
    assert {pattern: names(store, root, pattern) for pattern in GLOBS} == GLOBS
