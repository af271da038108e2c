"""The reports, in a real browser."""

import re
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

from netexp_spark.report.page import figure, percent, signed
from netexp_spark.report.strips import Ruler
from tests.experiment.test_dated_log import ARMS, log_of
from tests.experiment.towns import towns
from tests.support import HOSTILE, ON_EMBEDDED

# Pages are made from rows, which other tests hold equal on both engines.
pytestmark = ON_EMBEDDED


@pytest.fixture
def villages(write):
    edges = nx.planted_partition_graph(30, 12, 0.7, 0.004, seed=0).edges
    return write("".join(f"{HOSTILE}{u},{HOSTILE}{v}\n" for u, v in edges), "<img src=x>.csv")


def test_design_report(netexp, opened, villages):
    arms = "</text></svg><script>=0.5,_$x^$ 对照=0.5"
    run = netexp("design", villages, "--salt", HOSTILE, "--arms", arms, "--spillover", 0.4)
    summary = run.summary
    with opened(run) as page:
        assert page.inner_text("h1").startswith(
            f"Randomise the {summary['quality']['clusters']} clusters of {summary['chosen']}"
        )
        for section in ("trade-off", "detectable", "sizes", "balance", "picture"):
            box = page.locator(f"#{section} svg").bounding_box()
            assert box["width"] > 300 and box["height"] > 150
        fills = page.locator("#clusters :is(path, use):not(defs *)").evaluate_all(
            "discs => discs.map(disc => disc.style.fill)"
        )
        assert sorted(map(fills.count, set(fills))) == sorted(
            arm["clusters"] for arm in summary["arms"].values()
        )
        assert page.inner_text("#winners .assumed") == summary["chosen"]
        assert HOSTILE in page.inner_text("#balance")
        assert "_$x^$ 对照" in page.text_content("#picture svg")
        assert not page.is_visible("#candidates")
        page.click("summary")
        assert page.locator("#candidates tr").count() == len(run.table("candidates")) + 1
        assert page.inner_text("#candidates .chosen td") == summary["chosen"]


def test_cluster_and_assign_reports(netexp, opened, villages):
    clustered = netexp("cluster", villages, "--method", "epsnet")
    with opened(clustered) as page:
        assert f"made {clustered.table('clusters').cluster.nunique()} clusters" in page.inner_text(
            "h1"
        )
        assert f"in {len(clustered.summary['messages'])} rounds" in page.inner_text("#rounds")
    with opened(netexp("assign", clustered.out, "--salt", "s", out="arms")) as page:
        assert page.inner_text("h1").startswith("360 nodes in")


@pytest.mark.slow
def test_an_analysis_with_a_baseline_design_and_failed_checks(netexp, opened, write):
    ids = [f"u{number}" for number in range(120)]
    clusters = write(
        "id,cluster\n" + "".join(f"{id},{at // 3}\n" for at, id in enumerate(ids)), "clusters.csv"
    )
    edges = write(
        "src,dst\n" + "".join(f"{one},{other}\n" for one, other in pairwise(ids)), "edges.csv"
    )
    rows = "".join(f"{id},{at * at % 7},{1 + at % 4}\n" for at, id in enumerate([*ids, "stranger"]))
    outcomes = write(f"who,{HOSTILE},visits\n{rows}", "outcomes.csv")
    arms = netexp(
        "assign",
        clusters,
        "--salt",
        "s",
        "--arms",
        "<b>=0.5,<i>=0.5",
        "--baseline",
        outcomes,
        "--metric",
        "visits",
        out="arms",
    )
    assert len(arms.table("blocks")) == 40
    run = netexp(
        "analyze",
        outcomes,
        "--assignment",
        arms.out,
        "--metric",
        HOSTILE,
        "--denominator",
        "visits",
        "--edges",
        edges,
    )
    assert run.summary["inputs"]["blocks"]["rows"]["data"] == 40
    with opened(run) as page:
        assert page.inner_text("h1").startswith("Read with care: 1 check failed.")
        assert page.locator("section").first.get_attribute("id") == "checks"
        assert "1 of the outcomes belong to no assigned node" in page.inner_text("#checks")
        assert page.inner_text(".metric h2") == f"{HOSTILE} per visits"
        assert page.locator(".metric figure").count() == 1


