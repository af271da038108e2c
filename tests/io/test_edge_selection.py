"""Choosing the rows, columns and nodes of an edge list."""

import pytest

import netexp_spark as ne
from tests.support import edges_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_where_sees_columns_with_their_natural_types(loaded, write):
    path = write(
        "src;dst;Rating;the day;land\n1;2;4,5;2026-01-02;NA\n2;3;10;2026-02-01;SE\n3;4;;;SE\n"
    )
    assert loaded(path, where="rating > 4 and `the day` < '2026-02-01' and land = 'NA'")[0] == [
        (1, 2)
    ]
    assert loaded(path, where="rating is null or src = 2")[0] == [(2, 3), (3, 4)]
    with pytest.raises(ne.InputError, match=r"^--where.*name `ratng` cannot be resolved"):
        loaded(path, where="ratng > 4")
    for where in (
        "rating >",
        "rating",
        "land > 4",
        "rand() < 0.5",
        "1 = 1; drop table x",
        "status = 0",
    ):
        with pytest.raises(ne.InputError, match=r"^(This needs Spark, as )?--where"):
            loaded(path, where=where)


def test_choosing_columns(spark, write):
    path = write("When,Who,`Whom.x`,Times\nx,ann,bob,2\n")
    assert list(ne.read_graph(spark, path, src="who", dst=3, weight="TIMES").edges.first()) == [
        "ann",
        "bob",
        2,
    ]
    for columns, message in [
        ({"src": "Whn"}, "no column 'Whn' for --src.*Did you mean 'When'"),
        ({"dst": 5}, "no column '5'"),
        ({"src": 1, "dst": "When"}, "same column"),
    ]:
        with pytest.raises(ne.InputError, match=message):
            ne.read_graph(spark, path, **columns)


def test_columns_that_describe_an_edge_are_not_taken_for_its_ends(spark, write):
    assert edges_of(ne.read_graph(spark, write("date,p,q\n2026-01-01,1,2\n"))) == {
        frozenset((1, 2))
    }


def test_a_weight_inside_networkx_attributes(spark, write):
    graph = ne.read_graph(spark, write("1 2 {'kind': 'a b', 'weight': 2.5}\n"), weight="weight")
    assert list(graph.edges.first()) == [1, 2, 2.5]


def test_integer_ids_match_the_same_ids_in_a_list_of_text(spark, write):
    with pytest.warns(UserWarning, match="1 of the nodes in .* are not in the list of nodes"):
        graph = ne.read_graph(
            spark, write("1,2\n2,7\n"), nodes=write("id\n1\n2\n007\nann\n", "nodes.csv")
        )
    assert (graph.counts.nodes, graph.counts.isolated) == (5, 2)
    assert edges_of(graph) == {frozenset("12"), frozenset("27")}
