"""Tables that are worked out from the measured ones, and so cannot disagree with them."""

import os

from benchmarks.pages import read, table

# What it compares, and where the ratio is: the section, its table, and the row and column.
_HEADLINES = (
    (
        "`cluster`'s leakage over the better of KaMinPar's and Mt-KaHyPar's, on public graphs",
        "multilevel-beside-its-peers",
        "leakage",
        "Geometric mean",
        "netexp",
    ),
    (
        "`cluster`'s time over KaMinPar's, embedded",
        "beside-the-fastest-tools",
        "fastest",
        "KaMinPar",
        "Ratio",
    ),
    (
        "`design`'s time over `cluster`'s, embedded",
        "beside-the-fastest-tools",
        "fastest",
        "`design`",
        "Ratio",
    ),
    (
        "`stats`' time over NetworKit's, embedded",
        "beside-the-fastest-tools",
        "fastest",
        "`stats`",
        "Ratio",
    ),
    (
        "ABCD's time over that of NetworKit's LFR, embedded",
        "beside-the-fastest-tools",
        "fastest",
        "`generate abcd`",
        "Ratio",
    ),
    ("Reading CSV on Spark, over Spark's own time", "reading", "reading", "from CSV", "Ratio"),
    (
        "Ego-nets on Spark, over the time of SQL joins",
        "ego-nets-and-triangles",
        "egonets",
        "Reading 10M",
        "Ratio",
    ),
    (
        "10,000 FDSM samples on one core, over the time of 100 of SciPy's products",
        "fdsm",
        "fdsm",
        "SciPy",
        "Ratio",
    ),
    (
        "Counting triangles, at 100M edges over 10M",
        "growth",
        "scale",
        "Counting triangles",
        "100M over 10M",
    ),
    (
        "The driver's memory in `cluster`, at 10M nodes over 1M",
        "the-driver",
        "driver",
        "`cluster`, the driver",
        "Ratio",
    ),
    (
        "The same without the libraries' code",
        "the-driver",
        "driver",
        "`cluster`, MB without",
        "Ratio",
    ),
    (
        "The driver's memory in `analyze --edges`, at 10M nodes over 1M",
        "the-driver",
        "driver",
        "`analyze --edges`, the driver",
        "Ratio",
    ),
)


def headlines() -> str:
    rows = []
    for what, section, mark, words, column in _HEADLINES:
        cell = next((own[column] for own in read(mark) if words in "|".join(own.values())), "–")
        rows.append((f"[{what}](#{section})", cell.strip("*").partition(" / ")[0]))
    return table(("What", "Ratio"), rows)


def billion() -> str:
    """A billion nodes and 50 billion edges, from the cost of 100 million edges on this machine."""
    rows = []
    for own in read("scale")[:5]:
        job, sent = own["Seconds"], float(own["Bytes shuffled for an edge"])
        factor = 110.0 if job == "`assign`" else 500.0
        if job == "Counting triangles":
            factor *= float(read("copies")[-1]["Bytes for an edge"]) / sent
        hours = (os.cpu_count() or 1) * float(own["100M"].replace(",", "")) * factor / 3600
        rows.append((job, *(f"{float(f'{n:.2g}'):g}" for n in (hours, sent * factor / 1e4))))
    return table(("Job", "Core-hours", "Shuffled, TB"), rows)
