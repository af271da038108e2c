"""Detection and parsing together, without Spark."""

import pyarrow as pa
import pytest

from netexp_spark import InputError
from netexp_spark.io import names
from netexp_spark.io.options import ReadOptions
from netexp_spark.io.source import Source
from netexp_spark.io.status import Status
from netexp_spark.io.text.layout import find_layout
from netexp_spark.io.text.parse import parse
from netexp_spark.io.text.table import sample_of
from netexp_spark.runtime.store import LocalStore
from tests.io.dialects import random_edge_file

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def read(write):
    """The column names, and each row as its fields or, if it is faulty, as its status."""

    def read_content(content, one_column=False, **settings):
        source, options = Source.find(LocalStore(), str(write(content))), ReadOptions(**settings)
        sample, encoding, name = sample_of(source, options)
        layout = find_layout(sample, name, options, one_column=one_column)
        whole = pa.RecordBatch.from_pydict(
            {"file": [0], "split": [0], "text": [source.head(source.files[0], 10**6)]}
        )
        wanted, rows = range(layout.has_index, layout.width), []
        for row in pa.Table.from_batches(parse([whole], layout, encoding, wanted)).to_pylist():
            if Status(row["status"]).is_fault:
                rows.append(Status(row["status"]))
            elif row["status"] in (Status.DATA, Status.STARTS_WITH_HASH, Status.MAYBE_COUNTS):
                rows.append("|".join(row[f"c{at}"] or str(row[f"i{at}"]) for at in wanted))
        return layout.columns and "|".join(layout.columns[layout.has_index :]), rows

    return read_content


def test_a_graph_in_a_random_dialect_reads_back(read):
    for seed in range(1500):
        content, edges = random_edge_file(seed)
        rows = [row.rpartition("|") for row in read(content)[1]]
        assert [f"{ends}|{weight.replace(',', '.')}" for ends, _, weight in rows] == list(
            map("|".join, edges)
        ), seed


@pytest.mark.parametrize(
    ("content", "columns", "rows"),
    [
        ("1 2", None, ["1|2"]),
        ("1 2\n// c\n2 3", None, ["1|2", "2|3"]),
        ("//a,//b", None, ["//a|//b"]),
        ("ann,bob", None, ["ann|bob"]),
        ("a,b\nb,c\n", None, ["a|b", "b|c"]),
        ("a,b\nc,d\n", None, ["a|b", "c|d"]),
        ("u,v\nann,bob\n", "u|v", ["ann|bob"]),
        ("kund,vän\n1,2\n", "kund|vän", ["1|2"]),
        ("wer;wen;wie oft\nann;bob;3\n", "wer|wen|wie oft", ["ann|bob|3"]),
        ("user1,user2\nuser3,user4\n", None, ["user1|user2", "user3|user4"]),
        ("user1,user2\nu3,u4\n", "user1|user2", ["u3|u4"]),
        ("ann,1\n1,2\n2,3\n", None, ["ann|1", "1|2", "2|3"]),
        ("ann,bob,NA\ncy,di,1\ned,flo,2\n", None, ["ann|bob|NA", "cy|di|1", "ed|flo|2"]),
        ("Ann Lee,Bob Ray\nBob Ray,Cy Young\n", None, ["Ann Lee|Bob Ray", "Bob Ray|Cy Young"]),
        (
            "1,2,2026-03-01 10:00\n2,3,2026-03-01 11:00\n",
            None,
            ["1|2|2026-03-01 10:00", "2|3|2026-03-01 11:00"],
        ),
        ("a,b,x;y\nb,c,x;z\n", None, ["a|b|x;y", "b|c|x;z"]),
        ("a b 0,5\nb c 1,5\n", None, ["a|b|0,5", "b|c|1,5"]),
        ("1::2::5\n2::3::4\n", None, ["1|2|5", "2|3|4"]),
        ("sep=;\nuser;friend\na,b;c\n", "user|friend", ["a,b|c"]),
        ("Friends,,\n,,\nsrc,dst,w\n1,2,3\n,,\n", "src|dst|w", ["1|2|3"]),
        ("Friend export, March\nsrc,dst\n1,2\n2,3\n", "src|dst", ["1|2", "2|3"]),
        (
            "Friend export\nMarch 2026\n\nsource target\nann bob\nbob cy\n",
            "source|target",
            ["ann|bob", "bob|cy"],
        ),
        ("Friend export\n1,2\n2,3\n", None, ["1|2", "2|3"]),
        ("Exported,2026\nsrc,dst\n1,2\n2,3\n", "src|dst", ["1|2", "2|3"]),
        ("#src,dst\nann,bob\n", "src|dst", ["ann|bob"]),
        ("# source target w\n1 2 3\n", "source|target|w", ["1|2|3"]),
        ("#a,#b\n#b,#c\n", None, ["#a|#b", "#b|#c"]),
        ("src,dst,\n1,2,\n", "src|dst", ["1|2"]),
        ("src,dst\n1,2,\n2,3,\n", "src|dst", ["1|2", "2|3"]),
        (",0,1\n0,5,6\n1,6,7\n", "0|1", ["5|6", "6|7"]),
        ("Unnamed: 0,p,q\n7,5,6\n", "p|q", ["5|6"]),
        ("id,p,q\n1,5,6\n2,6,7\n", "p|q", ["5|6", "6|7"]),
        ('"p" "q"\n"4" 5 6\n"9" 6 7\n', "p|q", ["5|6", "6|7"]),
        ("src,dst\n1,2\n\ufeffSRC,DST\n2,3\n", "src|dst", ["1|2", "2|3"]),
        ('src,dst,note\n1,2,"two\nlines"\n2,3,x\n', "src|dst|note", ["1|2|two\nlines", "2|3|x"]),
        # A damaged row at the top is not taken for a title, nor a short header for row names.
        ("ann\nann,bob\nbob,cy\n", None, [Status.WRONG_WIDTH, "ann|bob", "bob|cy"]),
        ("ann,bob,x\nbob,cy\ncy,di\n", None, [Status.WRONG_WIDTH, "bob|cy", "cy|di"]),
        ("src,dst\n5,6,0.5\n6,7,0.5\n", "src|dst", [Status.WRONG_WIDTH] * 2),
        ("Ann Bob\nMary Ann Bob\nBob Cy\n", None, ["Ann|Bob", Status.WRONG_WIDTH, "Bob|Cy"]),
        # A header over text, with names that no list has.
        ("kund,vän\n" + "u1,u2\n" * 5, "kund|vän", ["u1|u2"] * 5),
        ("post,ort\n" + "a@b.se,Lund\n" * 5, "post|ort", ["a@b.se|Lund"] * 5),
        ("wer,gruppe\n" + "ann,alt\nbo,neu\n" * 5, "wer|gruppe", ["ann|alt", "bo|neu"] * 5),
        ("ga4_ref,zelle\n" + f"{'3f' * 16},b\n" * 5, "ga4_ref|zelle", [f"{'3f' * 16}|b"] * 5),
        ("root,u7\n" + "u1,u2\n" * 5, None, ["root|u7"] + ["u1|u2"] * 5),
        ("cy,alt\n" + "ann,alt\nbo,neu\n" * 5, None, ["cy|alt"] + ["ann|alt", "bo|neu"] * 5),
    ],
)
def test_forms(read, content, columns, rows):
    assert read(content) == (columns, rows)


