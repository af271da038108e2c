"""Decimals, bytes, UUIDs, durations, categories and pandas' index, in files and in frames."""

import hashlib
import uuid
from datetime import timedelta
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import netexp_spark as ne
from tests.support import ON_EMBEDDED, ON_SPARK, rows_of

UUIDS = [uuid.uuid5(uuid.NAMESPACE_DNS, name) for name in "ab"]
DIGESTS = [hashlib.sha256(name).digest() for name in (b"a", b"b")]
WAREHOUSE = pa.decimal128(38, 10)


def decimals(*values):
    return pa.array(map(Decimal, values), WAREHOUSE)


@pytest.fixture
def saved(tmp_path):
    def save(name="table.parquet", **columns):
        pq.write_table(pa.table(columns), tmp_path / name)
        return tmp_path / name

    return save


IDS = {
    "whole decimals": (decimals(0, 2**63 - 1), [0, 2**63 - 1]),
    "longer decimals": (decimals(0, 10**27 + 1), ["0", str(10**27 + 1)]),
    "text as bytes": (pa.array(["Zoë 张 🙂".encode(), b"007"]), ["Zoë 张 🙂", "007"]),
    "padded text": (pa.array([b"ann\0", b"bo\0\0"], pa.binary(4)), ["ann", "bo"]),
    "text as long as a UUID": (pa.array([b"a" * 16, b"b" * 16]), ["a" * 16, "b" * 16]),
    "bytes of UUIDs": (pa.array([u.bytes for u in UUIDS], pa.binary(16)), list(map(str, UUIDS))),
    "a UUID that spells text": (
        pa.array([b"a" * 16, UUIDS[0].bytes]),
        [str(uuid.UUID(bytes=b"a" * 16)), str(UUIDS[0])],
    ),
    "digests": (pa.array(DIGESTS), [digest.hex() for digest in DIGESTS]),
}
if hasattr(pa, "uuid"):
    IDS["UUIDs"] = pa.array([u.bytes for u in UUIDS], pa.uuid()), list(map(str, UUIDS))


@pytest.mark.parametrize("kind", IDS)
def test_ids(spark, saved, kind):
    ids, expected = IDS[kind]
    for table in (saved(id=ids, y=[1, 2]), pa.table({"id": ids, "y": [1, 2]})):
        found = ne.read_outcomes(spark, table, ["y"]).orderBy("y").collect()
        assert [row.id for row in found] == expected
    graph = ne.Graph.from_edges(pa.table({"src": ids, "dst": ids.take([1, 0])}))
    assert rows_of(graph.vertices) == sorted((id,) for id in expected)


@pytest.mark.parametrize(
    ("precision", "value"), [(38, f"{10**27}.0000000001"), (38, "0." + "9" * 38), (3, "9.99")]
)
def test_a_fraction_is_not_rounded_away(spark, saved, precision, value):
    kind = pa.decimal128(precision, len(value.partition(".")[2]))
    path = saved(id=[1], cluster=pa.array([Decimal(value)], kind))
    assert rows_of(ne.read_clusters(spark, path)) == [(1, value)]


@ON_EMBEDDED
def test_bytes_that_are_no_id_are_refused(spark, saved):
    with pytest.raises(ne.InputError, match="column 'id' holds binary values"):
        ne.read_nodes(spark, saved(id=[b"ann", b"Zo\xeb", b"\xff" * 5000]))


def test_a_decimal_label_is_the_same_on_every_engine(spark, saved):
    path = saved(id=decimals(0, 1), cluster=decimals(0, 1))
    assert rows_of(ne.read_clusters(spark, path)) == [(0, 0), (1, 1)]
    path = saved("parts.parquet", id=[1, 2, 3], cluster=decimals(0, "-1e-9", "1234.5"))
    labels = [(1, "0.0000000000"), (2, "-0.0000000010"), (3, "1234.5000000000")]
    assert rows_of(ne.read_clusters(spark, path)) == labels
    numbers = [(1, 0), (2, -1e-9), (3, 1234.5)]
    assert rows_of(ne.read_outcomes(spark, path, ["cluster"])) == numbers


