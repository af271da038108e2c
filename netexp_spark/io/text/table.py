"""Text files as tables: the engine reads and splits the files, and `parse` splits their lines."""

import json
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pyarrow as pa
from pyspark.sql import DataFrame, Row, SparkSession
from pyspark.sql import functions as F

from netexp_spark.engine.base import Engine
from netexp_spark.engine.files import Lines, ShardLines, text_batch
from netexp_spark.engine.session import engine_of
from netexp_spark.engine.shards import Shards
from netexp_spark.io import limits
from netexp_spark.io.options import SEPARATOR_NAMES, ReadOptions
from netexp_spark.io.source import Source
from netexp_spark.io.spark_errors import explain_engine_errors
from netexp_spark.io.status import Status
from netexp_spark.io.table import Table, without_gaps
from netexp_spark.io.text.encoding import as_utf8, encoding_of, encoding_remedy, is_wide
from netexp_spark.io.text.json_lines import list_keys, parse_objects
from netexp_spark.io.text.layout import TextLayout, find_layout
from netexp_spark.io.text.parse import PLACE_SCHEMA, parse
from netexp_spark.io.text.sample import rows_of
from netexp_spark.io.text.tokens import UNDECODABLE_MARK, WHOLE_LINE
from netexp_spark.io.values import TIME
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.store import Entry, local_path

SAMPLE_BYTES = limits.MIB // 4


@dataclass(kw_only=True)
class TextTable(Table):
    """A table in delimited text or JSON Lines."""

    engine: Engine
    lines: Lines
    layout: TextLayout
    encoding: str
    is_whole: bool  # each file is read as one piece of text, and not line by line
    source: Source | None = None
    paths: dict[str, Entry] | None = None
    is_text: bool = True

    @property
    def width(self) -> int:
        return self.layout.width

    def rows(self, wanted: Sequence[int]) -> DataFrame:
        rows = self._parse([index for index in wanted if index < self.own_width])
        in_folders = {f"c{at}": self.columns[at] for at in wanted if at >= self.own_width}
        if not in_folders:
            return rows
        assert self.source is not None and self.paths is not None
        entries = {local_path(path): file for path, file in self.paths.items()}
        files = {number: entries[path] for number, path in self._path_of.items()}
        return self.source.parts.with_partition_columns(rows, files, in_folders)

    def parse_in_shards(self, wanted: Sequence[int]) -> Shards[pa.RecordBatch]:
        """The rows of delimited text as `parse` gives them, without making a frame."""
        layout, encoding = replace(self.layout, sample=self.layout.sample[:1]), self.encoding
        return self.lines.batches.map_parts(
            lambda _, batches: parse(batches, layout, encoding, wanted)
        )

    def _parse(self, wanted: Sequence[int]) -> DataFrame:
        """Parse the wanted columns. Any past the last field are keys in a NetworkX dictionary."""
        layout, encoding = replace(self.layout, sample=self.layout.sample[:1]), self.encoding
        if layout.sep == WHOLE_LINE:
            keys = {f"c{index}": self.columns[index] for index in wanted}
            return self.lines.parse_rows(
                lambda batches: parse_objects(parse(batches, layout, encoding, [0]), keys),
                PLACE_SCHEMA + "".join(f", {name} string" for name in keys),
            )
        last = self.layout.width - 1
        parsed = sorted({min(index, last) for index in wanted})
        schema = PLACE_SCHEMA + "".join(f", i{index} long, c{index} string" for index in parsed)
        rows = self.lines.parse_rows(
            lambda batches: parse(batches, layout, encoding, parsed), schema
        )
        for index in (index for index in wanted if index > last):  # keys of a NetworkX dictionary
            value = rf"""['"]{self.columns[index]}['"]: *(?:np\.\w+\()?['"]?([^,'"}})]*)"""
            rows = rows.withColumn(f"c{index}", F.regexp_extract(f"c{last}", value, 1))
        return rows

    def holds_times(self, at: int) -> bool:
        values = [value for row in self.layout.sample for value in row.fields[at : at + 1] if value]
        return bool(values) and all(re.match(TIME, value) for value in values)

    def first_values(self, columns: Sequence[int]) -> dict[int, list[str]]:
        """The sample serves for the fields of delimited text, so that no file is parsed."""
        sampled = [at for at in columns if at < self.width and self.layout.sample]
        rest = [at for at in columns if at not in sampled]
        found = super().first_values(rest) if rest else {}
        for at in sampled:
            found[at] = without_gaps(
                v for row in self.layout.sample for v in row.fields[at : at + 1]
            )
        return dict(sorted(found.items()))

    def first(self, rows: DataFrame) -> Row:
        if self.paths and len(self.paths) > 1:
            files = (file for (file,) in rows.select("file").distinct().collect())
            rows = rows.where(F.col("file") == min(files, key=self._path_of.__getitem__))
        return rows.orderBy("split", "line").limit(1).collect()[0]

    @cached_property
    def _path_of(self) -> dict[int, str]:
        return self.lines.paths()

    def locate(self, row: Row) -> str:
        if self.source is None or self.paths is None:
            return f"{self.name}, row {row.line + 1}"
        earlier = self.lines.count_before(row.file, row.split) if row.split else 0
        name = self.source.label(self.source.files[0])
        if len(self.paths) > 1:
            name = self._path_of[row.file]
        return f"{name}, line {earlier + row.line + 1}"

    def reopen(self, faults: Collection[Status]) -> "TextTable | None":
        """Read whole files after an open quote: a quoted line break may lie just at a split."""
        if self.source is None or self.paths is None or self.is_whole:
            return None
        if Status.TOO_LONG in faults or Status.UNDECODABLE in faults:
            return None
        if Status.OPEN_QUOTE in faults and all(
            self.source.is_within(file, limits.WHOLE_TEXT_BYTES) for file in self.source.files
        ):
            lines = self.engine.read_lines(list(self.paths), whole=True)
            return replace(self, lines=lines, is_whole=True)
        return None


