"""Arrays that have the same rows, held together in dataclasses and dictionaries.

They may be dense or sparse, and None stands for one that is absent.
"""

from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import csr_array, issparse, vstack

from netexp_spark.runtime.arrays import Ints

Rows = TypeVar("Rows")


def take_rows(held: Rows, rows: Ints) -> Rows:
    return _combine([held], lambda arrays: arrays[0][rows])


def stack_rows(parts: Sequence[Rows]) -> Rows:
    return _combine(parts, _stack)


def _stack(arrays: Sequence[Any]) -> Any:
    # Older SciPy stacks arrays into a matrix, for which `*` and `**` mean matrix products.
    return csr_array(vstack(arrays, "csr")) if issparse(arrays[0]) else np.concatenate(arrays)


def _combine(parts: Sequence[Rows], work: Callable[[Sequence[Any]], Any]) -> Rows:
    first: Any = parts[0]
    made: Any = None
    if is_dataclass(first) and not isinstance(first, type):
        names = [field.name for field in fields(first)]
        made = replace(first, **{n: _combine([getattr(p, n) for p in parts], work) for n in names})
    elif isinstance(first, dict):
        made = {name: _combine([part[name] for part in parts], work) for name in first}  # type: ignore[index]
    elif first is not None:
        made = work(parts)
    return made
