"""Edge lists whose columns have types: Parquet, ORC and catalog tables."""

from decimal import Decimal

import pyarrow as pa
import pyarrow.orc as orc
import pyarrow.parquet as pq
import pytest
from pyspark.errors import PySparkException

import netexp_spark as ne
from netexp_spark.io.spark_errors import explain_engine_errors
from tests.support import ON_SPARK, edges_of, frame_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_parquet_and_orc(loaded, tmp_path):
    table = pa.table({"src": ["007", " a"], "dst": [7, 8], "day": [1, 2]})
    pq.write_to_dataset(table, tmp_path / "p", partition_cols=["day"])
    orc.write_table(table, tmp_path / "o")
    for path in (tmp_path / "p", tmp_path / "o"):
        assert loaded(path)[0] == [(" a", "8"), ("007", "7")]
    assert loaded(tmp_path / "p", where="day = 2")[0] == [(" a", "8")]


@pytest.mark.parametrize(
    "odd",
    [
        pa.array([1], pa.timestamp("ns")),
        pa.array([Decimal(1)], pa.decimal256(50, 2)),
        pa.array([1], pa.time32("ms")),
        pa.array([[1]], pa.list_(pa.timestamp("ns"))),
    ],
)
def test_a_type_that_spark_lacks_matters_only_in_a_wanted_column(loaded, tmp_path, odd):
    ends = {"src": pa.array([1], pa.uint32()), "dst": pa.array(["2"], pa.large_string())}
    pq.write_table(pa.table(ends | {"odd": odd}), path := tmp_path / "edges.parquet")
    assert loaded(path)[0] == [(1, 2)]
    with pytest.raises(ne.InputError, match="column 'odd' holds"):
        loaded(path, weighted=True)


def test_parquet_in_subfolders_is_all_read(loaded, tmp_path):
    def add(name, **columns):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        pq.write_table(pa.table(columns), tmp_path / name)

    add("a.parquet", src=[1], dst=[2])
    add("late/b.parquet", DST=pa.array([8], pa.int32()), src=[7])
    assert loaded(tmp_path)[0] == [(1, 2), (7, 8)]
    add("day=2/c.parquet", src=["x"], dst=[9])
    assert loaded(tmp_path)[0] == [("1", "2"), ("7", "8"), ("x", "9")]


@ON_SPARK
def test_uris_and_catalog_tables(spark, loaded, write, tmp_path):
    write("1,2\n", "1.csv"), write("2,3\n", "2.csv"), write("3,4\n", "3.csv")
    assert loaded(f"file://{tmp_path}/{{1,3}}*")[0] == [(1, 2), (3, 4)]
    frame_of(spark, src=["007", " a"], dst=[7, 8]).createOrReplaceTempView("friendships")
    assert loaded("table:friendships")[0] == [(" a", "8"), ("007", "7")]
    with pytest.raises(ne.InputError, match="table:nowhere cannot be read"):
        loaded("table:nowhere")


@pytest.mark.parametrize(
    ("ids", "expected"),
    [
        (pa.array([20.0]), 20),
        (pa.array(["20"]), 20),
        (pa.array([2**64 - 1], pa.uint64()), str(2**64 - 1)),
        (pa.array([Decimal("20.00")]), 20),
        (pa.array([2.0**53]), "may have lost digits"),
        (pa.array([2.5]), "is not a whole number"),
        (pa.array([None], pa.int64()), "is missing"),
        (pa.array([[1]]), "holds array<bigint> values"),
    ],
)
def test_typed_ids(loaded, tmp_path, ids, expected):
    pq.write_table(pa.table({"src": ids, "dst": [1]}), tmp_path / "edges")
    if " " in str(expected):
        with pytest.raises(ne.InputError, match=expected):
            loaded(tmp_path / "edges")
    else:
        assert loaded(tmp_path / "edges")[0][0][0] == expected


def test_a_changed_file_is_read_afresh(spark, tmp_path):
    for ends in ("ab", "cd"):
        pq.write_table(pa.table({"src": [ends[0]], "dst": [ends[1]]}), tmp_path / "edges")
        assert edges_of(ne.read_graph(spark, tmp_path / "edges")) == {frozenset(ends)}


def test_damaged_or_mismatched_parquet(loaded, write, tmp_path):
    with pytest.raises(ne.InputError, match=r"broken.parquet is damaged"):
        loaded(write(b"PAR1" + bytes(100), "broken.parquet"))
    (tmp_path / "p").mkdir()
    pq.write_table(pa.table({"src": [1], "dst": [2]}), tmp_path / "p/0.parquet")
    pq.write_table(pa.table({"src": [True], "dst": [3]}), tmp_path / "p/1.parquet")
    with pytest.raises(ne.InputError, match="differ in the type of column 'src'"):
        loaded(tmp_path / "p")


@pytest.mark.parametrize("cause", ["OutOfMemoryError", "NoSuchMethodError", "NoClassDefFoundError"])
def test_a_failure_of_java_is_not_blamed_on_the_file(cause):
    failure = PySparkException(f"[FAILED_READ_FILE] Caused by: java.lang.{cause}")
    with pytest.raises(PySparkException), explain_engine_errors("edges.parquet"):
        raise failure
    with pytest.raises(ne.InputError), explain_engine_errors("edges.parquet"):
        raise PySparkException("[FAILED_READ_FILE] Caused by: java.io.EOFException")
