"""Edge lists in text files."""

import bz2
import gzip

import pytest

import netexp_spark as ne
from netexp_spark.io import limits
from netexp_spark.io.formats import open_table
from netexp_spark.io.options import ReadOptions
from tests.io.dialects import random_edge_file
from tests.support import split_every

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CHAIN = "".join(f"{n},{n + 1}\n" for n in range(1000, 41_000))  # longer than the sample


@pytest.mark.parametrize("seed", range(8))
def test_a_graph_in_a_random_dialect_reads_back(spark, write, seed):
    content, edges = random_edge_file(seed)
    has_index = open_table(spark, write(content), ReadOptions(), holds="edges").has_index
    graph = ne.read_graph(spark, write(content), weight=3 + has_index)
    found = {frozenset(map(str, row[:2])): row.weight for row in graph.edges.collect()}
    assert found == {frozenset(edge[:2]): float(edge[2]) for edge in edges}


@pytest.mark.parametrize(
    ("content", "rows"),
    [
        ("src,dst\n9223372036854775807,-9223372036854775808\n", [(2**63 - 1, -(2**63))]),
        ("src,dst\n9223372036854775808,1\n", [("9223372036854775808", "1")]),
        ("src,dst\n007,7\n+7,-0\n", [("+7", "-0"), ("007", "7")]),
        ("src,dst\nNA,null\n12e45,None\n", [("12e45", "None"), ("NA", "null")]),
        ("src,dst\n1,20.0\n20,3.00\n", [(1, 20), (20, 3)]),
        ("src,dst\n1.0,1.1\n1.10,1\n", [("1.0", "1.1"), ("1.10", "1")]),
        ("#FromId,ToId\n1,2\n#2,3\n", [(1, 2)]),
        ("a,#b\n#b,c\n", [("#b", "c"), ("a", "#b")]),
        ("3 2\n11 12\n12 13\n", [(11, 12), (12, 13)]),
        ("3 3 2\n11 12\n12 13\n", [(11, 12), (12, 13)]),
        ("1,2,\n2,3,5\n", [(1, 2), (2, 3)]),
        ("1 2\n2 3\n3 1\n", [(1, 2), (2, 3), (3, 1)]),
        (
            '{"src": 9007199254740993, "dst": "2"}\n\n{"dst": 3, "x": [1], "src": 2}',
            [(2, 3), (9007199254740993, 2)],
        ),
    ],
)
def test_ids_are_never_changed(loaded, write, content, rows):
    assert loaded(write(content))[0] == rows


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "# c\nsrc,dst,w\n1,2,1\n\n2,,1\n",
            r"table.csv, line 5: the id in column 'dst' is missing",
        ),
        ("1,2,1\n2,3\n3,4,1\n", r"line 2: it has 2 fields, but the other rows have 3"),
        ('src,dst,w\n1,2,1\n"2,3,1\n3,4,1\n', r"line 3: a quote is opened and never closed"),
        ('src,dst,w\n"a,b,1\nc",d,1\n', r"line 2: the id .* holds a line break"),
        ("src,dst,w\n1.23457E+17,1,1\n", r"line 2: .* scientific notation.*--exact-ids"),
        ("src,dst,w\n9007199254740992.0,1,1\n", r"line 2: .* may have lost digits"),
        ("src,dst,w\n1,2,-1\n", r"line 2: the weight '-1' in column 'w' is negative"),
        (
            "src,dst,w\n1,2,1\n2,3,inf\n",
            r"line 3: the weight 'inf' in column 'w' is not a finite number",
        ),
        ("src,dst,w\n1,2,NA\n", r"line 2: the weight in column 'w' is missing"),
        ("src;dst;w\n1;2;1.234\n", r"line 2: .* decimals or thousands. Pass --decimal point"),
        ('{"a": 1, "b": 2, "w": 1}\n{"a": 1, "b"\n', r"line 2: it is not one JSON object"),
        (
            '{"a": 1, "b": 2, "w": 1}\n{"a": 1, "b": 3, "w": 1}{"a": 1}\n',
            r"line 2: it is not one JSON object",
        ),
        ('[\n {"src": 1,\n  "dst": 2}]', r"is not JSON Lines"),
        ("3 2\n1 2\n2 3\n", r"could be an edge or the numbers of nodes and edges. Pass --header"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", r"is not text, nor another format"),
        (b"", r"table.csv is empty"),
    ],
)
def test_a_fault_is_named_with_its_place(loaded, write, content, message):
    with pytest.raises(ne.InputError, match=message):
        loaded(write(content), weighted="could be an edge" not in message)


def test_every_line_is_counted_when_bad_rows_are_skipped(loaded, write):
    path = write(
        'Title here\nsrc,dst,w\n1,2,1\n\n# c\nx\n2,3,-1\nann,,1\n"3,4,1\nsrc,dst,w\n4,5,7\n5,6,9\n'
    )
    with pytest.warns(UserWarning, match="Skipped 4 malformed rows. The first is .*line 6"):
        rows, summary = loaded(path, weighted=True, where="w != 9", skip_bad_rows=True)
    assert rows == [(1, 2, 1.0), (4, 5, 7.0)]
    others = {
        "blank": 1,
        "comment": 1,
        "heading": 2,
        "repeated_header": 1,
        "filtered": 1,
        "skipped": 4,
    }
    assert summary["rows"] == {"data": 2, **others}