def test_durations_are_seconds(spark, saved, tmp_path):
    waits = [timedelta(seconds=1.5), timedelta(days=-2), None]
    saved(
        "a.parquet", id=[1, 2, 3], wait=pa.array(waits, pa.duration("ns")), at=[UUIDS[0].bytes] * 3
    )
    saved("b.parquet", id=[4], wait=pa.array([250], pa.duration("ms")))
    frame = pd.DataFrame({"id": [1, 2, 3, 4], "wait": [*waits, timedelta(milliseconds=250)]})
    rows = list(zip([1, 2, 3, 4], [*waits, timedelta(milliseconds=250)], strict=True))
    intervals = spark.createDataFrame(rows, "id long, wait interval day to second")
    for table in (tmp_path, frame, intervals):
        found = ne.read_outcomes(spark, table, ["wait"]).orderBy("id").collect()
        assert [row.wait for row in found] == [1.5, -172_800, None, 0.25]


@ON_SPARK
@pytest.mark.parametrize("file_format", ["parquet", "orc"])
def test_durations_that_spark_wrote(spark, tmp_path, file_format):
    from netexp_spark.io.lake.footers import read_footer
    from netexp_spark.io.source import Source
    from netexp_spark.runtime.store import LocalStore

    rows = spark.sql("select 1 id, interval '2' hour wait")
    rows.write.format(file_format).save(path := str(tmp_path / "t"))
    assert rows_of(ne.read_outcomes(spark, path, ["wait"])) == [(1, 7200)]
    source = Source.find(LocalStore(), path)  # the other engines go by the footer
    assert read_footer(source, source.files[0], file_format).columns[1].type == pa.duration("us")


@pytest.mark.skipif(not hasattr(pa, "string_view"), reason="needs Arrow 16")
def test_categories_as_polars_streams_them(spark):
    names = pa.array(["north", "south"], pa.string_view())
    cluster = pa.DictionaryArray.from_arrays(pa.array([1, 0], pa.uint32()), names)
    table = pa.table({"id": [1, 2], "cluster": cluster})
    assert rows_of(ne.read_clusters(spark, table)) == [(1, "south"), (2, "north")]


def people(index):
    return pd.DataFrame({"rank": range(len(index)), "y": [2.0 * id for id in index]}, index)


def test_a_range_index_is_a_column(spark, tmp_path):
    first, second = (pd.RangeIndex(*r, name="user_id") for r in ((1, 70_001), (-3, -20, -4)))
    people(first).to_parquet(tmp_path / "a.parquet", row_group_size=30_000)
    people(second).to_parquet(tmp_path / "b.parquet")
    found = ne.read_outcomes(spark, tmp_path, ["y"])
    assert found.where("y = 2 * id").count() == found.count() == len(first) + len(second)
    arrow = pa.Table.from_pandas(people(second))
    assert rows_of(ne.read_outcomes(spark, arrow, ["y"])) == sorted((id, 2 * id) for id in second)


@ON_EMBEDDED
def test_a_range_index_that_was_lost_is_not_made_up(spark, tmp_path):
    frame = people(pd.RangeIndex(1, 5, name="user_id")).assign(day=[1, 2, 1, 2])
    frame.to_parquet(tmp_path / "t", partition_cols=["day"])
    with pytest.raises(ne.InputError, match="has lost its index 'user_id'"):
        ne.read_outcomes(spark, tmp_path / "t", ["y"])
    assert ne.read_outcomes(spark, tmp_path / "t", ["y"], id="rank").count() == 4


@ON_EMBEDDED
def test_an_index_of_two_levels_is_an_edges_ends(spark, tmp_path):
    frame = pd.DataFrame({"giver": [1, 2], "taker": [2, 3], "calls": [7, 7], "texts": [8, 9]})
    frame = frame.set_index(["giver", "taker"])
    frame.to_parquet(path := tmp_path / "edges.parquet")
    for table in (frame, path):
        assert rows_of(ne.read_graph(spark, table).edges) == [(1, 2), (2, 3)]


@ON_EMBEDDED
@pytest.mark.parametrize("name", ["respondent", None])
def test_an_index_with_any_name_may_be_the_id(spark, tmp_path, name):
    frame = people(pd.RangeIndex(1, 9, name=name))
    frame.to_parquet(path := tmp_path / "t.parquet")
    with pytest.raises(ne.InputError, match="Say which with --id"):
        ne.read_outcomes(spark, path, ["y"])
    frame.assign(rank=[1, 2] * 4).to_parquet(path)
    assert rows_of(ne.read_outcomes(spark, path, ["y"])) == [(id, 2 * id) for id in range(1, 9)]
