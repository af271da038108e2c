"""A row's key is never taken for an edge's end, whatever it is called."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import netexp_spark as ne
from tests.support import ON_EMBEDDED, rows_of

FRIENDS = np.array(nx.gnm_random_graph(60, 150, seed=1).edges)
TREE = np.array([(child, (child - 1) // 2) for child in range(1, 100)])
RING = np.array([(node, (node + 1) % 30) for node in range(30)])
RANDOM = np.random.default_rng(0)
ASKS = "differs in every row.*--src and --dst"


def links(edges, **before):
    return pd.DataFrame(before | {"inviter": edges[:, 0], "invitee": edges[:, 1]})


def pairs(edges):
    return sorted({(min(edge), max(edge)) for edge in edges.tolist()})


def edges_in(spark, table, **options):
    return rows_of(ne.read_graph(spark, table, **options).edges)


def test_a_key_that_shares_no_value_with_the_ends(spark, write):
    table = links(RING + 500, link_no=range(30))
    assert edges_in(spark, write(table.to_csv(index=False))) == pairs(RING + 500)
    assert edges_in(spark, table) == pairs(RING + 500)


KEYED = links(FRIENDS + 500, ref=RANDOM.permutation(150))
TABLES = {
    "shuffled": KEYED,
    "text": KEYED.assign(ref=[f"{key:08x}-a" for key in KEYED.ref]),
    "second": KEYED[["inviter", "ref", "invitee"]],
    "two keys": links(FRIENDS + 500, line=range(150), ref=range(150)),
    "repeated rows": pd.concat([KEYED, KEYED[:20]]),
    "both ways": pd.concat([KEYED, KEYED.set_axis(["ref", "invitee", "inviter"], axis=1)]),
    "with more columns": KEYED.assign(via="mail", closeness=RANDOM.random(150)),
    "id and friend": KEYED.set_axis(["id", "owner", "friend"], axis=1),
    "one named end": KEYED.set_axis(["link_id", "target", "author"], axis=1),
}


@ON_EMBEDDED
@pytest.mark.parametrize("name", TABLES)
def test_keys_of_other_shapes(spark, write, name):
    assert edges_in(spark, write(TABLES[name].to_csv(index=False))) == pairs(FRIENDS + 500)


@ON_EMBEDDED
def test_keys_in_other_formats(spark, write, tmp_path):
    KEYED.to_parquet(tmp_path / "links.parquet")
    bare = write(KEYED.to_csv(index=False, header=False, sep=" "))
    lines = write(KEYED.to_json(orient="records", lines=True), "links.jsonl")
    for path in (tmp_path / "links.parquet", bare, lines):
        assert edges_in(spark, path) == pairs(FRIENDS + 500)


@ON_EMBEDDED
def test_a_given_end_keeps_its_direction(spark):
    forth = sorted(map(tuple, (FRIENDS + 500).tolist()))
    assert edges_in(spark, KEYED, directed=True) == forth
    assert edges_in(spark, KEYED, directed=True, dst="invitee") == forth
    assert edges_in(spark, KEYED, directed=True, src="invitee") == sorted(e[::-1] for e in forth)


@ON_EMBEDDED
@pytest.mark.parametrize(
    "table",
    [
        links(FRIENDS, n=range(150)),  # it counts through the nodes' own ids
        links(TREE[:, ::-1], n=range(99)),
        links(FRIENDS + np.array([0, 500]), n=range(150)),  # two sides
        links(FRIENDS + 500, n=range(150), ref=range(1, 151)),  # two keys that look like a path
        links(np.array([(100 + row % 15, row % 79) for row in range(200)]), n=range(200)),
        links(np.array([(0, leaf) for leaf in range(1, 41)]), n=range(40)),
        links(RING[:3] + 500, n=range(3)),
    ],
)
def test_the_user_is_asked_where_the_values_do_not_tell(spark, table):
    with pytest.raises(ne.InputError, match=f"'n' {ASKS}"):
        ne.read_graph(spark, table)
    ends = table[["inviter", "invitee"]].to_numpy()
    assert edges_in(spark, table, src="inviter", dst="invitee") == pairs(ends)


@ON_EMBEDDED
def test_a_key_is_not_a_side(spark):
    with pytest.raises(ne.InputError, match=ASKS):
        ne.read_bipartite(spark, KEYED)
    with pytest.raises(ne.InputError, match=ASKS):
        ne.read_graph(spark, KEYED, randomise="invitee")
    homes = pd.DataFrame({"user_id": range(40), "shop": list("abcd") * 10, "age": range(20, 60)})
    assert ne.read_bipartite(spark, homes).select("dst").distinct().count() == 4


@ON_EMBEDDED
@pytest.mark.parametrize("edges", [TREE, RING], ids=["tree", "ring"])
@pytest.mark.parametrize("third", ["{'weight': 2}", "0.%d", "%d"])
def test_a_true_end_may_be_unique_too(spark, write, edges, third):
    rows = (f"{u} {v} {third.replace('%d', str(1 + u % 5))}\n" for u, v in edges)
    assert edges_in(spark, write("".join(rows))) == pairs(edges)


@ON_EMBEDDED
def test_an_end_that_repeats_costs_no_pass_over_the_table(spark, write, monkeypatch):
    monkeypatch.setattr("netexp_spark.io.guess.edge_keys.values_of", None)
    table = links(FRIENDS).assign(n=range(150))
    for source in (table, write(table.to_csv(index=False, header=False))):
        assert edges_in(spark, source) == pairs(FRIENDS)
