"""The formats that are read on one machine, against what other libraries write."""

import gzip
import io
import zipfile

import networkx as nx
import numpy as np
import openpyxl
import pytest
import scipy.io

import netexp_spark as ne
from netexp_spark.io import limits
from netexp_spark.io.formats import open_table
from netexp_spark.io.options import ReadOptions
from tests.support import edges_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# A weighted path 1–2–3, and node 4 without an edge.
PATH = nx.Graph([(1, 2, {"weight": 2}), (2, 3, {"weight": 5})])
PATH.add_node(4)


def matrix_market(**options):
    content = io.BytesIO()
    scipy.io.mmwrite(content, options.pop("matrix", nx.to_scipy_sparse_array(PATH)), **options)
    return content.getvalue()


def workbook(*sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"Sheet {number}")
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


DOCUMENTS = {
    "sparse.mtx": matrix_market(symmetry="symmetric"),
    "dense.mtx": matrix_market(matrix=nx.to_numpy_array(PATH), symmetry="symmetric"),
    "g.gml": "\n".join(nx.generate_gml(PATH)),
    "g.graphml": "\n".join(nx.generate_graphml(PATH)),
    "g.net": "\n".join(nx.generate_pajek(PATH)),
    "packed.net.gz": gzip.compress("\r\n".join(nx.generate_pajek(PATH)).encode("utf-16")),
    "matrix.net": "*Vertices 4\n*Matrix\n0 2 0 0\n0 0 5 0\n0 0 0 0\n0 0 0 0\n",
    "g.graph": "% c\n4 2 1\n2 2\n1 2 3 5\n2 5\n\n",
    "node-weights.graph": "4 2 011 2\n9 9 2 2\n9 9 1 2 3 5\n9 9 2 5\n9 9\n",
    "named.csv": nx.to_pandas_adjacency(PATH).to_csv(),
    "semicolons.csv": nx.to_pandas_adjacency(PATH).to_csv(sep=";", decimal=","),
    "header-only.csv": nx.to_pandas_adjacency(PATH).to_csv(index=False),
    "bare.txt": "\n".join(
        " ".join(f"{cell:.3e}" for cell in row) for row in nx.to_numpy_array(PATH)
    ),
    "matrix.xlsx": workbook([[None, 1, 2, 3, 4], [1, 0, 2], [2, 2, 0, 5], [3, None, 5], [4, 0]]),
}


def opened(spark, path, **settings):
    return open_table(spark, path, ReadOptions(**settings), holds="edges")


@pytest.mark.parametrize("name", DOCUMENTS)
def test_edges_weights_and_nodes_without_an_edge(spark, write, name):
    table = opened(spark, write(DOCUMENTS[name], name))
    rows = table.stored.frame.select("src", "dst", "weight").collect()
    found = sorted(
        (*sorted(map(int, row[:2])), float(str(row[2]).replace(",", "."))) for row in rows
    )
    assert found == [(1, 2, 2), (2, 3, 5)]
    assert sorted(int(row.id) for row in table.declared().collect()) == [1, 2, 3, 4]


@pytest.mark.parametrize("content", [DOCUMENTS["g.gml"], "% sym positive\n% 2 4 4\n1 2 2\n2 3 5\n"])
def test_a_declared_node_reaches_the_graph(spark, write, content):
    graph = ne.read_graph(spark, write(content, "out.graph-file"), weight="weight")
    assert sorted(map(tuple, graph.edges.collect())) == [(1, 2, 2), (2, 3, 5)]
    assert (graph.counts.nodes, graph.counts.isolated) == (4, 1)


def test_two_sides_are_kept_apart_only_where_their_ids_overlap(spark, write):
    overlapping = ne.read_graph(
        spark, write(matrix_market(matrix=np.array([[1, 0, 0], [1, 0, 1]])))
    )
    pairs = [("row:1", "column:1"), ("row:2", "column:1"), ("row:2", "column:3")]
    assert (edges_of(overlapping), overlapping.counts.nodes) == (set(map(frozenset, pairs)), 5)
    apart = ne.read_graph(spark, write(",p,q,r\na,1,0,0\nb,1,0,1\n"))
    assert (edges_of(apart), apart.counts.nodes) == (set(map(frozenset, ["ap", "bp", "br"])), 5)


@pytest.mark.parametrize(
    "content",
    [
        "1,2,3\n2,3,1\n3,1,1\n",
        "0 1 1\n1 0 1\n2 1 0\n",
        ",a,b\n0,1,0\n1,1,2\n",
        "p,q,w\n5,1,1\n6,0,1\n",
    ],
)
def test_small_edge_lists_are_not_taken_for_matrices(spark, write, content):
    assert opened(spark, write(content)).detected["format"] == "csv"


