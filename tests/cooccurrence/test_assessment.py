import numpy as np
import pandas as pd
import pytest
from scipy.special import gammaln

import netexp_spark as ne
from netexp_spark.cooccurrence import observed, sampling, shared_graph
from netexp_spark.engine.frames import to_driver
from tests.support import HOSTILE, frame_of

pytestmark = pytest.mark.filterwarnings("ignore:.*samples are too few")

PLANTED = [(item, item + 1) for item in range(100, 120, 2)]


@pytest.fixture(scope="module")
def likes():
    """Popular items co-occur most, but ten pairs of obscure ones share their users."""
    random = np.random.default_rng(0)
    matrix = random.random((150, 300)) < (0.7 / np.arange(1, 151) ** 0.5)[:, None]
    for one, other in PLANTED:
        matrix[other] = np.where(random.random(300) < 0.9, matrix[one], matrix[other])
    return pd.DataFrame(np.argwhere(matrix), columns=["item", "user"])


def assess(spark, likes, **options):
    edges = frame_of(spark, src=likes.user, dst=likes.item).repartition(3)
    return ne.fdsm(edges, project="dst", **{"samples": 400} | options)


def table_of(frame):
    return to_driver(frame).to_pandas().sort_values(frame.columns[:2], ignore_index=True)


def test_planted_pairs_are_found_and_little_else(spark, likes):
    truth = spark.createDataFrame([*PLANTED, (101, 100)], "a long, b long")
    found = assess(spark, likes, truth=truth, significance=0.05, samples=400)
    assert found.ppv["k"] == 10 and found.ppv["fdsm"] == 1 and found.ppv["cooccurrence"] < 1
    passed = set(map(tuple, table_of(found.edges)[["src", "dst"]].to_numpy()))
    assert len(passed & set(PLANTED)) >= 9 and len(passed - set(PLANTED)) <= 2
    assert found.testing["tests"] == 150 * 149 // 2 and found.testing["significant"] == len(passed)
    assert abs(found.sampling["autocorrelation"][0]) < 0.1 and found.sampling["r_hat"] < 1.01


def test_the_counted_correction_is_kept_as_an_option(spark, likes):
    fitted, counted = (
        table_of(assess(spark, likes, correction="bonferroni", adjust=name).pairs)
        for name in ("fitted", "counted")
    )
    tests = 150 * 149 // 2
    assert fitted.p_adjusted.values == pytest.approx(np.minimum(1, tests * fitted.p_tail))
    assert counted.p_adjusted.values == pytest.approx(np.minimum(1, tests * fitted.p))
    assert fitted.p_tail.values == pytest.approx(10**fitted.log10_p_tail.values)


def test_rows_do_not_depend_on_order_repeats_blocks_or_waves(spark, likes, monkeypatch):
    expected = table_of(assess(spark, likes).pairs)
    monkeypatch.setattr(sampling, "_EDGES_PER_WAVE", 1)
    monkeypatch.setattr(observed, "_PAIRS_PER_BLOCK", 500)
    again = assess(spark, pd.concat([likes, likes[:50]]).sample(frac=1, random_state=0))
    pd.testing.assert_frame_equal(table_of(again.pairs), expected, check_exact=True)
    assert again.counts.duplicates == 50
    top = table_of(assess(spark, likes, top=10, min_cooccurrence=5).pairs)
    assert list(zip(top.a, top.b, strict=True)) == PLANTED
    pd.testing.assert_frame_equal(top, top[["a", "b"]].merge(expected))


@pytest.mark.parametrize("theta", ["mean", "sd"])
def test_auto_swaps_and_samples(spark, likes, theta):
    found = assess(spark, likes, swaps="auto", theta=theta, threshold=0.03, samples="auto").sampling
    assert found["swaps"] * 3 < found["safe_swaps"]
    assert dict(found["search"]["tries"])[found["swaps"]] < 0.03
    assert found["agreement"] >= 0.97 and found["samples"] >= 500


@pytest.mark.parametrize("sampler", ["curveball", "swap"])
def test_a_graph_that_allows_no_swap(spark, sampler):
    nested = pd.DataFrame(np.argwhere(np.tri(4)), columns=["item", "user"])
    pairs = table_of(assess(spark, nested, sampler=sampler).pairs)
    assert (
        len(pairs) == 6 and (pairs.sd == 0).all() and (pairs.p == 1).all() and pairs.z.isna().all()
    )


def test_too_large_a_graph_is_refused(spark, likes, monkeypatch):
    monkeypatch.setattr(shared_graph, "MOST_EDGES", 1000)
    with pytest.raises(ne.InputError, match="the limit is 1,000"):
        assess(spark, likes)


def test_each_nodes_strongest_pairs_are_those_of_the_whole_ranking_and_named(
    spark, likes, monkeypatch
):
    monkeypatch.setattr(shared_graph, "blocks_of", lambda _: [(0, 40), (40, 101), (101, 150)])
    labels = pd.DataFrame({"id": [100, 101, 101, -5], "name": ["First", "Second", "Z", "None"]})
    options = {"src": "user", "dst": "item", "project": "item", "samples": 200, "labels": labels}
    ranked = ne.fdsm(likes, top=10**6, **options).pairs.toPandas()
    found = ne.fdsm(likes, top_per_node=2, **options)
    related, strongest = found.related.toPandas().sort_values("rank"), set()
    for node in {*ranked.a, *ranked.b}:
        best = ranked.query("a == @node or b == @node").head(2)
        assert related.other[related.id == node].tolist() == (best.a + best.b - node).tolist()
        strongest.update(best.index)
    pairs = found.pairs.toPandas().sort_values(["a", "b"], ignore_index=True)
    assert pairs.equals(ranked.loc[list(strongest)].sort_values(["a", "b"], ignore_index=True))
    first = related.query("id == 101").iloc[0]
    assert (first["name"], first.other_name, first["rank"]) == ("Second", "First", 1)


