"""Formats that number their nodes may also name them."""

from collections.abc import Sequence

from netexp_spark.runtime import progress


def choose_ids(numbers: list[str], labels: Sequence[str | None]) -> tuple[list[str], str]:
    """Take the labels as ids if every node has its own, or else the numbers. Also say which."""
    named = [label for label in labels if label]
    if named and len(set(named)) == len(numbers):
        return named, "labels"
    if named:
        progress.warn("Some nodes share a label or have none, so their numbers were used as ids.")
    return numbers, "numbers"
