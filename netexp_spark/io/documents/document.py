"""What the formats that are read on the driver have in common."""

from dataclasses import dataclass, field

import pyarrow as pa
from pyspark.sql import SparkSession

from netexp_spark.engine.files import FrameColumns
from netexp_spark.engine.session import engine_of
from netexp_spark.io import limits
from netexp_spark.io.options import ReadOptions
from netexp_spark.io.source import Source
from netexp_spark.io.table import Table
from netexp_spark.io.text.encoding import encoding_of, encoding_remedy
from netexp_spark.runtime.errors import InputError


class Malformed(Exception):
    """A file breaks its format's rules. It carries the cause, and the line if that is known."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


@dataclass(frozen=True)
class Document:
    """A graph that has been read into the driver's memory."""

    edges: pa.Table  # src, dst and any attributes
    nodes: pa.Array
    other_side: pa.Array | None = None  # the nodes that dst comes from, if they are separate
    detected: dict[str, object] = field(default_factory=dict)
    undirected: bool = False  # any edge stands for both directions

    def as_table(
        self, spark: SparkSession, name: str, input_format: str, options: ReadOptions
    ) -> Table:
        sides = [self.nodes] if self.other_side is None else [self.nodes, self.other_side]
        declared = pa.concat_tables(
            pa.table({"id": ids.cast(pa.string()), "side": pa.repeat(side, len(ids))})
            for side, ids in enumerate(sides)
        )
        return Table(
            name=name,
            options=options,
            stored=FrameColumns(engine_of(spark).from_driver(self.edges)),
            columns=self.edges.column_names,
            detected={"format": input_format, **self.detected},
            two_sided=self.other_side is not None,
            undirected=self.undirected,
            declared=lambda: engine_of(spark).from_driver(declared),
        )


def content_of(source: Source, input_format: str) -> bytes:
    """Read and unpack a source's only file, unless it is over the limit for the driver."""
    if len(source.files) > 1:
        raise InputError(
            f"{source.name} is {len(source.files)} files, "
            f"but {input_format} has no parts. Name one."
        )
    if not source.is_within(source.files[0], limits.DOCUMENT_BYTES):
        raise too_large_error(source.name, input_format)
    return source.head(source.files[0], limits.DOCUMENT_BYTES)


def too_large_error(name: str, input_format: str) -> InputError:
    return InputError(
        f"{name} is more than {limits.in_mib(limits.DOCUMENT_BYTES)} unpacked, the limit for "
        f"{input_format}, which is read on one machine. "
        "Convert it to an edge list in CSV or Parquet."
    )


def text_of(content: bytes, name: str, options: ReadOptions) -> str:
    """Decode a file, drop its byte-order mark, and make every line end with a line feed."""
    encoding = encoding_of(content, options)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name}, line {line}: it is not valid {encoding}. {encoding_remedy(options)}."
        ) from None
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def require_node_count(count: int, line: int | None = None) -> None:
    if not 0 <= count <= limits.DECLARED_NODES:
        raise Malformed(
            f"it declares {count:,} nodes, and the limit is {limits.DECLARED_NODES:,}", line
        )


def whole_number(word: str, line: int) -> int:
    if not (word.isascii() and word.isdigit() and len(word) < 19):
        raise Malformed(f"{word[:40]!r} is not a whole number", line)
    return int(word)


def node_number(word: str, count: int, line: int) -> int:
    if not 1 <= (number := whole_number(word, line)) <= count:
        raise Malformed(f"node {number} is not between 1 and {count}", line)
    return number