def test_the_command_its_report_and_its_edges(netexp, write, opened, likes):
    named = likes.assign(user="u" + likes.user.astype(str)).to_csv(index=False)
    labels = write(f"item,title\n100,{HOSTILE}\n101,Second\n", "titles.csv")
    run = netexp(
        *("fdsm", write(named), "--project", "item", "--swaps", "auto", "--samples", 2000),
        *("--labels", labels, "--truth", write("a,b\n100,101\n7,999\n", "truth.csv")),
        *("--significance", 0.2),
    )
    assert run.table("pairs").a.dtype == np.int64 and "1 row of --truth" in run.stderr
    with opened(run) as page:
        assert HOSTILE in page.inner_text("#strongest") and "†" in page.inner_text(
            "#strongest table"
        )
        assert page.locator("#network svg, #nulls svg, #mixing svg, #swaps svg").count() == 7
    edges = netexp("cluster", run.out, "-k", 2, out="next").summary["graph"]["edges"]
    assert edges == len(run.table("edges"))


def test_no_pair_at_all(netexp, write, opened):
    run = netexp("fdsm", write("user,item\n1,1\n2,2\n"), "--project", "src", "--swaps", "auto")
    assert run.table("pairs").empty and "Too few nodes share a degree" in run.stderr
    with opened(run) as page:
        assert "No two nodes" in page.inner_text("#strongest")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--project nothing", "no column 'nothing'"),
        ("--project z --src x --dst y", "neither --src nor --dst"),
        ("--project x --sampler curveball --swaps 5", "--sampler swap"),
        ("--project x --samples some", "'auto'"),
        ("--project x --threshold 0.1", "--swaps auto"),
    ],
)
def test_wrong_options(netexp, write, options, cause):
    assert cause in netexp("fdsm", write("x,y,z\n1,2,3\n"), *options.split()).error


@pytest.mark.parametrize(
    ("name", "project", "nodes", "edges"),
    [("out.moreno_crime_crime", "src", 829, 1476), ("davis.csv", "dst", 14, 89)],
)
def test_konect_and_incidence_files(netexp, data, name, project, nodes, edges):
    summary = netexp(
        "fdsm", data / "bipartite" / name, "--project", project, "--samples", 50
    ).summary
    assert (summary["testing"]["nodes"], summary["graph"]["edges"]) == (nodes, edges)


def test_movielens_agrees_with_the_reference_values(spark, data):
    path = data / "bipartite/movielens/ratings.csv"
    edges = ne.read_bipartite(spark, path, src="userId", dst="movieId", where="rating >= 4")
    found = ne.fdsm(edges, project="dst", samples=2000, min_cooccurrence=40)
    assert table_of(found.pairs).set_index(["a", "b"]).p_adjusted[260, 1196] < 1e-15
    assert (found.testing["pairs"], found.sampling["classes"]) == (3_000_180, 133)
    pairs = table_of(found.pairs).set_index(["a", "b"])[["observed", "expected", "sd"]]
    for pair, values in {
        (260, 1196): (144, 83.4, 5.2),
        (4993, 5952): (112, 53.3, 4.6),
        (1, 3114): (46, 25.9, 3.4),
        (296, 356): (136, 132.1, 5.7),
        (858, 1221): (102, 47.9, 4.4),
    }.items():
        assert tuple(pairs.loc[pair]) == pytest.approx(values, abs=0.4)


def test_a_slow_chain_gets_more_rounds_by_itself(spark):
    """Two hubs seldom trade with each other, so ten rounds hardly change what they share."""
    hubs = [(user, hub) for user in range(150) for hub in (0, 1)]
    likes = pd.DataFrame(hubs + [(user, user) for user in range(150, 600)], columns=["src", "dst"])
    found = ne.fdsm(likes, project="dst", samples=400)
    assert found.sampling["rounds"] > 10 and found.sampling["autocorrelation"][0] < 0.4
    # The hubs share t of the 150 users with two items. Each has i or j others of those, and the
    # rest from the 450 users with one. Any of the 450 small items can fill each place that is left.
    t, i, j = np.ogrid[:151, :151, :151]
    neither, singles = 150 - t - i - j, (150 - t - i, 150 - t - j)
    parts = t, i, j, neither, *singles, 450 - sum(singles)
    log_ways = -sum(gammaln(np.maximum(part + 1, 0)) for part in parts) - neither * np.log(2)
    chances = np.exp(log_ways - log_ways.max()).sum(axis=(1, 2))
    assert found.pairs.first().expected == pytest.approx(
        np.average(range(151), weights=chances), abs=0.7
    )
    with pytest.warns(UserWarning, match="much alike"):
        assert ne.fdsm(likes, project="dst", samples=400, rounds=10).sampling["rounds"] == 10
