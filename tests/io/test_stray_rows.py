"""Rows and cells of an export that look like data, and are not."""

import uuid
from itertools import pairwise

import pandas as pd
import pytest

import netexp_spark as ne
from tests.support import ON_EMBEDDED

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RING = [(n, n % 12 + 1) for n in range(1, 13)]
CODES = [(f"u{a:02}", f"u{b:02}") for a, b in RING]
NAMES = [("ann", "bob"), ("bob", "cy"), ("cy", "di")]
UUIDS = [str(uuid.uuid5(uuid.NAMESPACE_DNS, str(n))) for n in range(40)]
SPEND = [(n, 10.25 + n) for n in range(12)]


def lines(rows, form="{},{}"):
    return "".join(form.format(*row) + "\n" for row in rows)


def embedded(*cases):
    """Cases that differ only in what no engine has a part in."""
    return [pytest.param(*case, marks=ON_EMBEDDED) for case in cases]


@pytest.mark.parametrize(
    ("rows", "gap"),
    [(RING, "NA"), *embedded(*((RING, gap) for gap in ("\\N", ".", "(not set)")), (CODES, "NULL"))],
)
def test_a_word_for_no_friend_is_no_hub(loaded, write, rows, gap):
    path = write("from,to\n" + lines([*rows, (rows[0][0], gap), (rows[1][0], gap)]))
    with pytest.raises(ne.InputError, match=r"line 14: .* stands for a missing value.*--exact-ids"):
        loaded(path)
    assert loaded(path, skip_bad_rows=True)[0] == sorted(rows)
    assert len(loaded(path, exact_ids=True)[0]) == 14


@ON_EMBEDDED
def test_a_word_for_no_id_in_other_tables(spark, write):
    frame = pd.DataFrame([*RING, (1, None)], columns=["src", "dst"], dtype=object).map(str)
    with pytest.raises(ne.InputError, match=r"'None' .* missing"):
        ne.read_graph(spark, frame)
    with pytest.raises(ne.InputError, match=r"line 14: .* missing"):
        ne.read_outcomes(spark, write("id,y\n" + lines([*SPEND, ("NULL", 3)])), ["y"])
    with pytest.raises(ne.InputError, match=r"line 14: .* missing"):
        ne.read_bipartite(spark, write("user,item\n" + lines([*CODES, ("u01", "\\N")])))


@ON_EMBEDDED
@pytest.mark.parametrize(
    "rows", [[*NAMES, ("NA", "ann")], [("hub", str(n)) for n in range(20)], [*CODES, ("NA", "US")]]
)
def test_a_word_among_names_is_a_node(loaded, write, rows):
    assert loaded(write("src,dst\n" + lines(rows)))[0] == sorted(rows)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("user_id,friend_id\n-------,---------\n" + lines(CODES) + "\n(12 rows affected)\n", CODES),
        *embedded(
            ("who whom\n--- ----\n" + lines(NAMES, "{} {}") + "(3 rows)\n", NAMES),
            (" src | dst\n-----+-----\n" + lines(RING, " {} | {}") + "(12 rows)\n", RING),
            ("src\tdst\nString\tNullable(String)\n" + lines(NAMES, "{}\t{}"), NAMES),
            ("src,dst\nUInt64,UInt64\n" + lines(RING), RING),
            ("src,dst\nWho asked,Who was named\nint,int\n" + lines(CODES), CODES),
            ("wer,wen\ntext,text\n" + lines(CODES), CODES),
            (("src,dst\n===,===\n" + lines(RING)) * 2, RING * 2),
            ("src,dst\nroot,1\n" + lines(CODES), [("root", "1"), *CODES]),
            ("src,dst\ntext,date\ndate,fig\n", [("text", "date"), ("date", "fig")]),
        ),
    ],
)
def test_rules_and_types_under_the_header_are_no_edges(loaded, write, text, rows):
    assert loaded(write(text))[0] == sorted(rows)


@ON_EMBEDDED
@pytest.mark.parametrize("rule", ["+-----+-----+\n", "|:--|--:|\n"])
def test_a_table_in_a_box(spark, write, rule):
    border = rule * rule.startswith("+")
    text = f"{border}| src | dst |\n{rule}{lines(RING, '| {} | {} |')}{border}"
    edges = ne.read_graph(spark, write(text)).edges.collect()
    assert set(map(frozenset, edges)) == set(map(frozenset, RING))


