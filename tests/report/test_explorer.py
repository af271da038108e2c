"""The explorer, used with a mouse and keyboard in a real browser."""

import networkx as nx
import pytest

from netexp_spark.egonet import excerpt
from tests.support import FRIENDS, HOSTILE, ON_EMBEDDED

# Pages are made from rows, which other tests hold equal on both engines.
pytestmark = ON_EMBEDDED

ANN, BOB = f"ann{HOSTILE}", "bob"


@pytest.fixture
def two_egos(write):
    """Ann knows the cliques a and b. Bob knows Ann and the clique b. Only Ann and b0 know `far`."""
    graph = nx.Graph([(ANN, BOB), (ANN, "far"), ("b0", "far")])
    for clique, knowers in (("a", [ANN]), ("b", [ANN, BOB])):
        members = [f"{clique}{number}" for number in range(5)]
        graph.add_edges_from(nx.complete_graph([*members, *knowers]).edges)
    graph.add_edge(BOB, "bobs own")
    return write("src,dst\n" + "".join(f"{u},{v}\n" for u, v in graph.edges))


def shown(page, test="true"):
    return set(page.evaluate(f"explorer.view.nodes.filter((n) => {test}).map((n) => n.id)"))


def place_of(page, node):
    page.locator("canvas").scroll_into_view_if_needed()
    page.wait_for_selector("canvas[data-resting]")
    script = "(id) => explorer.drawing.placeOf(explorer.view.nodes.find((n) => n.id === id))"
    (x, y), box = page.evaluate(script, node), page.locator("canvas").bounding_box()
    return box["x"] + x, box["y"] + y


def press(page, button, node):
    page.fill("#search", node)
    page.click(button)


def test_searching_combining_removing_and_undoing(netexp, opened, two_egos):
    a, b = ({f"{clique}{number}" for number in range(5)} for clique in "ab")
    with opened(netexp("egonets", two_egos, "--communities"), scripts=6) as page:
        press(page, "#show", "nobody")
        assert "no node “nobody”" in page.inner_text("#notice")
        press(page, "#show", ANN)
        assert shown(page) == {ANN, BOB, "far"} | a | b
        assert page.inner_text("#status").startswith("12 friends in 2 circles, with 26 edges")
        assert page.inner_text("#egos") == ANN
        colours = page.evaluate(
            "Object.fromEntries(explorer.view.nodes.map((n) => [n.id, nodeColour(n)]))"
        )
        assert colours["a0"] == colours["a4"] != colours["b0"] == colours["b4"]

        press(page, "#add", BOB)
        assert shown(page) == {ANN, BOB, "far", "bobs own"} | a | b
        page.check("[value=intersection]")
        assert shown(page) == {ANN, BOB} | b
        page.click("#undo")

        press(page, "#remove", ANN)
        assert (shown(page, "n.isRemoved"), shown(page, "n.isCutOff")) == ({ANN}, a)
        page.mouse.click(*place_of(page, "b0"))
        assert shown(page, "n.isCutOff") == a | {"far"}
        assert "in 3 pieces" in page.inner_text("#status")
        page.click("#undo")
        page.click("#undo")
        assert not shown(page, "n.isRemoved || n.isCutOff")

        x, y = place_of(page, "a1")
        page.mouse.move(x, y)
        assert page.inner_text("#tip").startswith("a1\n5 friends here")
        page.mouse.down()
        page.mouse.move(x + 30, y - 20, steps=3)
        page.mouse.up()
        assert place_of(page, "a1") == pytest.approx((x + 30, y - 20), abs=2)
        scale = page.evaluate("explorer.drawing.viewport.scale")
        page.mouse.wheel(0, -300)
        page.wait_for_selector("canvas:not([data-resting])")
        assert page.evaluate("explorer.drawing.viewport.scale") > scale


def test_a_large_graphs_page_says_that_it_holds_a_sample(netexp, opened, monkeypatch):
    monkeypatch.setattr(excerpt, "MOST_EDGES", 10_000)
    with opened(netexp("egonets", FRIENDS), scripts=6) as page:
        assert "a random sample of 200 of the 4,000" in page.inner_text("#holds")
        assert page.evaluate("explorer.nets.circles.size") == 200


def test_facebooks_largest_ego_net_comes_to_rest(netexp, opened, data):
    with opened(netexp("egonets", data / "graphs/facebook.txt", "--egos", 107), scripts=6) as page:
        page.wait_for_selector("canvas[data-resting]")
        assert page.inner_text("#status").startswith("1,045 friends")
        assert "26,750 edges among them" in page.inner_text("#status")
