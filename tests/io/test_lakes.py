"""Tables that are many files. Delta tables are written, and read again, by Delta's own library."""

import json
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

import netexp_spark as ne
from netexp_spark.pipeline.history import fingerprint
from netexp_spark.runtime.globs import matches
from netexp_spark.runtime.store import LocalStore
from tests.support import ON_EMBEDDED, ON_SPARK, rows_of


@pytest.fixture
def lake(tmp_path):
    def put(name, **columns):
        path = tmp_path / "lake" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table(columns), path)
        return tmp_path / "lake"

    return put


def commit(folder, *actions):
    log = folder / "_delta_log"
    number = len(list(log.glob("*.json")))
    (log / f"{number:020}.json").write_text("\n".join(map(json.dumps, actions)))


def test_delta_after_deletes_updates_and_a_checkpoint(spark, tmp_path):
    def check():
        theirs = DeltaTable(folder).to_pyarrow_table().select(["id", "y", "cluster"]).to_pylist()
        ours = ne.read_outcomes(spark, folder, ["y"]).join(ne.read_clusters(spark, folder), "id")
        assert rows_of(ours) == sorted(tuple(row.values()) for row in theirs)

    folder = tmp_path / "a table"
    first = pa.table({"id": [1, 2, 3], "y": [1.0, 2.0, 3.0], "cluster": ["007", "7", "a b/%"]})
    write_deltalake(folder, first.slice(1), partition_by="cluster")
    write_deltalake(folder, first, partition_by="cluster", mode="overwrite")
    DeltaTable(folder).update({"y": "y * 10"}, predicate="id = 3")
    check()
    DeltaTable(folder).create_checkpoint()
    for old in sorted((folder / "_delta_log").glob("*.json"))[:2]:
        old.unlink()
    added = pa.table({"id": [4], "y": [4.0], "cluster": ["7"], "note": ["new"]})
    write_deltalake(folder, added, mode="append", schema_mode="merge")
    DeltaTable(folder).delete("id = 2")
    check()
    with pytest.raises(ne.InputError, match="Name that one folder"):
        ne.read_nodes(spark, folder / "cluster=7")
    with pytest.raises(ne.InputError, match="Name that one folder"):
        ne.read_nodes(spark, folder / "*" / "*.parquet")
    with pytest.raises(ne.InputError, match="Name that one folder"):
        ne.read_nodes(spark, tmp_path)


@ON_EMBEDDED
def test_delta_features(spark, tmp_path):
    folder = tmp_path / "t"
    write_deltalake(folder, pa.table({"a": [1], "b": [2], "dropped": [3]}))
    [file] = folder.glob("*.parquet")
    mark = fingerprint({}, [str(folder)], lambda _: LocalStore())
    fields = [
        {"name": name, "metadata": {"delta.columnMapping.physicalName": stored}}
        for name, stored in (("y", "a"), ("id", "b"))
    ]
    mapped = {"delta.columnMapping.mode": "name"}
    schema = json.dumps({"fields": fields})
    commit(folder, {"metaData": {"schemaString": schema, "configuration": mapped}})
    assert rows_of(ne.read_outcomes(spark, folder, ["y"])) == [(2, 1)]
    assert fingerprint({}, [str(folder)], lambda _: LocalStore()) != mark

    vector = {"pathOrInlineDv": "x", "offset": 1}
    commit(
        folder,
        {"add": {"path": file.name, "deletionVector": vector}},
        {"remove": {"path": file.name}},
    )
    with pytest.raises(ne.InputError, match=r"deletion vectors.*table:NAME"):
        ne.read_nodes(spark, folder)
    commit(folder, {"protocol": {"minReaderVersion": 3, "readerFeatures": ["catalogManaged"]}})
    with pytest.raises(ne.InputError, match="catalogManaged"):
        ne.read_nodes(spark, folder)
    (folder / "_delta_log" / f"{1:020}.json").unlink()
    with pytest.raises(ne.InputError, match="version 1 is missing"):
        ne.read_nodes(spark, folder)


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
