"""Opening a table: find its files, recognise their format, and hand them to its reader."""

import os
import re
from dataclasses import replace
from typing import Any

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession

from netexp_spark.engine.files import FrameColumns
from netexp_spark.engine.foreign import as_frame, index_names
from netexp_spark.engine.session import engine_of
from netexp_spark.io import saved_run
from netexp_spark.io.documents.document import Malformed, content_of, text_of
from netexp_spark.io.documents.matrix import matrix_kind, read_matrix
from netexp_spark.io.format_options import (
    FRAME,
    RUN_TABLE,
    SHEET_MATRIX,
    TEXT_MATRIX,
    require_use_for,
)
from netexp_spark.io.konect import as_konect
from netexp_spark.io.options import ReadOptions
from netexp_spark.io.source import Readable, Source, explain_os_errors, store_for, suffix_of
from netexp_spark.io.table import Table
from netexp_spark.io.text import table as text
from netexp_spark.io.text.encoding import encoding_of, is_wide
from netexp_spark.io.text.layout import find_layout
from netexp_spark.io.text.sample import find_separator, rows_of
from netexp_spark.runtime.errors import InputError, root_cause

CATALOG = "table:"

_BY_MAGIC = {b"PAR1": "parquet", b"PK\x03\x04": "xlsx"}
_BY_OPENING = {
    "mtx": r"%%?MatrixMarket",
    "konect": r"% *(sym|asym|bip)\b",
    "graphml": r"(<\?xml|<!--|<!DOCTYPE|<graphml)",
    "pajek": r"(%.*\n\s*)*\*(?i:vertices|network)\b",
    "gml": r"((#|Creator\b|Version\b|comment\b).*\n\s*)*graph\s*\[",
    "jsonl": r'\[?\s*\{\s*"',
}
_BY_SUFFIX = {
    ".graph": "metis",
    ".metis": "metis",
    ".gml": "gml",
    ".graphml": "graphml",
    ".orc": "orc",
    ".parquet": "parquet",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
}
_MAY_BE_ONE_COLUMN = ("nodes", "degrees", "sizes")
_GRAPH_FORMATS = ("mtx", "metis", "pajek", "gml", "graphml", "adjacency", "incidence")


def open_table(spark: SparkSession, path: Readable, options: ReadOptions, *, holds: str) -> Table:
    """Open a table in any format, without reading its rows yet.

    `holds` says what the caller expects in it: `edges`, `clusters` and so on. If the path is a run
    folder, that is the table which is taken from it.
    """
    engine_of(spark)  # refuses a session that no engine serves
    if not isinstance(path, str | os.PathLike):
        frame = as_frame(path, f"the table of {holds}", spark)
        table = _frame_table(f"The table of {holds}", frame, "frame", options)
        return replace(table, index_columns=list(map(frame.columns.index, index_names(path))))
    name = os.fspath(path)
    if name.startswith(CATALOG):
        return _catalog_table(spark, name, options)
    with explain_os_errors(name):
        store = store_for(name, lambda: spark)
        saved = saved_run.table_in(store, name, holds)
    if saved is not None:
        if saved.rstrip("/").endswith((".csv", ".parquet")):
            require_use_for(options, RUN_TABLE, name)
        name, options = saved, options.with_values(exact_ids=True)
        if saved.endswith(".csv"):
            options = options.with_values(
                input_format="csv", sep=",", encoding="utf-8", header=True
            )
    source = Source.find(store, name)
    if saved is not None:
        with explain_os_errors(name):
            saved_run.require_whole(store, name)  # another run may have begun to replace it
    input_format = options.input_format or _format_of(source, options)
    if input_format in _GRAPH_FORMATS and holds != "edges":
        raise InputError(
            f"{name} is a graph in {input_format} format, not a table of {holds}. Check the path."
        )
    try:
        return _open(spark, source, input_format, options, holds)
    except Malformed as error:
        place = f"{name}, line {error.line}" if error.line else name
        raise InputError(
            f"{place}: not valid as {input_format}: {error}. "
            f"Mend it, or name its real format with {options.flag('input-format')}."
        ) from None


def saved_run_of(spark: SparkSession, path: Readable) -> tuple[str, dict[str, Any]] | None:
    """Return the run folder and its summary, if the path is a run folder or a table in one."""
    if not isinstance(path, str | os.PathLike) or (name := os.fspath(path)).startswith(CATALOG):
        return None
    with explain_os_errors(name):
        return saved_run.run_of(store_for(name, lambda: spark), name)


def _format_of(source: Source, options: ReadOptions) -> str:
    """Detect the format from the first file's content, or failing that from its suffix."""
    file = source.files[0]
    head = source.head(file, 16384)
    if head[:4] in _BY_MAGIC:
        return _BY_MAGIC[head[:4]]
    if head.startswith(b"ORC") and re.search(rb"[\0-\x08]", head[:64]):
        return "orc"
    encoding = encoding_of(head, options)
    if head.startswith(b"\xd0\xcf\x11\xe0") or (not is_wide(encoding) and b"\0" in head[:512]):
        raise InputError(
            f"{source.label(file)} is not text, nor another format that can be read. "
            "Unpack it if it is an archive, or save it as CSV, Parquet or xlsx. "
            f"If it is text, name its encoding with {options.flag('encoding')}."
        )
    opening = head.decode(encoding, "replace").lstrip("\ufeff \t\r\n")
    for input_format, pattern in _BY_OPENING.items():
        if re.match(pattern, opening.replace("\r", "\n")):
            return input_format
    return _BY_SUFFIX.get(suffix_of(file), "csv")