@pytest.mark.parametrize(
    "text",
    [
        lines(SPEND) + "\n0,15.75\n",  # a mean
        lines([(0, 189), *SPEND]),
        *embedded((lines([*SPEND, (-1, 189.01)]),), (lines([*SPEND, ("Yhteensä", 189)]),)),
    ],
)
def test_totals_without_a_word_for_them_are_no_user(spark, write, text):
    with pytest.warns(UserWarning, match="is a row of totals"):
        found = ne.read_outcomes(spark, write("user_id,spend\n" + text), ["spend"])
    assert sorted(map(tuple, found.collect())) == SPEND


@ON_EMBEDDED
def test_totals_in_a_typed_table(spark):
    frame = pd.DataFrame([*SPEND, (0, 189.0)], columns=["user_id", "spend"])
    assert sorted(map(tuple, ne.read_outcomes(spark, frame, ["spend"]).collect())) == SPEND


@ON_EMBEDDED
@pytest.mark.parametrize(
    "text",
    [
        lines(SPEND[::-1]) + "\n",
        lines(SPEND[::-1], "{},{}\n"),
        lines(SPEND[6:]) + "\n" + lines(SPEND[:6]),
    ],
)
def test_user_0_is_kept(spark, write, text):
    found = ne.read_outcomes(spark, write("user_id,spend\n" + text), ["spend"])
    assert sorted(map(tuple, found.collect())) == SPEND


@pytest.mark.parametrize(
    ("title", "one_way", "both_ways"),
    [("Type", "Directed", "Undirected"), *embedded(("directed", "true", "false"))],
)
def test_rows_without_a_direction_run_both_ways(spark, write, title, one_way, both_ways):
    text = f"Source,Target,{title},Weight\n1,2,{one_way},1\n2,3,{both_ways},2\n3,3,{both_ways},1\n"
    graph = ne.read_graph(spark, write(text), directed=True, weight="Weight")
    assert sorted(map(tuple, graph.edges.collect())) == [(1, 2, 1.0), (2, 3, 2.0), (3, 2, 2.0)]
    assert graph.counts.self_loops == 1
    assert ne.read_graph(spark, write(text), directed=True).counts.edges == 3


def test_a_uuid_in_two_letter_cases_is_one_node(loaded, write):
    a, b, c = UUIDS[:3]
    rows = [(a, b.upper()), (a.upper(), c), ("Ann", "ann")]
    assert loaded(write("src,dst\n" + lines(rows)))[0] == sorted(
        [(a, b.upper()), (a, c), ("Ann", "ann")]
    )


@pytest.mark.parametrize("spell", [str.lower, *embedded((str.upper,))])
def test_outcomes_find_their_uuids_in_either_letter_case(spark, write, spell):
    arms = [(spell(id), ("control", "treatment")[n % 2]) for n, id in enumerate(UUIDS)]
    spend = [(id if n % 3 else id.upper(), n % 2 * 5 + n // 2) for n, id in enumerate(UUIDS)]
    result = ne.analyze(
        write("distinct_id,spend\n" + lines(spend)),
        write("distinct_id,variant\n" + lines(arms), "arms.csv"),
        metric="spend",
        missing="zero",
    )
    assert result.estimates.first().estimate == pytest.approx(5)


@ON_EMBEDDED
def test_the_ids_of_clusters_are_never_respelled(spark, write):
    graph = ne.read_graph(spark, write("src,dst\n" + lines(pairwise(UUIDS))))
    rows = [(id.upper(), id.upper()) for id in UUIDS]
    path = write("id,cluster\n" + lines(rows), "clusters.csv")
    assert sorted(map(tuple, ne.read_clusters(spark, path).collect())) == sorted(rows)
    with pytest.raises(ne.InputError, match="same letter case"):
        ne.simulate(graph, str(path), replicates=2)


@ON_EMBEDDED
def test_a_graph_that_spells_some_assigned_uuids_otherwise_is_refused(spark, write):
    ids = [id if n % 3 else id.upper() for n, id in enumerate(UUIDS)]
    graph = ne.read_graph(spark, write("src,dst\n" + lines(pairwise(ids))))
    people = pd.DataFrame({"id": UUIDS, "arm": ["control", "treatment"] * 20, "y": range(40)})
    with pytest.raises(ne.InputError, match="same letter case"):
        ne.analyze(people, people, metric="y", edges=graph)