def test_what_comes_after_the_sample(spark, loaded, write):
    with split_every(spark, 150_000):
        late_accent = write((CHAIN + "7,Zoë").encode("cp1252"))
        with pytest.raises(ne.InputError, match=r"line 40001: it is not valid utf-8.*--encoding"):
            loaded(late_accent, skip_bad_rows=True)
        with pytest.warns(
            UserWarning, match="line 40001 has '7', 'Zoë', so all ids were read as text"
        ):
            rows, summary = loaded(late_accent, encoding="cp1252")
        assert (rows[0], len(rows), summary["encoding"]) == (("1000", "1001"), 40_001, "cp1252")
        assert ("7", "Zoë") in rows
        with pytest.raises(ne.InputError, match="line 40001: it is longer than the limit of 1 MiB"):
            loaded(write(CHAIN + "7," + "8" * limits.LINE_BYTES), skip_bad_rows=True)


def test_a_json_key_that_first_appears_late(spark, write):
    lines = [f'{{"id": {n}}}' for n in range(1200)] + ['{"id": 1200, "spend": 2.5}']
    found = ne.read_outcomes(spark, write("\n".join(lines), "log.jsonl"), ["spend"])
    assert [tuple(row) for row in found.dropna().collect()] == [(1200, 2.5)]


def test_a_huge_line_late_in_a_gzip_file_is_refused_unread(loaded, write):
    # The file is cut short inside the line, which only a reader that went on would notice.
    huge = gzip.compress(b"8" * 16 * limits.MIB) * 256
    path = write(gzip.compress(CHAIN.encode()) + huge[:-100], "a.csv.gz")
    with pytest.raises(ne.InputError, match="line 40001: it is longer than the limit of 1 MiB"):
        loaded(path)


def test_quoted_line_breaks_where_the_file_is_split(spark, loaded, write):
    path = write("src,dst,note\n" + "".join(f'{n},{n + 1},"x\n8,9,y\n8,9,z"\n' for n in range(200)))
    with split_every(spark, 1000):
        assert loaded(path)[0] == [(n, n + 1) for n in range(200)]


@pytest.mark.parametrize(
    ("pack", "name"),
    [
        (gzip.compress, "a.csv.gz"),
        (bz2.compress, "a.csv.bz2"),
        (gzip.compress, "a.CSV.GZ"),
        (bytes, "plain.gz"),
    ],
)
def test_compression_is_told_from_the_content(loaded, write, pack, name):
    assert loaded(write(pack(b"1,2\n") + pack(b"2,3\n"), name))[0] == [(1, 2), (2, 3)]


@pytest.mark.parametrize(
    ("pack", "name", "lost"),
    [(gzip.compress, "a.gz", 900), (gzip.compress, "a.gz", 4), (bz2.compress, "a.bz2", 900)],
)
def test_a_file_cut_short_after_the_sample_is_refused(loaded, write, pack, name, lost):
    with pytest.raises(ne.InputError, match=f"{name} is damaged or cut short"):
        loaded(write(pack(CHAIN.encode() * 4)[:-lost], name), skip_bad_rows=True)


def test_limits_are_refused_before_spark_reads_anything(spark, write, monkeypatch):
    monkeypatch.setattr(limits, "WHOLE_TEXT_BYTES", 10)
    for content, message in [
        (b"1," + b"2" * 2 * limits.LINE_BYTES, "line 1: it is longer than the limit of 1 MiB"),
        (gzip.compress(b"1,2\n" * 20 * limits.MIB), "more than 500 times its size"),
        ("1,2\n2,3\n".encode("utf-16"), "is in utf-16.*Convert it to UTF-8"),
    ]:
        with pytest.raises(ne.InputError, match=message):
            open_table(spark, write(content), ReadOptions(), holds="edges")


@pytest.mark.parametrize("name", ["a'b, é [1] {x} 100%.csv", "_10:30.csv", "a:b/*.csv"])
def test_odd_file_names(loaded, write, name):
    assert loaded(write("1,2\n", name))[0] == [(1, 2)]


def test_folders_and_globs_of_parts(loaded, write, tmp_path):
    write("src,dst\n", "parts/0.csv")
    write("src,dst\n1,2\n", "parts/1.csv")
    write(gzip.compress(b"SRC,DST\n2,3\n"), "parts/day=2/2.csv.gz")
    write("3,4\n", "parts/3.csv")
    write("x", "parts/_SUCCESS")
    assert loaded(tmp_path / "parts")[0] == [(1, 2), (2, 3), (3, 4)]
    assert loaded(f"{tmp_path}/parts/{{1,3}}*")[0] == [(1, 2), (3, 4)]
    write("dst,src\n5,6\n", "parts/4.csv")
    with pytest.raises(ne.InputError, match=r"4.csv, line 1: its header differs"):
        loaded(tmp_path / "parts/*.csv", skip_bad_rows=True)
    write("About these", "parts/README.md")
    with pytest.raises(ne.InputError, match="several kinds"):
        loaded(tmp_path / "parts")
