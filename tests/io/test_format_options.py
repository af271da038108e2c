"""A reading option is refused by each format that would ignore it."""

import networkx as nx
import pandas as pd
import pytest

import netexp_spark as ne
from netexp_spark.cli.flags import READING_OPTIONS
from tests.support import ON_EMBEDDED, rows_of

pytestmark = ON_EMBEDDED

EDGES = pd.DataFrame({"src": [1, 2], "dst": [2, 3]})
MATRIX = pd.DataFrame([[0, 1, 0], [1, 0, 1], [0, 1, 0]], index=list("abc"), columns=list("abc"))
VALUES = {
    "sep": ",",
    "encoding": "utf-8",
    "header": False,
    "skip_lines": 1,
    "sheet": "Sheet1",
    "ragged": True,
    "exact_ids": True,
    "decimal": "point",
    "input_format": "csv",
}
LAYOUT = "sep header skip_lines sheet ragged"
FILES = {
    "e.csv": (lambda path: EDGES.to_csv(path, index=False), "sheet"),
    "e.jsonl": (lambda path: EDGES.to_json(path, orient="records", lines=True), LAYOUT),
    "e.parquet": (EDGES.to_parquet, f"{LAYOUT} encoding"),
    "e.orc": (EDGES.to_orc, f"{LAYOUT} encoding"),
    "e.xlsx": (lambda path: EDGES.to_excel(path, index=False), "sep encoding"),
    "m.csv": (MATRIX.to_csv, "sheet ragged exact_ids"),
    "m.xlsx": (MATRIX.to_excel, "sep encoding ragged exact_ids"),
    "out.e": (lambda path: path.write_text("% sym\n1 2\n2 3\n"), "sep header sheet ragged"),
    "e.graph": (lambda path: path.write_text("3 2\n2\n1 3\n2\n"), f"{LAYOUT} exact_ids"),
    "e.gml": (lambda path: nx.write_gml(nx.path_graph(3), path), f"{LAYOUT} exact_ids"),
    "e.net": (lambda path: nx.write_pajek(nx.path_graph(3), path), f"{LAYOUT} exact_ids"),
    "e.graphml": (
        lambda path: nx.write_graphml(nx.path_graph(3), path),
        f"{LAYOUT} exact_ids encoding",
    ),
}


def test_every_reading_option_is_tried():
    assert VALUES.keys() == {option.name for option in READING_OPTIONS}


@pytest.mark.parametrize("name", FILES)
def test_a_format_refuses_what_it_would_ignore(spark, tmp_path, name):
    save, unused = FILES[name]
    save(path := tmp_path / name)
    for option in unused.split():
        with pytest.raises(ne.InputError, match=f"{option.replace('_', '-')} has no use for"):
            ne.read_graph(spark, path, **{option: VALUES[option]})
    harmless = VALUES.keys() - {"header", "skip_lines", "input_format", *unused.split()}
    assert ne.read_graph(spark, path, **{key: VALUES[key] for key in harmless}).counts.edges == 2


def test_a_table_in_memory_has_no_layout(spark):
    for option in (*LAYOUT.split(), "encoding", "input_format"):
        with pytest.raises(ne.InputError, match="which is not a file"):
            ne.read_nodes(spark, EDGES[["src"]], **{option: VALUES[option]})
    texts = EDGES.assign(w=["1,500", "2,000"])
    weights = ne.read_graph(spark, texts, weight="w", decimal="comma").edges
    assert rows_of(weights) == [(1, 2, 1.5), (2, 3, 2.0)]


def test_tables_that_share_a_flag_need_only_one_use_for_it(netexp, write, tmp_path):
    edges = write("".join(f"{node},{(node + 1) % 24}\n" for node in range(24)), "ring.csv")
    table = pd.DataFrame({"id": range(24), "cluster": [node // 3 for node in range(24)]})
    text = write(table.to_csv(index=False, sep="!"), "clusters.txt")
    table.to_parquet(typed := tmp_path / "clusters.parquet")
    run = netexp("cluster", edges, "-k", 8, "--method=ldg", "--format=csv", out="made").out
    assert "a table that netexp wrote" in netexp("assign", run, "--salt=s", "--sep=!").error

    def simulate(*tables):
        quickly = "--replicates=2", "--estimators=difference", "--overwrite"
        return netexp("simulate", edges, "--clusters", *tables, "--clusters-sep=!", *quickly)

    assert len(simulate(run, text, typed).table("errors")) == 3
    assert "--clusters-sep has no use" in simulate(run, typed).error


def test_a_matrix_with_an_uncalculated_formula_is_refused(spark, tmp_path):
    matrix = MATRIX.astype(object)
    matrix.loc["a", "b"] = "=0+1"
    matrix.to_excel(tmp_path / "m.xlsx")
    with pytest.raises(ne.InputError, match="never calculated"):
        ne.read_graph(spark, tmp_path / "m.xlsx")