def sample_of(source: Source, options: ReadOptions) -> tuple[bytes, str, str]:
    """The first whole lines in UTF-8, the encoding, and the name of the file that they are from."""
    file = next(
        (f for f in source.files[:50] if len(source.head(f, 4096).splitlines()) > 1),
        source.files[0],
    )
    name, size = source.label(file), SAMPLE_BYTES
    head = source.head(file, size)
    if len(head) == size and max(head.count(b"\n"), head.count(b"\r")) < 100:
        head = source.head(file, size := 8 * limits.LINE_BYTES)
    is_cut = len(head) == size
    encoding = encoding_of(head, options)
    text = as_utf8(head, encoding)
    lines = text.splitlines()
    # The sample may end inside a character, which a few more bytes would complete.
    if UNDECODABLE_MARK in text and (
        not is_cut or as_utf8(source.head(file, size + 4), encoding) == text
    ):
        raise InputError(
            f"{name}, line {len(lines)}: it is not valid {encoding}. {encoding_remedy(options)}."
        )
    for number, line in enumerate(lines, 1):
        if len(line) > limits.LINE_BYTES:
            raise _long_line_error(name, number)
    return _whole_lines(text) if is_cut else text, encoding, name


def open_text(
    spark: SparkSession, source: Source, options: ReadOptions, layout: TextLayout, encoding: str
) -> TextTable:
    """Open text files whose layout and encoding have been detected."""
    # netexp's own tables may hold a carriage return inside an id, which lines would lose.
    small = all(file.size <= limits.MIB for file in source.files)
    is_whole = is_wide(encoding) or (options.exact_ids and small)
    for file in source.files if is_whole else ():
        if not source.is_within(file, limits.WHOLE_TEXT_BYTES):
            raise InputError(
                f"{source.label(file)} is in {encoding}, which is read in one task, up to "
                f"{limits.in_mib(limits.WHOLE_TEXT_BYTES)}. Convert it to UTF-8."
            )
    paths = source.for_engine(spark)
    engine = engine_of(spark)
    with explain_engine_errors(source.name):
        lines = engine.read_lines(list(paths), whole=is_whole)
        if not is_whole and not isinstance(lines, ShardLines):
            _refuse_huge_lines(source)
        if layout.sep == WHOLE_LINE:
            layout = _with_all_keys(lines, layout, encoding)
    table = _build_table(source.name, engine, lines, options, layout, encoding, is_whole)
    if compression := source.compression(source.files[0]):
        table.detected["compression"] = compression
    in_files = set(map(str.lower, table.columns))
    keys = [key for key in source.parts.keys if key.lower() not in in_files]
    return replace(
        table, source=source, paths=paths, columns=table.columns + keys, appended=len(keys)
    )


