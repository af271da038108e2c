"""Delta tables, which are written, and read again, by Delta's own library."""

import json
import os
import uuid
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

import netexp_spark as ne
from netexp_spark.pipeline.history import fingerprint
from netexp_spark.runtime.store import LocalStore
from tests.support import ON_EMBEDDED, ON_SPARK, rows_of


def commit(folder, *actions):
    log = folder / "_delta_log"
    log.mkdir(exist_ok=True)
    number = len(list(log.glob("*.json")))
    (log / f"{number:020}.json").write_text("\n".join(map(json.dumps, actions)))


def column(name, kind="long", field_id=None, stored=None):
    mapping = {"delta.columnMapping.id": field_id, "delta.columnMapping.physicalName": stored}
    return {"name": name, "type": kind, "nullable": True, "metadata": mapping if field_id else {}}


def metadata(columns, partitions=(), mode=None):
    mapped = {"delta.columnMapping.mode": mode, "delta.columnMapping.maxColumnId": "9"}
    return {
        "metaData": {
            "id": "table",
            "format": {"provider": "parquet", "options": {}},
            "schemaString": json.dumps({"type": "struct", "fields": columns}),
            "partitionColumns": partitions,
            "configuration": mapped if mode else {},
        }
    }


def protocol(*features):
    both = {"readerFeatures": features, "writerFeatures": features}
    return {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **both}}


def add(path, values=None, **more):
    usual = {"size": 1, "modificationTime": 0, "dataChange": True}
    return {"add": {"path": path, "partitionValues": values or {}, **usual, **more}}


ENDS = [column("src"), column("dst")]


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
def test_delta_features(spark, lake):
    folder = lake("a b%.parquet", a=[1], b=[2], dropped=[3])
    before = [column("a", "long", 1, "a"), column("b", "long", 2, "b")]
    features = protocol("columnMapping", "deletionVectors")
    commit(folder, features, metadata(before, mode="name"), add("a%20b%25.parquet"))
    mark = fingerprint({}, [str(folder)], lambda _: LocalStore())
    renamed = [column("y", "long", 1, "a"), column("id", "long", 2, "b")]
    commit(folder, metadata(renamed, mode="name"))
    assert rows_of(ne.read_outcomes(spark, folder, ["y"])) == [(2, 1)]
    assert fingerprint({}, [str(folder)], lambda _: LocalStore()) != mark

    vector = {"storageType": "u", "pathOrInlineDv": "ab^-aqEH.-t@S}K{vb[*k^", "offset": 1}
    commit(
        folder,
        add("a%20b%25.parquet", deletionVector=vector | {"sizeInBytes": 40, "cardinality": 1}),
        {"remove": {"path": "a%20b%25.parquet", "dataChange": True}},
    )
    with pytest.raises(ne.InputError, match=r"deletion vectors.*table:NAME"):
        ne.read_nodes(spark, folder)
    commit(folder, protocol("columnMapping", "notYetInvented"))
    with pytest.raises(ne.InputError, match=r"notYetInvented.*table:NAME"):
        ne.read_nodes(spark, folder)


@ON_EMBEDDED
@pytest.mark.parametrize(("gone", "has_checkpoint"), [(0, False), (1, False), (1, True)])
def test_a_delta_log_with_a_gap_is_refused(spark, lake, gone, has_checkpoint):
    folder = lake("a.parquet", src=[1], dst=[2])
    for version in range(3):
        commit(folder, protocol(), metadata(ENDS), add("a.parquet"))
        if has_checkpoint and version == 0:
            DeltaTable(folder).create_checkpoint()
    (folder / "_delta_log" / f"{gone:020}.json").unlink()
    with pytest.raises(ne.InputError, match="is damaged"):
        ne.read_graph(spark, folder)


@pytest.mark.parametrize(
    ("kind", "left_out", "kept", "where"),
    [
        ("boolean", "true", "false", "not part"),
        ("integer", "9", "10", "part > 9"),
        ("date", "", "2027-01-04", "part is not null"),
        pytest.param("decimal(4,2)", "9.50", "10.25", "part > 10", marks=ON_SPARK),
        *(
            pytest.param(
                kind, "2027-01-04 09:00:00", late, "part > '2027-01-04T12:00'", marks=ON_SPARK
            )
            for kind, late in (
                ("timestamp", "2027-01-04T18:00:00.000000Z"),
                ("timestamp_ntz", "2027-01-04 18:00:00"),
            )
        ),
    ],
)
def test_delta_partitions_have_their_declared_types(loaded, lake, kind, left_out, kept, where):
    lake("a.parquet", src=[1], dst=[2])
    folder = lake("b.parquet", src=[3], dst=[4], part=["the log overrules this"])
    files = add("a.parquet", {"part": left_out}), add("b.parquet", {"part": kept})
    schema = metadata([*ENDS, column("part", kind)], ["part"])
    commit(folder, protocol("timestampNtz"), schema, *files)
    assert loaded(folder, where=where)[0] == [(3, 4)]


