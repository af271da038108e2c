"""Which reading options each format has a use for. Any other is refused, and not ignored."""

from collections.abc import Collection
from dataclasses import fields

from netexp_spark.io.options import ReadOptions
from netexp_spark.runtime.errors import InputError

RUN_TABLE, FRAME, TEXT_MATRIX, SHEET_MATRIX = "run table", "frame", "text matrix", "sheet matrix"

_CELLS = {"decimal", "exact_ids"}  # a typed table may hold numbers and labels as text too
_FILE = {"input_format"}
_TEXT = _FILE | {"encoding"}
_TOP = {"header", "skip_lines"}

# What a message calls each format, and the options that its reader follows.
_FORMATS: dict[str, tuple[str, set[str]]] = {
    "csv": ("delimited text", _TEXT | _TOP | _CELLS | {"sep", "ragged"}),
    "jsonl": ("JSON Lines", _TEXT | _CELLS),
    "konect": ("a KONECT network", _TEXT | _CELLS | {"skip_lines"}),
    "parquet": ("Parquet", _FILE | _CELLS),
    "orc": ("ORC", _FILE | _CELLS),
    "xlsx": ("a workbook", _FILE | _TOP | _CELLS | {"sheet", "ragged"}),
    "mtx": ("Matrix Market", _TEXT),
    "metis": ("a METIS graph", _TEXT | {"decimal"}),
    "pajek": ("a Pajek network", _TEXT | {"decimal"}),
    "gml": ("GML", _TEXT | {"decimal"}),
    "graphml": ("GraphML", _FILE | {"decimal"}),
    TEXT_MATRIX: ("a matrix in text", _TEXT | _TOP | {"sep", "decimal"}),
    SHEET_MATRIX: ("a matrix in a workbook", _FILE | _TOP | {"sheet", "decimal"}),
    RUN_TABLE: ("a table that netexp wrote", {"decimal"}),
    FRAME: ("not a file", _CELLS),
}
_DEFAULTS = {
    field.name: field.default
    for field in fields(ReadOptions)
    if field.name not in ("prefix", "skip_bad_rows")
}


class UnusedOptions(InputError):
    """A table's format has no use for some of the options, whose names are in `unused`."""

    unused: Collection[str] = ()


def require_use_for(options: ReadOptions, input_format: str, name: str) -> None:
    title, followed = _FORMATS[input_format]
    given = [option for option, default in _DEFAULTS.items() if getattr(options, option) != default]
    if unused := [option for option in given if option not in followed]:
        flag = options.flag(unused[0])
        flag = f"--no-{flag[2:]}" if getattr(options, unused[0]) is False else flag
        remedy = "Leave it out"
        if "input_format" in followed and options.input_format is None:
            remedy += f", or name the file's real format with {options.flag('input-format')}"
        error = UnusedOptions(f"{flag} has no use for {name}, which is {title}. {remedy}.")
        error.unused = unused
        raise error
