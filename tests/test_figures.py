"""The README's figures are those of the measured tables, and each table has one place."""

import re

import pytest

from benchmarks import pages
from benchmarks.__main__ import GENERATED, PUBLIC
from tests.support import ROOT

GROUPS = [group.__name__ for group in (*GENERATED, *PUBLIC)]
FRACTIONS = {4: "a quarter", 5: "a fifth", 6: "a sixth", 8: "an eighth", 10: "a tenth"}


def find_row(mark, *words, table=0):
    """The one row that has all these words."""
    rows = pages.read(mark, table)
    [row] = [row for row in rows if all(word in " | ".join(row.values()) for word in words)]
    return row


def numbers(cell):
    return [float(number) for number in re.findall(r"\d+(?:\.\d+)?", cell)]


def nearest_fraction(ratio):
    """In words, if one is within a hundredth."""
    parts = min(FRACTIONS, key=lambda parts: abs(1 / parts - ratio))
    return FRACTIONS[parts] if round(abs(1 / parts - ratio), 3) <= 0.01 else f"{ratio:.2f}"


def false_findings():
    rows = {row["Estimator"]: row["False findings"].split(" / ") for row in pages.read("launch", 3)}
    ours, theirs = rows["`corrected`"], rows["`linear`"]
    yield f"finds one in {ours[0]} of experiments, and {ours[1]} at worst"
    yield f"friends finds one in {theirs[0]}, and {theirs[1]} at worst"


def coverage():
    row = find_row("launch", "five public graphs")
    covered, _, cases = numbers(row["Range covers 90%"])
    yield f"at least 90% of the time in {covered:.0f} of {cases:.0f} simulated cases"
    covered, _, cases = numbers(row["Interval covers 90%"])
    yield f"interval does so in {covered:.0f} of {cases:.0f}."
    small, *_, large = pages.read("closing")
    first, last = (numbers(row["Interval"])[0] for row in (small, large))
    yield f"from {first} of the effect at {small['Nodes']} nodes to {last} at {large['Nodes']}"


def running_experiments():
    rows = [row for row in pages.read("life_cycle") if row["Setting"] != "Plain"]
    most_false = max(numbers(row["False findings"])[1] for row in rows)
    least_covered = min(numbers(row["Range covers"])[1] for row in rows)
    yield f"stay under {int(most_false) + 1}% and the range covers at least {int(least_covered)}%"


def distrust():
    row = find_row("trust", "**All**")
    [rate] = numbers(row["Distrusted"])
    yield f"distrust {rate:.1f}% of sound experiments, of {row['Experiments']} that"


def leakage():
    row = find_row("leakage", "Geometric mean")
    [ours], [distributed] = numbers(row["netexp"]), numbers(row["Distributed"])
    yield f"leave {1 - ours:.0%} fewer"
    yield f"or {distributed - 1:.0%} more when the work is distributed"
    row = find_row("errors", "`difference`")
    ours, nets, nomas, nodes = (
        numbers(row[name])[0] for name in ("Multilevel", "ε-net", "NoMAS", "Node by node")
    )
    yield f"to {ours:.2f}, from {nets:.2f} with ε-nets, {nomas:.2f} with NoMAS and {nodes:.2f} node"
    [effect] = re.findall(r"true effect of (\d+)", pages.find_page("errors").read_text())
    yield f"for a true effect of {effect}."


def beside_the_paper():
    paper, *clusterings = (row for row in pages.read("mse") if row["MSE"] != "node by node")
    graphs = list(paper)[1:]
    gain = min(1 - float(row[g]) / numbers(paper[g])[0] for row in clusterings for g in graphs)
    fraction = next((words for parts, words in FRACTIONS.items() if 1 / parts <= gain), None)
    yield f"at least {fraction} below the paper's best"


def marketplaces():
    ours = find_row("marketplaces", "MovieLens", "leiden")
    by_item = find_row("marketplaces", "MovieLens", "item by item")
    ratios = [numbers(ours[world])[0] / numbers(by_item[world])[0] for world in list(ours)[2:]]
    yield f"has {min(ratios):.2f} to {max(ratios):.2f} of the error"


def speed():
    def ratio(mark, words):
        return numbers(find_row(mark, words)["Ratio"])[0]

    [cores] = re.findall(r"Measured on (\d+) ", pages.find_page("machine").read_text())
    [millions] = re.findall(r"On (\d+)M edges in Parquet", pages.find_page("fastest").read_text())
    yield f"On {'two' if cores == '2' else cores} cores and {millions} million edges"
    yield f"takes {ratio('partitioners', 'own format'):.1f} times as long as KaMinPar reading its"
    yield f"takes {ratio('partitioners', 'KaMinPar from Parquet'):.1f} times KaMinPar's time"
    yield f"and {nearest_fraction(ratio('partitioners', 'Mt-KaHyPar'))} of Mt-KaHyPar's"
    yield f"takes {nearest_fraction(ratio('egonets', 'Reading 10M'))} of the time of SQL joins"


CLAIMS = [
    *(false_findings, coverage, running_experiments, distrust),
    *(leakage, beside_the_paper, marketplaces, speed),
]


@pytest.fixture
def stated():
    """The README's section of figures, on one line and without its links."""
    section = (ROOT / "README.md").read_text().partition("## Figures\n")[2].partition("\n## ")[0]
    return " ".join(re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", section).split())


@pytest.mark.parametrize("claim", CLAIMS)
def test_the_readme_says_what_the_tables_do(stated, claim):
    for phrase in claim():
        assert phrase in stated


def test_the_readme_has_no_other_number(stated):
    for phrase in (phrase for claim in CLAIMS for phrase in claim()):
        stated = stated.replace(phrase, "")
    assert re.findall(r"\S*\d\S*", stated) == []


def test_each_table_has_one_place_and_something_that_writes_it():
    text = "".join(page.read_text() for page in pages.DOCS.glob("*.md"))
    others = ["machine", "billion", "cut", "mse", "wrong-model"]  # the last three are the paper's
    for start in ("", "/"):
        assert sorted(re.findall(rf"<!-- {start}([\w-]+) -->", text)) == sorted(GROUPS + others)


def test_the_page_of_benchmarks_lists_every_group():
    rows = re.findall(r"(?m)^\|.*\|(.*)\|$", (pages.DOCS / "benchmarks.md").read_text())
    assert sorted(re.findall(r"`(\w+)`", "".join(rows))) == sorted(GROUPS)


def test_a_table_is_rewritten_on_whichever_page_has_its_marks(write, tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "DOCS", tmp_path)
    marked = "Before\n<!-- {0} -->\n{1}\n<!-- /{0} -->\nAfter\n".format
    page, other = write(marked("speed", "old"), "a.md"), write(marked("speed_2", "old"), "b.md")
    pages.fill("speed", table := pages.table(("Job", "Seconds"), [("stats", r"3 \*")]))
    assert page.read_text() == marked("speed", table)
    assert other.read_text() == marked("speed_2", "old")
    assert pages.read("speed") == [{"Job": "stats", "Seconds": r"3 \*"}]
    write(marked("speed", "again"), "c.md")
    for mark in ("speed", "missing"):
        with pytest.raises(ValueError, match="need one pair"):
            pages.fill(mark, table)