def open_tab_separated(
    spark: SparkSession, name: str, text: bytes, options: ReadOptions, *, one_column: bool
) -> TextTable:
    """Open a spreadsheet's cells as text, since they have titles and headers as text files do."""
    sample = text if len(text) <= SAMPLE_BYTES else _whole_lines(text[: 8 * limits.LINE_BYTES])
    layout = find_layout(sample, name, options.with_values(sep="\t"), one_column=one_column)
    engine = engine_of(spark)
    lines = ShardLines(engine.scatter([text_batch(0, 0, text)], 1), [name])
    return _build_table(name, engine, lines, options, layout, "utf-8", True)


def json_layout(sample: bytes, name: str) -> TextLayout:
    """The layout of JSON Lines, with the keys that occur in the sample as its columns."""
    keys: dict[str, None] = {}
    for row in rows_of(sample, WHOLE_LINE):
        try:
            keys |= dict.fromkeys(json.loads(row.fields[0]).keys())
        except (ValueError, AttributeError, RecursionError):
            if not keys:
                break
    if not keys:
        raise InputError(
            f"{name} is not JSON Lines, which has one object on each line. Write it that way, "
            "such as with pandas' to_json(orient='records', lines=True)."
        )
    return TextLayout(WHOLE_LINE, 1, list(keys))


def _refuse_huge_lines(source: Source) -> None:
    """Spark's reader holds a whole line in memory, and a small compressed file can fill that."""
    packing = source.compression(source.files[0])
    if sum(file.size for file in source.files) > limits.SEARCHED_BYTES.get(packing or "", 0):
        return
    for file in source.files:
        feeds = returns = 0
        with source.open_unpacked(file) as content:
            while len(chunk := content.read(2 * limits.LINE_BYTES)) > limits.LINE_BYTES:
                before = feeds + returns
                feeds, returns = feeds + chunk.count(b"\n"), returns + chunk.count(b"\r")
                if feeds + returns == before:
                    raise _long_line_error(source.label(file), max(feeds, returns) + 1)


def _long_line_error(name: str, number: int) -> InputError:
    return InputError(
        f"{name}, line {number}: it is longer than the limit of "
        f"{limits.in_mib(limits.LINE_BYTES)}. Check that the file is a table, "
        "with a row on each line."
    )


def _with_all_keys(lines: Lines, layout: TextLayout, encoding: str) -> TextLayout:
    """Add the keys that first occur after the sample. Many writers leave out a key that is null."""
    keys = lines.parse_rows(
        lambda batches: list_keys(parse(batches, layout, encoding, [0])), "key string"
    )
    sampled = layout.columns or []
    later = {key for (key,) in keys.distinct().collect()}.difference(sampled)
    return replace(layout, columns=[*sampled, *sorted(later)])


def _build_table(
    name: str,
    engine: Engine,
    lines: Lines,
    options: ReadOptions,
    layout: TextLayout,
    encoding: str,
    is_whole: bool,
) -> TextTable:
    columns = layout.columns or [f"c{index + 1}" for index in range(layout.width)]
    sample = [row.fields for row in layout.sample]
    detected: dict[str, object] = {"format": "jsonl", "encoding": encoding}
    if layout.sep != WHOLE_LINE:
        separator = {sep: word for word, sep in SEPARATOR_NAMES.items()}.get(layout.sep, layout.sep)
        detected |= {"format": "csv", "separator": separator, "header": layout.header is not None}
        dictionaries = " ".join(fields[-1] for fields in sample if fields[-1].startswith("{"))
        if layout.sep == " " and layout.width > 2:
            columns = columns + list(dict.fromkeys(re.findall(r"['\"](\w+)['\"]:", dictionaries)))
    return TextTable(
        name=name,
        options=options,
        engine=engine,
        lines=lines,
        columns=columns,
        detected=detected,
        has_names=layout.columns is not None,
        has_index=layout.has_index,
        counts=layout.counts,
        layout=layout,
        encoding=encoding,
        is_whole=is_whole,
    )


def _whole_lines(text: bytes) -> bytes:
    return text[: max(text.rfind(b"\n"), text.rfind(b"\r")) + 1]
