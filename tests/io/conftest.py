import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from netexp_spark.io.cells import Field
from netexp_spark.io.formats import open_table
from netexp_spark.io.load import load
from netexp_spark.io.options import ReadOptions

ENDS = [Field("src", 0, "id"), Field("dst", 1, "id")]


@pytest.fixture
def loaded(spark):
    """The rows before they become a graph, which is quicker, and their summary."""

    def load_rows(path, weighted=False, where=None, **settings):
        table = open_table(spark, path, ReadOptions(**settings), holds="edges")
        result = load(table, ENDS + [Field("weight", 2, "weight")] * weighted, where=where)
        rows = sorted(map(tuple, result.frame.collect()))
        result.release()
        return rows, result.summary

    return load_rows


@pytest.fixture
def lake(tmp_path):
    def put(name, **columns):
        path = tmp_path / "lake" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table(columns), path)
        return tmp_path / "lake"

    return put