def _open(
    spark: SparkSession, source: Source, input_format: str, options: ReadOptions, holds: str
) -> Table:
    """Hand the files to the reader for their format. Delimited text may turn out to be a matrix."""
    is_matrix = input_format in ("adjacency", "incidence")
    is_workbook = input_format == "xlsx" or (is_matrix and suffix_of(source.files[0]) == ".xlsx")
    container = "xlsx" if is_workbook else TEXT_MATRIX if is_matrix else input_format
    require_use_for(options, container, source.name)
    if input_format in ("parquet", "orc"):
        from netexp_spark.io.lake.columnar import open_columnar

        return open_columnar(spark, source, input_format, options)
    if is_workbook:
        return _workbook(spark, source, options, holds)
    if input_format in ("mtx", "metis", "pajek", "gml", "graphml"):
        return _graph_document(spark, source, input_format, options)

    sample, encoding, sampled = text.sample_of(source, options)
    if input_format == "jsonl":
        return text.open_text(spark, source, options, text.json_layout(sample, sampled), encoding)
    if holds == "edges" and input_format != "konect" and not source.parts.keys:
        sep = options.sep or find_separator(sample, options.skip_lines, one_column=False)
        is_all = len(sample) < text.SAMPLE_BYTES // 8 or source.is_within(
            source.files[0], len(sample)
        )
        if kind := _matrix_kind(sample, sep, sampled, options, is_all=is_all):
            require_use_for(options, TEXT_MATRIX, source.name)
            content = text_of(content_of(source, kind), source.name, options).encode()
            return read_matrix(content, sep, kind, options).as_table(
                spark, source.name, kind, options
            )
    if input_format == "konect":
        options = options.with_values(sep=" ", header=False, ragged=True)
    layout = find_layout(sample, sampled, options, one_column=holds in _MAY_BE_ONE_COLUMN)
    table = text.open_text(spark, source, options, layout, encoding)
    return as_konect(spark, table, sample) if input_format == "konect" else table


def _matrix_kind(
    sample: bytes, sep: str, name: str, options: ReadOptions, *, is_all: bool
) -> str | None:
    if options.input_format in ("adjacency", "incidence"):
        return options.input_format
    if options.input_format == "csv":
        return None
    return matrix_kind(rows_of(sample, sep, options.skip_lines), name, options, is_all=is_all)


def _catalog_table(spark: SparkSession, name: str, options: ReadOptions) -> Table:
    try:
        frame = engine_of(spark).read_catalog(name.removeprefix(CATALOG))
    except AnalysisException as error:
        raise InputError(
            f"{name} cannot be read: {root_cause(error).split('. ')[0]}. Check the name, and "
            "that the session has your catalog, such as with --conf "
            "spark.sql.catalogImplementation=hive."
        ) from None
    return _frame_table(name, frame, "table", options)


def _frame_table(name: str, frame: DataFrame, kind: str, options: ReadOptions) -> Table:
    require_use_for(options, FRAME, name)
    return Table(
        name=name,
        options=options,
        stored=FrameColumns(frame),
        columns=frame.columns,
        detected={"format": kind},
    )


def _workbook(spark: SparkSession, source: Source, options: ReadOptions, holds: str) -> Table:
    from netexp_spark.io.documents.workbook import sheet_as_text

    title, cells, cautions = sheet_as_text(content_of(source, "xlsx"), source.name, options)
    if holds == "edges" and (
        kind := _matrix_kind(cells, "\t", source.name, options, is_all=cells.count(b"\n") < 1000)
    ):
        require_use_for(options, SHEET_MATRIX, source.name)
        if cautions:  # such a cell would pass for a pair without an edge
            raise InputError(
                f"The matrix in {source.name} has formulas that were never calculated. "
                "Open it in a spreadsheet program, and save it again."
            )
        return read_matrix(cells, "\t", kind, options).as_table(spark, source.name, kind, options)
    table = text.open_tab_separated(
        spark, source.name, cells, options, one_column=holds in _MAY_BE_ONE_COLUMN
    )
    detected = {"format": "xlsx", "sheet": title, "header": table.detected["header"]}
    return replace(table, detected=detected, cautions=cautions)


def _graph_document(
    spark: SparkSession, source: Source, input_format: str, options: ReadOptions
) -> Table:
    from netexp_spark.io.documents import markup, matrix_market, metis, pajek

    content = content_of(source, input_format)
    readers = {
        "mtx": matrix_market.read_matrix_market,
        "metis": metis.read_metis,
        "pajek": pajek.read_pajek,
        "gml": markup.read_gml,
    }
    if input_format == "graphml":  # XML declares its own encoding
        document = markup.read_graphml(content)
    else:
        document = readers[input_format](text_of(content, source.name, options))
    return document.as_table(spark, source.name, input_format, options)
