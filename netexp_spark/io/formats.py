"""Opening a table: find its files, recognise their format, and hand them to its reader."""

import os
import re
from dataclasses import replace
from typing import Any

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from netexp_spark.engine.files import FrameColumns, MismatchedParts, TypedColumns
from netexp_spark.engine.session import engine_of
from netexp_spark.graph.limits import MOST_NODES
from netexp_spark.io import saved_run
from netexp_spark.io.documents.document import Malformed, content_of, text_of
from netexp_spark.io.documents.matrix import matrix_kind, read_matrix
from netexp_spark.io.options import ReadOptions
from netexp_spark.io.source import Source, is_awkward, readable, store_for, suffix_of
from netexp_spark.io.spark_errors import as_input_error
from netexp_spark.io.table import Table
from netexp_spark.io.text import table as text
from netexp_spark.io.text.encoding import as_utf8, marked_encoding
from netexp_spark.io.text.layout import find_layout
from netexp_spark.io.text.sample import find_separator, rows_of
from netexp_spark.runtime.errors import InputError, root_cause

PathLike = str | os.PathLike[str]
CATALOG = "table:"

_BY_MAGIC = {b"PAR1": "parquet", b"PK\x03\x04": "xlsx"}
_BY_OPENING = {
    "mtx": r"%%?MatrixMarket",
    "konect": r"% *(sym|asym|bip)\b",
    "graphml": r"(<\?xml|<!--|<!DOCTYPE|<graphml)",
    "pajek": r"(%.*+\s*+)*+\*(?i:vertices|network)\b",
    "gml": r"((#|Creator\b|Version\b|comment\b).*+\s*+)*+graph\s*\[",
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


def open_table(spark: SparkSession, path: PathLike, options: ReadOptions, *, holds: str) -> Table:
    """`holds` is the table to take if the path is a run folder: `edges`, `clusters` and so on."""
    engine_of(spark)  # refuses a session that no engine serves
    name = os.fspath(path)
    if name.startswith(CATALOG):
        return _catalog_table(spark, name, options)
    with readable(name):
        store = store_for(name, lambda: spark)
        saved = saved_run.table_in(store, name, holds)
    if saved is not None:
        name = saved
        if saved.endswith(".csv"):
            options = replace(
                options, input_format="csv", sep=",", encoding="utf-8", header=True, exact_ids=True
            )
    source = Source.find(store, name)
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


def saved_run_of(spark: SparkSession, path: PathLike) -> tuple[str, dict[str, Any]] | None:
    """The run folder that a path is, or is a table of, and its summary."""
    name = os.fspath(path)
    if name.startswith(CATALOG):
        return None
    with readable(name):
        return saved_run.run_of(store_for(name, lambda: spark), name)


def _format_of(source: Source, options: ReadOptions) -> str:
    file = source.files[0]
    head = source.head(file, 16384)
    if head[:4] in _BY_MAGIC:
        return _BY_MAGIC[head[:4]]
    if head.startswith(b"ORC") and re.search(rb"[\0-\x08]", head[:64]):
        return "orc"
    encoding = options.encoding or marked_encoding(head)
    if head.startswith(b"\xd0\xcf\x11\xe0") or (encoding is None and b"\0" in head[:512]):
        raise InputError(
            f"{source.label(file)} is not text, nor another format that can be read. "
            "Unpack it if it is an archive, or save it as CSV, Parquet or xlsx."
        )
    opening = as_utf8(head, encoding or "latin-1").decode(errors="replace").lstrip("\ufeff \t\r\n")
    for input_format, pattern in _BY_OPENING.items():
        if re.match(pattern, opening.replace("\r", "\n")):
            return input_format
    return _BY_SUFFIX.get(suffix_of(file), "csv")


def _open(
    spark: SparkSession, source: Source, input_format: str, options: ReadOptions, holds: str
) -> Table:
    if input_format in ("parquet", "orc"):
        return _columnar(spark, source, input_format, options)
    if input_format == "xlsx" or (
        input_format in ("adjacency", "incidence") and suffix_of(source.files[0]) == ".xlsx"
    ):
        return _workbook(spark, source, options, holds)
    if input_format in ("mtx", "metis", "pajek", "gml", "graphml"):
        return _graph_document(spark, source, input_format, options)

    sample, encoding, sampled = text.sample_of(source, options)
    if input_format == "jsonl":
        return text.open_text(spark, source, options, text.json_layout(sample, sampled), encoding)
    if holds == "edges" and input_format != "konect":
        sep = options.sep or find_separator(sample, options.skip_lines, one_column=False)
        is_all = len(sample) < text.SAMPLE_BYTES // 8 or source.is_within(
            source.files[0], len(sample)
        )
        if kind := _matrix_kind(sample, sep, sampled, options, is_all=is_all):
            content = as_utf8(content_of(source, kind), encoding)
            return read_matrix(content, sep, kind, options).as_table(
                spark, source.name, kind, options
            )
    if input_format == "konect":
        options = replace(options, sep=" ", header=False, ragged=True)
    layout = find_layout(sample, sampled, options, one_column=holds in _MAY_BE_ONE_COLUMN)
    table = text.open_text(spark, source, options, layout, encoding)
    return _as_konect(spark, table, sample) if input_format == "konect" else table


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
    return _typed(name, FrameColumns(frame), "table", options)