def test_pajek_lists_and_repeated_labels(spark, write):
    path = write('*vertices 3\n1 "a b"\n2 "a b"\n3 c\n*Edgeslist\n1 2 3\n*Arcs\n3 2\n', "g.net")
    with pytest.warns(UserWarning, match="their numbers were used"):
        rows = opened(spark, path).stored.frame.collect()
    assert [row.src + row.dst for row in rows] == ["12", "13", "32"]


def test_a_workbook_is_read_like_text(spark, write):
    rows = [["Friends"], [], ["Source", "Target"], [1.0, "007"], [" a\tb ", 123456789012345]]
    assert edges_of(ne.read_graph(spark, write(workbook(rows), "a.xlsx"))) == {
        frozenset(["1", "007"]),
        frozenset(["a\tb", "123456789012345"]),
    }
    path = write(workbook([["notes"]], [*rows, [1234567890123456789, 1]]), "a.xlsx")
    with pytest.raises(ne.InputError, match=r"'Sheet 0', 'Sheet 1'. Name one of them with --sheet"):
        ne.read_graph(spark, path)
    with pytest.raises(ne.InputError, match=r"a.xlsx, row 6: .* may have lost digits"):
        ne.read_graph(spark, path, sheet="sheet 1")


GRAPHML = '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{}</graphml>'
ONE_EDGE = '<graph edgedefault="undirected"><edge source="a" target="b"/></graph>'


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        (
            "a.mtx",
            "%%MatrixMarket matrix coordinate pattern general\n3 3 2\n1 2\n",
            "not valid as mtx",
        ),
        (
            "a.mtx",
            "%%MatrixMarket matrix coordinate pattern general\n3 3 1\n1 9\n",
            "not valid as mtx.*3",
        ),
        (
            "a.mtx",
            "%%MatrixMarket matrix coordinate pattern general\n9999999999 9 0\n",
            "the limit is",
        ),
        (
            "a.mtx",
            "%%MatrixMarket matrix array real general\n999999 999999\n",
            "more than it could hold",
        ),
        ("a.graph", "3 2\n2\n1 3\n", "only one of nodes 2 and 3"),
        ("a.graph", "2 5\n2\n1\n", "line 1.*declares 5 edges, but lists 1"),
        ("a.graph", "2 1\n2\n7\n", "line 3.*node 7 is not between 1 and 2"),
        ("a.net", "*Vertices 2\n*Edges\n1 2\n2\n", "line 4.*only one end"),
        ("a.gml", "graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", "undefined target 2"),
        ("a.gml", "graph [ node [ id 1 ", "not valid as gml"),
        ("a.graphml", GRAPHML.format(ONE_EDGE * 2), "several graphs"),
        ("a.graphml", GRAPHML.format(ONE_EDGE)[:-9], "line 1"),
        ("a.graphml", '<!DOCTYPE g [<!ENTITY a "x">]>' + GRAPHML.format(ONE_EDGE), "XML entities"),
        ("a.csv", ",a,b,c\na,0,1,0\nb,1,0\nc,0,0,0\n", "line 3.*3 cells, not 4"),
        ("a.xlsx", workbook([[1, 2]])[:-50], "not valid as xlsx"),
    ],
)
def test_damaged_documents_are_refused(spark, write, name, content, message):
    with pytest.raises(ne.InputError, match=f"{name}.*{message}"):
        opened(spark, write(content, name))


def test_documents_past_the_size_limit_are_refused_even_when_packed(spark, write, monkeypatch):
    monkeypatch.setattr(limits, "DOCUMENT_BYTES", limits.MIB)
    padded = io.BytesIO(workbook([[1, 2]]))
    with zipfile.ZipFile(padded, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding", bytes(2 * limits.MIB))
    for content in (gzip.compress(b"graph [" + b" " * 2 * limits.MIB), padded.getvalue()):
        with pytest.raises(ne.InputError, match="more than 1 MiB unpacked"):
            opened(spark, write(content))


@pytest.mark.filterwarnings("ignore:.*does not declare two sides")
def test_an_undirected_file_has_sides_only_if_its_ends_never_mix(spark, write):
    apart = write("% sym\n1 7\n2 7\n2 8\n", "out.apart")
    assert sorted(map(tuple, ne.read_bipartite(spark, apart).collect())) == [(1, 7), (2, 7), (2, 8)]
    with pytest.raises(ne.InputError, match="2 of its nodes come first in some edges"):
        ne.read_bipartite(spark, write("% sym\n1 7\n7 2\n2 8\n", "out.mixed"))
