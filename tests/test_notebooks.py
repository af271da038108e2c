"""Python as it is used in a notebook: pandas, Arrow and NetworkX go in, and summaries come out."""

import re
from decimal import Decimal

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import netexp_spark as ne
from tests.support import HOSTILE, ON_EMBEDDED, edges_of, rows_of

KARATE = nx.karate_club_graph()
PEOPLE = pd.DataFrame(
    {
        "id": np.arange(34, dtype=np.uint64),
        "cluster": np.arange(34) % 8,
        "arm": pd.Categorical(["control", HOSTILE] * 17),
        "spend": [np.nan, *np.arange(33.0) % 5],
        "before": np.arange(34, dtype=np.float16),
        "mixed": [1, "a"] * 17,
        "waited": pd.to_timedelta(np.arange(34), "s"),
        "seen": pd.date_range("2024-01-01", periods=34),
        "tags": [[1]] * 34,
        "price": [Decimal("1.5")] * 34,
    }
)


def test_analyze_takes_pandas_and_arrow(spark):
    outcomes, assignment = PEOPLE.set_index("id"), pa.table(PEOPLE[["id", "cluster", "arm"]])
    with pytest.warns(UserWarning, match="That is few"):
        result = ne.analyze(outcomes, assignment, metric="spend")
    means = PEOPLE.groupby("arm", observed=True).spend.mean()
    [row] = result.estimates.collect()
    assert row.estimate == pytest.approx(means[HOSTILE] - means["control"])
    shown = result._repr_html_()
    assert "That is few" in shown and f"{row.estimate:.3g}".lstrip("-") in shown
    assert "<script" not in shown and "&lt;script" in shown


def test_graphs_come_from_networkx_and_pandas(spark):
    lonely = nx.MultiDiGraph([("a", "b", {"w": 1}), ("b", "a", {"w": 2})])
    lonely.add_node("c")
    for graph in (
        ne.Graph(lonely, weight="w"),
        ne.Graph.from_edges(lonely, weight="w"),
    ):
        assert (rows_of(graph.edges), graph.counts.nodes) == ([("a", "b", 3)], 3)
    table = nx.to_pandas_edgelist(KARATE)
    for graph in (
        ne.Graph.from_edges(table, src="source", dst="target"),
        ne.read_graph(spark, table),
    ):
        assert edges_of(graph) == set(map(frozenset, KARATE.edges))


@ON_EMBEDDED
def test_every_other_table_may_be_from_pandas(spark):
    graph, people = ne.Graph.from_networkx(KARATE), PEOPLE.dropna()
    frame = spark.createDataFrame(PEOPLE[["id", "cluster", "before"]].astype("int64"))
    on_people = [
        lambda table: rows_of(ne.assign(table, salt="s", baseline=table, metric="before")),
        lambda table: ne.quality(KARATE, table),
        lambda table: ne.stats(graph, communities=table, truth=table).stats,
        lambda table: rows_of(
            ne.cluster(graph, k=8, previous=table, nodes=table, node_weight="before")
        ),
        lambda table: rows_of(
            ne.design(graph, salt="s", baseline=table, metric="before").assignment
        ),
        lambda table: ne.simulate(
            graph, table, replicates=5, baseline=table, metric="before"
        ).collect(),
        lambda table: rows_of(ne.fdsm(table, src="id", dst="cluster", project="cluster").pairs),
        lambda table: rows_of(ne.read_clusters(spark, table)),
    ]
    for work in on_people:
        assert str(work(PEOPLE)) == str(work(frame))
    assert ne.read_outcomes(spark, people, ["price"]).count() == 33


@ON_EMBEDDED
@pytest.mark.parametrize(
    ("work", "message"),
    [
        (
            lambda: ne.assign([(1, 2)], salt="s"),
            "must be a table from Spark, pandas or Arrow",
        ),
        (lambda: ne.assign(PEOPLE[["id", "id"]], salt="s"), "a name of its own"),
        (lambda: ne.design(PEOPLE), "Make one with Graph.from_edges"),
        (lambda: ne.stats(nx.grid_2d_graph(2, 2)), "neither an integer nor a string"),
        (lambda: ne.stats(nx.Graph([(7, "7")])), "written alike"),
        (lambda: ne.Graph.from_networkx(nx.path_graph(3), weight="w"), "missing"),
    ],
)
def test_what_is_no_table_or_graph_is_refused(spark, work, message):
    with pytest.raises(ne.InputError, match=message):
        work()


JOBS = {
    "design": lambda spark: ne.design(KARATE, salt="s", baseline=PEOPLE, metric="before"),
    "analyze": lambda spark: ne.analyze(
        PEOPLE, PEOPLE, metric="spend", covariate="before", edges=KARATE
    ),
    "stats": lambda spark: ne.stats(KARATE, communities=PEOPLE),
    "egonets": lambda spark: ne.egonets(KARATE, egos=[0, 33]),
    "suggest": lambda spark: ne.suggest(KARATE, holdout=0.2),
    "fdsm": lambda spark: ne.fdsm(
        pd.DataFrame(list(nx.davis_southern_women_graph().edges), columns=["src", "dst"]),
        project="dst",
    ),
    "abcd": lambda spark: ne.generate_abcd(spark, size=1000),
    "ckb": lambda spark: ne.generate_ckb(spark, size=1000),
}


@ON_EMBEDDED
@pytest.mark.parametrize("job", JOBS)
def test_a_result_shows_itself_and_writes_its_report(spark, tmp_path, job):
    result = JOBS[job](spark)
    shown = result._repr_html_()
    assert "a table of" in shown
    assert not re.search(r"DataFrame|object at|<script|array\(", shown)
    page = result.write_report(tmp_path / "reports" / "page.html").read_text()
    assert "<svg" in page and "<h1>" in page and HOSTILE not in page


@ON_EMBEDDED
def test_the_report_is_the_commands(spark, netexp, write, tmp_path):
    path = write(PEOPLE[["id", "cluster", "arm", "spend"]].to_csv(index=False))
    run = netexp("analyze", path, "--assignment", path, "--metric", "spend")
    ours = ne.analyze(PEOPLE, PEOPLE, metric="spend").write_report(tmp_path)
    pages = [
        page.read_text().partition('<section id="run">')[0]
        for page in (ours, run.out / "report.html")
    ]
    assert pages[0] == pages[1]
