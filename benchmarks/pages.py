"""Writing measured tables into the docs, between a pair of marks on whichever page has them."""

import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from benchmarks.measure import Measured
from netexp_spark.report.page import figure

Comparison = tuple[str, Measured, str, Measured]  # ours and its name, and the peer and its name

DOCS = Path(__file__).parent.parent / "docs"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def speeds(rows: Iterable[Comparison]) -> str:
    lines = []
    for what, ours, beside, peer in rows:
        times = seconds(ours), beside, seconds(peer), time_ratio(ours, peer)
        lines.append((what, *times, f"{ours.peak_gb:.1f}"))
        print(*lines[-1], ours.stages, sep=" | ", file=sys.stderr, flush=True)
    return table(("What", "Seconds", "Beside", "Seconds", "Ratio", "Peak GB"), lines)


def seconds(run: Measured) -> str:
    return f"{figure(run.seconds)} / {figure(run.compute)}"


def time_ratio(ours: Measured, peer: Measured) -> str:
    return f"{ours.seconds / peer.seconds:.2f} / {ours.compute / peer.compute:.2f}"


def find_page(mark: str) -> Path:
    found = [page for page in DOCS.glob("*.md") for _ in _between(mark).finditer(page.read_text())]
    if len(found) != 1:
        raise ValueError(f"The docs need one pair of <!-- {mark} --> and <!-- /{mark} -->.")
    return found[0]


def fill(mark: str, text: str) -> None:
    print(text, end="\n\n", flush=True)
    page, marked = find_page(mark), f"<!-- {mark} -->\n{text}\n<!-- /{mark} -->"
    page.write_text(_between(mark).sub(lambda _: marked, page.read_text()))


def read(mark: str, number: int = 0) -> list[dict[str, str]]:
    """The rows of one of the tables between a pair of marks, counted from 0."""
    [text] = _between(mark).findall(find_page(mark).read_text())
    tables = [part for part in text.strip().split("\n\n") if part.startswith("|")]
    header, _, *rows = (
        [cell.strip() for cell in line.split("|")[1:-1]] for line in tables[number].splitlines()
    )
    return [dict(zip(header, cells, strict=True)) for cells in rows]


def _between(mark: str) -> re.Pattern[str]:
    return re.compile(f"(?s)<!-- {mark} -->(.*?)<!-- /{mark} -->")
