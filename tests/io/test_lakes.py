"""Tables that are folders of files."""

import shutil

import pyarrow as pa
import pytest

import netexp_spark as ne
from netexp_spark.runtime.store import LocalStore
from tests.support import ON_EMBEDDED, ON_SPARK, rows_of


@ON_EMBEDDED
def test_a_file_whose_schema_cannot_be_fetched_is_not_passed_over(spark, lake, monkeypatch):
    def fail_for_b(store, path):
        if path.endswith("b.parquet"):
            raise OSError("the connection was reset")
        return open_file(store, path)

    lake("a.parquet", id=[1])
    folder, open_file = lake("b.parquet", id=[2], y=[1.0]), LocalStore.open
    monkeypatch.setattr(LocalStore, "open", fail_for_b)
    with pytest.raises(ne.InputError, match=r"b.parquet: the connection was reset"):
        ne.read_outcomes(spark, folder, ["y"])


def test_files_whose_schemas_only_the_engine_can_parse_keep_their_columns(spark, lake, monkeypatch):
    monkeypatch.setattr("netexp_spark.io.lake.footers._fetch_parquet_tail", lambda *_: b"")
    lake("a.parquet", id=[1], x=[5.0])
    folder = lake("b.parquet", id=[2], y=[1.0])
    with pytest.warns(UserWarning, match="have no column 'y'"):
        assert rows_of(ne.read_outcomes(spark, folder, ["y"]).dropna()) == [(2, 1)]


@ON_EMBEDDED
@pytest.mark.parametrize(
    ("kind", "log"),
    [("Iceberg", "metadata/v1.metadata.json"), ("Hudi", ".hoodie/hoodie.properties")],
)
def test_other_table_formats_are_left_to_their_own_readers(spark, lake, write, kind, log):
    folder = lake("data/2024/a.parquet", src=[1], dst=[2])
    write("{}", f"lake/{log}")
    for path in (folder, folder / "data", folder / "data/*/*.parquet"):
        with pytest.raises(ne.InputError, match=f"{kind} table .*table:NAME"):
            ne.read_graph(spark, path)
    assert ne.read_graph(spark, folder / "data/2024/a.parquet").counts.edges == 1


@ON_SPARK
def test_only_the_committed_files_of_a_stream_count(spark, lake, tmp_path):
    source, sink = lake("a.parquet", src=[1], dst=[2]), tmp_path / "sink"
    stream = spark.readStream.schema("src long, dst long").parquet(str(source)).writeStream
    query = stream.trigger(availableNow=True).start(str(sink), checkpointLocation=f"{sink}.state")
    query.awaitTermination()
    shutil.copy(lake("b.parquet", src=[8], dst=[9]) / "b.parquet", sink / "part-unfinished.parquet")
    assert rows_of(ne.read_graph(spark, sink).edges) == [(1, 2)]


def test_files_are_put_together_by_their_columns_names(spark, lake):
    lake("a.parquet", id=pa.array([1], pa.int32()), y=pa.array([1], pa.int32()))
    lake("day=1/b.parquet", Y=[2.5], id=[2**40], z=[7.0])
    folder = lake("late/day=2/c.parquet", id=[3], y=pa.nulls(1), z=[8.0])
    found = ne.read_outcomes(spark, folder, ["y", "day"]).orderBy("id").collect()
    assert list(map(tuple, found)) == [(1, 1, None), (3, None, 2), (2**40, 2.5, 1)]
    with pytest.warns(UserWarning, match="1 of the 3 files .* have no column 'z'"):
        assert ne.read_outcomes(spark, folder, ["z"]).dropna().count() == 2
    lake("d.parquet", id=[4], y=["text"])
    with pytest.raises(ne.InputError, match="differ in the type of column 'y'"):
        ne.read_outcomes(spark, folder, ["y"])


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_partition_values_stay_as_they_are_written(spark, lake, write, tmp_path, suffix):
    for src, day, dst in (
        ("007", "2024-01-01", 1),
        ("7", "2024-01-02", 2),
        ("a%3Ab", "2024-01-02", 3),
    ):
        name = f"src={src}/day={day}/part.{suffix}"
        if suffix == "csv":
            write(f"dst,rating\n{dst},5\n", f"lake/{name}")
        else:
            lake(name, dst=[dst], rating=[5])
    for path in ("lake", "lake/src=*/*"):
        edges = rows_of(ne.read_graph(spark, tmp_path / path).edges)
        assert edges == [("007", "1"), ("2", "7"), ("3", "a:b")]
    assert ne.read_graph(spark, tmp_path / "lake", where="day > '2024-01-01'").counts.edges == 2


@ON_EMBEDDED
def test_a_folders_name_is_not_taken_for_a_column_without_a_usual_name(spark, write):
    folder = write("id,team\n1,5\n", "lake/partition=0/a.csv").parent.parent
    assert rows_of(ne.read_clusters(spark, folder)) == [(1, 5)]
