"""A column that the user did not name is the only sensible one, or the job asks."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import netexp_spark as ne
from tests.support import ON_EMBEDDED, as_dict, rows_of

USERS = np.arange(1, 61)
ARMS = np.where(USERS % 2, "control", "treatment")
SPEND = USERS % 7 + 5.0 * (ARMS == "treatment")
SHUFFLED = np.random.default_rng(0).permutation(USERS)
EFFECT = SPEND[ARMS == "treatment"].mean() - SPEND[ARMS == "control"].mean()


@pytest.fixture
def analyze(netexp, write):
    def run(outcomes, assignment, *options):
        paths = [
            write(pd.DataFrame(columns).to_csv(index=False), name)
            for columns, name in ((outcomes | {"spend": SPEND}, "o.csv"), (assignment, "a.csv"))
        ]
        return netexp("analyze", paths[0], "--assignment", paths[1], "--metric", "spend", *options)

    return run


@pytest.mark.parametrize(
    ("outcomes", "assignment", "used"),
    [
        ({"id": SHUFFLED, "user_id": USERS}, {"user_id": USERS}, ("user_id", "user_id")),
        ({"id": SHUFFLED, "account": USERS}, {"account": USERS}, ("account", "account")),
        ({"user_id": USERS}, {"id": SHUFFLED, "user_id": USERS}, ("user_id", "user_id")),
        *(
            pytest.param(*case, marks=ON_EMBEDDED)
            for case in [
                (
                    {"id": SHUFFLED, "user_id": USERS},
                    {"id": USERS, "user_id": USERS},
                    ("user_id", "user_id"),
                ),
                ({"id": USERS + 900, "user_id": USERS}, {"id": USERS}, ("user_id", "id")),
                ({"id": USERS, "user_id": USERS + 900}, {"id": USERS}, ("id", "id")),
                ({"id": USERS + 900, "account_id": USERS}, {"id": USERS}, ("account_id", "id")),
                ({"id": USERS, "school_id": USERS // 3}, {"user": USERS}, ("id", "user")),
                ({"order_id": SHUFFLED, "user_id": USERS}, {"id": USERS}, ("user_id", "id")),
                ({"id": USERS, "user_id": USERS}, {"id": USERS}, ("id", "id")),
                *(
                    ({name: USERS} | shared, {name: USERS} | shared, (name, name))
                    for name, shared in (
                        ("id", {"school_id": USERS // 3}),
                        ("user_id", {"device_id": USERS + 900, "test_id": 1}),
                    )
                ),
                ({"row_id": USERS - 1, "account_id": USERS}, {"id": USERS}, ("account_id", "id")),
                ({"order_id": SHUFFLED, "account": USERS}, {"id": USERS}, ("account", "id")),
                ({"line": SHUFFLED, "acct": USERS}, {"user_id": USERS}, ("acct", "user_id")),
                ({"home": USERS}, {"log_seq": SHUFFLED, "acct": USERS}, ("home", "acct")),
                ({"home": USERS, "age": 18 + USERS % 40}, {"id": USERS}, ("home", "id")),
                ({"name": ARMS, "id": USERS}, {"id": USERS}, ("id", "id")),
            ]
        ),
    ],
)
def test_the_id_is_the_column_that_joins(analyze, outcomes, assignment, used):
    run = analyze(outcomes, assignment | {"arm": ARMS})
    assert run.table("estimates").estimate[0] == pytest.approx(EFFECT)
    inputs = run.summary["inputs"]
    assert (inputs["outcomes"]["columns"]["id"], inputs["assignment"]["columns"]["id"]) == used
    assert f"id is column {used[0]!r}" in run.stderr
    assert f"id is column <code>{used[0]}</code>" in (run.out / "report.html").read_text()


@pytest.mark.parametrize("rival", ["user_id", "account_id"])
def test_two_columns_that_would_both_join_are_not_guessed_between(analyze, rival):
    tables = {"id": SHUFFLED, rival: USERS}, {"id": USERS, "arm": ARMS}
    assert f"column 'id' or column {rival!r}. Say which with --id." in analyze(*tables).error
    assert analyze(*tables, "--id", rival).table("estimates").estimate[0] == pytest.approx(EFFECT)


@ON_EMBEDDED
def test_a_logs_first_column_may_be_anothers_id(analyze):
    log, arms = {"store_id": 1 + USERS % 25, "buyer": USERS}, {"user_id": USERS, "arm": ARMS}
    assert "column 'store_id' or column 'buyer'" in analyze(log, arms, "--aggregate=sum").error
    run = analyze({"account": USERS, "store_id": log["store_id"]}, arms, "--aggregate=sum")
    assert run.table("estimates").estimate[0] == pytest.approx(EFFECT)


@ON_EMBEDDED
def test_two_row_keys_are_not_joined(analyze):
    run = analyze({"id": SHUFFLED, "email": USERS}, {"id": USERS, "email": USERS, "arm": ARMS})
    assert "column 'id' or column 'email'" in run.error


@ON_EMBEDDED
def test_one_table_for_both_needs_no_matching(netexp, write):
    table = pd.DataFrame({"id": USERS, "device_id": SHUFFLED, "arm": ARMS, "spend": SPEND})
    path = write(table.to_csv(index=False))
    run = netexp("analyze", path, "--assignment", path, "--metric", "spend")
    assert run.table("estimates").estimate[0] == pytest.approx(EFFECT)


def test_a_table_of_nodes_is_matched_with_the_graph(netexp, write):
    edges = write("src,dst\n" + "".join(f"{500 + n},{501 + n}\n" for n in range(7)), "edges.csv")
    rows = "".join(f"{n},{500 + n},{n // 4}\n" for n in range(8))
    table = write(f"id,user_id,cluster\n{rows}")
    inputs = netexp("stats", edges, "--nodes", table, "--communities", table).summary["inputs"]
    assert inputs["nodes"]["columns"]["id"] == inputs["communities"]["columns"]["id"] == "user_id"


def test_a_table_by_itself_asks_which_is_the_id(spark, write):
    with pytest.raises(ne.InputError, match="Say which with --id"):
        ne.read_clusters(spark, write("id,user_id,cluster\n1,20,0\n2,10,0\n"))
    table = write("id,name,team_id,cluster\n1,a,5,0\n2,b,6,0\n")
    assert rows_of(ne.read_clusters(spark, table)) == [(1, 0), (2, 0)]


TOOK_UP = (ARMS == "treatment") & (USERS % 3 > 0)
LETTERS = np.where(ARMS == "control", "A", "B")


@ON_EMBEDDED
@pytest.mark.parametrize(
    ("columns", "used"),
    [
        ({"group": ARMS, "treated": TOOK_UP}, "group"),
        ({"test_group": ARMS, "treated": TOOK_UP}, "test_group"),
        ({"treatment": ARMS, "group": USERS // 31}, "treatment"),
        ({"treatment": USERS % 2, "group": USERS % 10}, "treatment"),
        ({"variant": LETTERS, "age_group": USERS // 31}, "variant"),
        ({"arm": LETTERS, "treated": TOOK_UP}, "arm"),
        ({"treatment": "banner", "group": LETTERS}, "group"),
        ({"group": LETTERS, "treated": TOOK_UP}, None),
        ({"assigned": USERS % 2, "treated": TOOK_UP}, None),
    ],
)
def test_the_arm(spark, write, columns, used):
    table = pd.DataFrame({"id": USERS} | columns)
    path = write(table.to_csv(index=False))
    if used is None:
        with pytest.raises(ne.InputError, match="Say which with --arm"):
            ne.read_assignment(spark, path)
    else:
        assert [arm for _, arm, *_ in rows_of(ne.read_assignment(spark, path))] == list(table[used])


@ON_EMBEDDED
def test_two_columns_of_clusters_must_agree(spark, write):
    agreeing = write("id,cluster_id,cluster_name\n1,7,x\n2,8,y\n")
    assert rows_of(ne.read_clusters(spark, agreeing)) == [(1, 7), (2, 8)]
    with pytest.raises(ne.InputError, match="Say which with --cluster"):
        ne.read_clusters(spark, write("id,community,partition\n1,7,0\n2,8,0\n"))


@pytest.mark.parametrize(
    ("outcomes", "assignment", "suspect"),
    [
        ({}, {"village": USERS % 10}, "village"),
        pytest.param({}, {"geo_cluster": USERS % 10}, "geo_cluster", marks=ON_EMBEDDED),
        pytest.param({"cluster": USERS % 10}, {}, "cluster", marks=ON_EMBEDDED),
        pytest.param({"school_id": USERS % 10}, {}, "school_id", marks=ON_EMBEDDED),
        pytest.param({}, {"city": USERS % 9, "code": LETTERS, "n": USERS}, None, marks=ON_EMBEDDED),
    ],
)
def test_groups_that_were_randomised_whole_are_the_clusters(analyze, outcomes, assignment, suspect):
    tables = {"id": USERS} | outcomes, {"id": USERS, "arm": ARMS} | assignment
    summary = analyze(*tables).summary
    found = [text for text in summary["warnings"] if "taken for the cluster" in text]
    assert [repr(suspect) in text for text in found] == [True] * bool(suspect)
    assert sum(summary["checks"]["clusters"]["clusters"].values()) == (10 if suspect else 60)
    by_node = analyze(*tables, "--cluster=none", "--overwrite").summary
    assert sum(by_node["checks"]["clusters"]["clusters"].values()) == 60


@ON_EMBEDDED
def test_a_few_whole_groups_are_asked_about(analyze):
    run = analyze({"id": USERS}, {"id": USERS, "arm": ARMS, "city": USERS % 6})
    assert "each of the 6 values of column 'city' has one arm" in run.error


@ON_EMBEDDED
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_python_finds_the_columns_from_both_tables(spark, write):
    outcomes = pd.DataFrame({"n": SHUFFLED, "account_ref": USERS, "spend": SPEND})
    arms = pd.DataFrame({"account_ref": USERS, "cluster_id": USERS % 12, "variant": ARMS})
    found = ne.analyze(outcomes, arms, metric="spend")
    assert found.estimates.first().estimate == pytest.approx(EFFECT)
    assert found.checks["clusters"].figures["clusters"] == {"control": 6, "treatment": 6}
    with pytest.raises(ne.InputError, match="could be column 'n' or column 'account_ref'"):
        ne.read_outcomes(spark, outcomes, ["spend"])
    named = ne.read_outcomes(spark, outcomes.rename(columns={"n": "event_seq"}), ["spend"])
    assert as_dict(named, "spend") == dict(zip(USERS, SPEND, strict=True))

    # Alone, nothing shows that this log's first column is not the id.
    log = pd.concat([outcomes] * 2).assign(n=range(120))
    paths = write(log.to_csv(index=False)), write(arms.to_csv(index=False), "arms.csv")
    tables = ne.read_outcomes(spark, paths[0], ["spend"]), ne.read_assignment(spark, paths[1])
    found = ne.analyze(*tables, metric="spend", aggregate="mean")
    assert found.estimates.first().estimate == pytest.approx(EFFECT)


def test_an_arm_has_one_spelling(analyze):
    arms = np.where(USERS == 1, "Control", ARMS)
    assert "'Control' and 'control'" in analyze({"id": USERS}, {"id": USERS, "arm": arms}).error


DAYS = "2024-01-05", "2024-02-06"


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("user_name,user_id,friend_id,friend_name\na,1,2,b\nb,2,3,c", [(1, 2), (2, 3)]),
        ("from,to,user,friend\n{0},{1},1,2\n{0},{1},2,3", [(1, 2), (2, 3)]),
        *(
            pytest.param(*case, marks=ON_EMBEDDED)
            for case in [
                ("src_name,dst_name,src_id,dst_id\na,b,1,2\nb,c,2,3", [("a", "b"), ("b", "c")]),
                ("src_name,dst_name,src_id,dst_id\na,b,1,2\nb,a,2,3", [(1, 2), (2, 3)]),
                ("start,end,node1,node2\n8,9,1,2\n8,9,2,3", [(1, 2), (2, 3)]),
                ("id,user_id,friend_id,item_id\n7,1,2,9\n8,2,3,9", [(1, 2), (2, 3)]),
                ("since,user,target\n{0},1,2\n{1},2,3", [(1, 2), (2, 3)]),
                ("author,target,weight\n1,2,5\n2,3,5", [(1, 2), (2, 3)]),
                ("from,to,sender,receiver\n8,9,1,2\n8,9,2,3", "Say which with --src and --dst"),
                ("target,weight,since\n1,2,{0}\n2,3,{1}", "needs a column for each end"),
                ("start,end,employee,manager\n{0},{1},1,2\n{0},{1},2,3", [(1, 2), (2, 3)]),
                ("follower,weight,since\n1,2,{0}\n2,3,{1}", "needs a column for each end"),
                ("sender,amount,day\n1,2.5,mon\n2,3,tue", "needs a column for each end"),
                ("user_id,met\n1,{0}\n2,{1}", "needs a column for each end"),
                ("source,met\n1,{0}\n2,{1}", "needs a column for each end"),
                ("target,weight,note\n1,2,x\n2,3,y", "needs a column for each end"),
            ]
        ),
    ],
)
def test_the_ends(spark, write, text, edges):
    path = write(text.format(*DAYS) + "\n")
    if isinstance(edges, str):
        with pytest.raises(ne.InputError, match=edges):
            ne.read_graph(spark, path)
    else:
        assert rows_of(ne.read_graph(spark, path).edges) == edges


@ON_EMBEDDED
def test_days_may_be_one_side_of_two(spark, write):
    assert rows_of(ne.read_bipartite(spark, write(f"user,day\n1,{DAYS[0]}\n"))) == [(1, DAYS[0])]


@ON_EMBEDDED
def test_one_end_and_a_weight_are_no_edge(spark, write):
    with pytest.raises(ne.InputError, match="needs a column for each end"):
        ne.read_graph(spark, write("target,weight\n1,2\n2,3\n"), weight="weight")


@ON_EMBEDDED
def test_every_python_function_finds_its_tables_columns(spark):
    graph = ne.Graph.from_networkx(nx.caveman_graph(6, 5))
    plain = pd.DataFrame({"id": range(30), "cluster": np.arange(30) // 5, "before": USERS[:30] % 7})
    named = plain.rename(columns={"id": "user_id", "cluster": "cluster_id"})
    for job in (
        lambda table: ne.quality(graph, table),
        lambda table: ne.stats(graph, communities=table).stats,
        lambda table: rows_of(ne.cluster(graph, previous=table)),
        lambda table: rows_of(ne.assign(table, salt="s", baseline=table, metric="before")),
    ):
        assert job(named) == job(plain)