@pytest.mark.slow
def test_a_zero_sum_treatment_does_something_and_its_launch_does_nothing(netexp, opened, write):
    graph, random = towns(60, 30), np.random.default_rng(0)
    treated = np.repeat(random.permutation(60) % 2, 30)
    share = np.array([treated[list(graph[node]) or [node]].mean() for node in graph])
    sales = 9 + 4 * (treated - share) + random.normal(0, 0.5, 1800)
    rows = "".join(f"{n},{n // 30},{treated[n]},{sales[n]}\n" for n in graph)
    table = write(f"id,cluster,arm,sales\n{rows}")
    edges = write("".join(f"{u},{v}\n" for u, v in graph.edges), "edges.csv")
    run = netexp("analyze", table, "--assignment", table, "--metric", "sales", "--edges", edges)
    with opened(run) as page:
        assert "affects sales, but what a launch would do is unclear" in page.inner_text("h1")
        assert "take from one another" in page.inner_text(".disagreement")
        assert "Interference" in page.inner_text("#checks tr:has(.found)")
    with opened(
        netexp("analyze", table, "--assignment", table, "--metric", "sales", out="b")
    ) as page:
        assert page.inner_text(".launch b") == "That needs the graph."


def test_the_scorecard_heads_the_report_and_agrees_with_the_rest(netexp, opened, write):
    log = log_of((0.6, 0.3, 0.1)).rename(columns={"wait": HOSTILE})
    metrics = f"""
        [metrics]
        views = {{aggregate = "sum", role = "goal"}}
        "{HOSTILE}" = {{quantile = 0.9, role = "guardrail", better = "lower", margin = "30%"}}
        [metrics."@all | *rate*"]
        column = "clicks"
        denominator = "views"
        role = "guardrail"
        margin = "5%"
    """
    edges = "".join(f"{u},{v}\n" for u, v in towns(100, 6).edges)
    files = {"--assignment": ARMS.to_csv(index=False), "--metrics": metrics, "--edges": edges}
    inputs = [f"{flag}={write(text, 'long_' * 30 + flag)}" for flag, text in files.items()]
    run = netexp(
        "analyze", write(log.to_csv(index=False)), *inputs, "--time=at", "--start=2027-01-13"
    )
    table, markdown = run.table("scorecard"), (run.out / "scorecard.md").read_text()
    assert table.verdict.tolist() == ["gain", "safe", "harm"] and run.summary["decision"] == "stop"
    assert (
        run.stdout.startswith("Stop. The goal gains: views +") and "is broken: @all" in run.stdout
    )
    assert markdown.startswith("**Stop**") and not {"<script>", "@all", "*rate*"} & {
        *markdown.split()
    }
    assert {line.count(" | ") for line in markdown.splitlines() if line[:1] == "|"} == {4}
    with opened(run, is_folded=True) as page:
        assert page.title().startswith("Stop") and page.inner_text("h1") == "Stop"
        assert not re.search("node|corrected|Holm|p =", page.inner_text("main"))
        rows = page.locator(".scorecard tbody tr")
        for row, (_, found) in zip(rows.all(), table.iterrows(), strict=True):
            shown = [
                signed(found[f"lift{end}"], percent) for end in ("", "_range_low", "_range_high")
            ]
            assert row.locator(".effect").inner_text().split() == [*shown[:2], "to", shown[2]]
            assert f"| {shown[0]} | {shown[1]} to {shown[2]} |" in markdown
            zero, point = (row.locator(part).bounding_box() for part in (".zero", ".point"))
            assert (point["x"] + point["width"] / 2 > zero["x"]) == (found.lift > 0)
        marks = rows.locator(".point").evaluate_all("marks => marks.map(mark => mark.tagName)")
        assert marks == ["circle", "circle", "path"] and "Wearing off" in rows.first.inner_text()
        page.click("text=More on views")
        assert figure(table.estimate[0]) in page.inner_text(".launch")
        assert "is wearing off" in page.inner_text(".weeks")
    again = netexp("analyze", write(ARMS.to_csv()), inputs[0], "--metric=cluster", "--overwrite")
    assert again.summary["decision"] is None and "also deletes" not in again.stderr


def test_whatever_lies_beyond_a_strips_edge_is_marked():
    ruler = Ruler.around([-1, 2], [-1, 50], 1)
    assert ruler.strip(1, -1, 2)[4:6] == (False, (False, False))
    assert (
        ruler.strip(30, 1, 50)[4:6] == (True, (False, True)) and ruler.strip(30, 1, 50).point == 100
    )


def test_the_smallest_design_has_a_report_with_its_warnings(netexp, opened, write):
    with opened(netexp("design", write("1,2\n"))) as page:
        assert "too small" in page.inner_text("h1")
        assert "too few clusters or nodes to estimate" in page.inner_text("#detectable")
        assert "only one cluster" in " ".join(page.locator(".warning").all_inner_texts())


def test_numbers_are_shown_plainly():
    assert list(map(figure, (0, 0.03, -1.5, 123.4, 999.7, 45678.9, None))) == [
        "0",
        "0.0300",
        "−1.50",
        "123",
        "1,000",
        "45,679",
        "–",
    ]
    assert list(map(percent, (0, 0.004, 0.5, 0.999, 1))) == ["0%", "0.4%", "50%", "99.9%", "100%"]