@pytest.mark.parametrize(
    ("content", "columns", "rows"),
    [
        ("1\n2\n", None, ["1", "2"]),
        ("id\nann\nbob\n", "id", ["ann", "bob"]),
        ("Ann Lee\nBob Ray\n", None, ["Ann Lee", "Bob Ray"]),
        ("user id\n1\n2\n", "user id", ["1", "2"]),
        ("name\nDoe, J.\nAnn\nBob\n", "name", ["Doe, J.", "Ann", "Bob"]),
        ("1 7\n2 7\n", None, ["1|7", "2|7"]),
    ],
)
def test_lists_of_nodes(read, content, columns, rows):
    assert read(content, one_column=True) == (columns, rows)


@pytest.mark.parametrize(
    ("content", "message", "settings", "rows"),
    [
        (
            "kund,vän\nu1,u2\nu2,u3\n",
            "line 1.*--header or --no-header",
            {"header": True},
            ["u1|u2", "u2|u3"],
        ),
        (
            "0,1\nann,bob\nbob,cy\n",
            "line 1.*--header or --no-header",
            {"header": True},
            ["ann|bob", "bob|cy"],
        ),
        (
            "head,tail\ntail,arm\n",
            "also ids.*--no-header",
            {"header": False},
            ["head|tail", "tail|arm"],
        ),
        (
            "Export, March\nsrc,dst\nann,bob\n",
            "line 1.*--skip-lines 1",
            {"skip_lines": 1},
            ["ann|bob"],
        ),
        (
            "src,dst\nŁucja,Michał\n".encode("cp1250"),
            "--encoding",
            {"encoding": "cp1250"},
            ["Łucja|Michał"],
        ),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, message, settings, rows):
    with pytest.raises(InputError, match=message):
        read(content)
    assert read(content, **settings)[1] == rows


@pytest.mark.parametrize(
    ("encoding", "people"),
    [
        ("cp1252", ["Zoë", "Åke", "Inês"]),
        ("cp1251", ["Иван", "Мария", "Пётр"]),
        ("cp932", ["田中", "さくら", "山本"]),
        ("gb18030", ["张伟", "王芳", "李娜"]),
        ("cp1253", ["Μαρία", "Νίκος", "Ελένη"]),
    ],
)
def test_a_code_page_is_never_guessed(read, encoding, people):
    content = "src,dst\n{},{}\n{},{}\n".format(*people, people[0]).encode(encoding)
    expected = [f"{people[0]}|{people[1]}", f"{people[2]}|{people[0]}"]
    with pytest.raises(InputError, match=r"line 2: it is not valid utf-8.*--encoding"):
        read(content)
    assert read(content, encoding=encoding)[1] == expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("shift", range(4))
def test_the_sample_may_end_inside_a_character(read, encoding, shift):
    row = f"{'😀' * 200},{'😎' * 200}"
    content = f"src,dst{' ' * shift}\n" + f"{row}\n" * 400
    assert read(content.encode(encoding))[1] == [row.replace(",", "|")] * 400


@pytest.mark.parametrize(
    ("header", "ends"),
    [
        ("Weight,Type,Target,Source", (3, 2)),
        ("id,:END_ID(Person),:START_ID(Person)", (2, 1)),
        ("time,From Node Id,To Node Id", (1, 2)),
        ("w,user_id_1,user_id_2", (1, 2)),
        ("rating,userId,movieId", (1, 2)),
        ("p,q", None),
    ],
)
def test_the_ends_are_found_by_name(header, ends):
    assert names.end_columns(header.split(",")) == ends
