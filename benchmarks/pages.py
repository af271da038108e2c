"""Writing measured tables into the docs, between a pair of marks."""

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
        ratio = f"{ours.seconds / peer.seconds:.2f} / {ours.compute / peer.compute:.2f}"
        lines.append((what, seconds(ours), beside, seconds(peer), ratio, f"{ours.peak_gb:.1f}"))
        print(*lines[-1], ours.stages, sep=" | ", file=sys.stderr, flush=True)
    return table(("What", "Seconds", "Beside", "Seconds", "Ratio", "Peak GB"), lines)


def seconds(run: Measured) -> str:
    return f"{figure(run.seconds)} / {figure(run.compute)}"


def fill(page: str, mark: str, text: str) -> None:
    print(text, end="\n\n", flush=True)
    path, (start, end) = DOCS / page, (f"<!-- {mark} -->", f"<!-- /{mark} -->")
    filled, found = re.subn(
        f"(?s){start}.*{end}", lambda _: f"{start}\n{text}\n{end}", path.read_text()
    )
    if found != 1:
        raise ValueError(f"{path} needs the marks {start} and {end}.")
    path.write_text(filled)


def read(mark: str) -> list[dict[str, str]]:
    """The rows of a table on the page of benchmarks."""
    text = (
        (DOCS / "benchmarks.md").read_text().partition(f"<!-- {mark} -->")[2].partition("<!--")[0]
    )
    lines = [[cell.strip() for cell in line.split("|")[1:-1]] for line in text.strip().splitlines()]
    return [dict(zip(lines[0], cells, strict=True)) for cells in lines[2:]]