def test_delta_columns_mapped_by_id(spark, tmp_path):
    def put(name, **columns):
        fields = [
            pa.field(title, pa.int64(), metadata={"PARQUET:field_id": str(field_id)})
            for title, (field_id, _) in columns.items()
        ]
        values = [[value] for _, value in columns.values()]
        pq.write_table(pa.table(values, pa.schema(fields)), tmp_path / name)
        return add(name, {"col-4": "7"})

    columns = [
        column(name, "long", at, f"col-{at}") for at, name in ((1, "id"), (2, "y"), (4, "k"))
    ]
    commit(
        tmp_path,
        protocol("columnMapping"),
        metadata(columns, ["k"], "id"),
        put("renamed.parquet", id=(1, 1), revenue=(2, 10), y=(3, 99)),
        put("swapped.parquet", id=(1, 2), revenue=(3, 99), y=(2, 20)),
        put("lacking.parquet", id=(1, 3), y=(3, 99)),
    )
    found = ne.read_outcomes(spark, tmp_path, ["y", "k"]).orderBy("id").collect()
    assert list(map(tuple, found)) == [(1, 10, 7), (2, 20, 7), (3, None, 7)]
    pq.write_table(pa.table({"id": [4], "y": [40]}), tmp_path / "bare.parquet")
    commit(tmp_path, add("bare.parquet", {"col-4": "7"}))
    with pytest.raises(ne.InputError, match=r"field ids.*bare.parquet.*table:NAME"):
        ne.read_outcomes(spark, tmp_path, ["y"])


def test_delta_with_an_empty_checkpoint_and_a_variant(spark, engine, loaded, lake):
    variant = {"metadata": b"\x01\0\0", "value": None, "typed_value": Decimal("1.5")}
    folder = lake("a.parquet", src=[1], dst=[2], extra=[variant])
    lake("b.parquet", src=[3], dst=[4])
    features = protocol("variantType", "variantShredding-preview")
    commit(folder, features, metadata([*ENDS, column("extra", "variant")]), add("a.parquet"))
    commit(folder, add((folder / "b.parquet").as_uri()))
    (folder / "_delta_log" / f"{1:020}.checkpoint.parquet").touch()
    (folder / "_delta_log" / "_last_checkpoint").write_text('{"version": 1, "size": 4}')
    path = folder if engine == "embedded" else folder.as_uri()
    assert loaded(path)[0] == [(1, 2), (3, 4)]


@ON_EMBEDDED
def test_a_delta_checkpoint_with_an_older_sidecar(loaded, lake):
    folder = lake("a.parquet", src=[1], dst=[2])
    (sidecars := folder / "_delta_log" / "_sidecars").mkdir(parents=True)
    listed = pa.table({"add": [add("a.parquet")["add"] | {"partitionValues": []}]})
    kinds = {field.name: field.type for field in listed["add"].type}
    kinds["partitionValues"] = pa.map_(pa.string(), pa.string())
    listed = pa.Table.from_pylist(listed.to_pylist(), pa.schema({"add": pa.struct(kinds)}))
    pq.write_table(listed, sidecar := sidecars / "old.parquet")
    os.utime(sidecar, (0, 0))
    about = {"path": sidecar.name, "sizeInBytes": sidecar.stat().st_size, "modificationTime": 0}
    head = {"checkpointMetadata": {"version": 5}}, protocol("v2Checkpoint"), metadata(ENDS)
    checkpoint = sidecars.parent / f"{5:020}.checkpoint.{uuid.UUID(int=1)}.json"
    checkpoint.write_text("\n".join(map(json.dumps, (*head, {"sidecar": about}))))
    (sidecars.parent / f"{5:020}.json").write_text('{"commitInfo": {}}')
    assert loaded(folder)[0] == [(1, 2)]


def test_a_delta_log_lists_files_whatever_their_suffix(loaded, lake):
    lake("20270104_trino", src=[1], dst=[2])
    folder = lake("part-0.snappy.parquet", src=[3], dst=[4])
    commit(folder, protocol(), metadata(ENDS), add("20270104_trino"), add("part-0.snappy.parquet"))
    assert loaded(folder)[0] == [(1, 2), (3, 4)]