def _columnar(
    spark: SparkSession, source: Source, input_format: str, options: ReadOptions
) -> Table:
    paths = [
        source.alias(spark, root) if is_awkward(root.name) else source.store.for_engine(root.path)
        for root in source.roots
    ]
    folders = {
        name
        for root in source.roots
        for file in source.files
        if file.path.startswith(f"{root.path}/")
        for name in file.path.removeprefix(root.path).split("/")[1:-1]
    }
    # Spark would skip the files in a subfolder that is not named KEY=VALUE.
    nested = bool(folders) and not any("=" in name for name in folders)
    with as_input_error(source.name):
        if not nested and not all("=" in name for name in folders):
            raise MismatchedParts
        try:
            stored = engine_of(spark).read_columns(paths, input_format, nested=nested)
        except AnalysisException as error:
            raise Malformed(root_cause(error)) from None
    return _typed(source.name, stored, input_format, options)


def _typed(name: str, stored: TypedColumns, input_format: str, options: ReadOptions) -> Table:
    return Table(
        name=name,
        options=options,
        stored=stored,
        columns=stored.names,
        detected={"format": input_format},
    )


def _workbook(spark: SparkSession, source: Source, options: ReadOptions, holds: str) -> Table:
    from netexp_spark.io.documents.workbook import sheet_as_text

    title, cells = sheet_as_text(content_of(source, "xlsx"), source.name, options)
    if holds == "edges" and (
        kind := _matrix_kind(cells, "\t", source.name, options, is_all=cells.count(b"\n") < 1000)
    ):
        return read_matrix(cells, "\t", kind, options).as_table(spark, source.name, kind, options)
    table = text.open_tab_separated(
        spark, source.name, cells, options, one_column=holds in _MAY_BE_ONE_COLUMN
    )
    return replace(
        table, detected={"format": "xlsx", "sheet": title, "header": table.detected["header"]}
    )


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


def _as_konect(spark: SparkSession, table: Table, sample: bytes) -> Table:
    """Its first comment says whether there are two sides, and its second may count their nodes."""
    two_sided = re.search(rb"\A\W*bip\b", sample) is not None
    counts = re.match(rb".*[\r\n]+% *\d+ +(\d+) +(\d+)\s", sample)
    sides = list(map(int, counts.groups()))[: 1 + two_sided] if counts else []
    if sum(sides) > MOST_NODES:
        raise Malformed(f"it declares {sum(sides):,} nodes, and the limit is {MOST_NODES:,}", 2)

    def declared() -> DataFrame:
        ranges = [
            spark.range(1, count + 1).withColumn("side", F.lit(side))
            for side, count in enumerate(sides)
        ]
        return ranges[0].union(ranges[1]) if two_sided else ranges[0]

    return replace(
        table,
        columns=["src", "dst", "weight", "time", *table.columns[4:]][: table.width],
        has_names=True,
        detected=table.detected | {"format": "konect"},
        two_sided=two_sided,
        declared=declared if sides else None,
    )
