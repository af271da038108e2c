"""The options that settle how a table is read. Each overrides what would be detected."""

import codecs
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from netexp_spark.graph.settings import KindSettings
from netexp_spark.runtime.errors import InputError, require_choice
from netexp_spark.runtime.options import InputTable, Option, Switch, Whole
from netexp_spark.runtime.settings import Settings, flag_for

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

    from netexp_spark.io.known_ids import KnownIds
    from netexp_spark.io.source import Readable

ColumnName = str | int  # a name, or a position from 1
NO_COLUMN = "none"  # in place of a name, for a column that would otherwise be looked for
SkipBadRows = Annotated[bool, Switch("count malformed rows and go past them")]

FORMATS = (
    *("csv", "jsonl", "parquet", "orc", "konect", "xlsx"),
    *("mtx", "metis", "pajek", "gml", "graphml", "adjacency", "incidence"),
)
_FORMAT_ALIASES = {"text": "csv", "tsv": "csv", "txt": "csv", "json": "jsonl", "net": "pajek"}
SEPARATOR_NAMES = {
    "tab": "\t",
    "space": " ",
    "comma": ",",
    "semicolon": ";",
    "pipe": "|",
    "none": "",
}
_SEPARATOR_ALIASES = {"\\t": "\t", "whitespace": " ", "\\s+": " "}


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Settings):
    """How any table is read. Whatever is not given is detected."""

    input_format: Annotated[str | None, Option(", ".join(FORMATS), "NAME")] = None
    # Once it is checked, a space stands for any run of blanks, and "" for no separator.
    sep: Annotated[str | None, Option("the separator: itself, or tab, space or none")] = None
    encoding: Annotated[str | None, Option("such as utf-8, utf-16 or cp1252", "NAME")] = None
    header: Annotated[
        bool | None, Switch("whether the first row names the columns", negatable=True)
    ] = None
    skip_lines: Annotated[int, Whole("lines to skip at the top of each file", least=0)] = 0
    sheet: Annotated[str | None, Option("the sheet of a workbook", "NAME")] = None
    decimal: Annotated[str | None, Option("the decimal mark: point or comma", "MARK")] = None
    ragged: Annotated[bool, Switch("rows may have more or fewer fields than the rest")] = False
    exact_ids: Annotated[bool, Switch("take ids such as 20.0, 1E+5 and #7 as they stand")] = False
    skip_bad_rows: SkipBadRows = False
    prefix: Annotated[
        str, Option("what messages put before this table's flags, such as nodes-", python_only=True)
    ] = ""

    def check(self) -> None:
        if self.input_format is not None:
            self.settle(input_format=_FORMAT_ALIASES.get(self.input_format, self.input_format))
            require_choice(self.flag("input-format"), self.input_format, FORMATS)
        if self.sep is not None:
            self.settle(sep=(SEPARATOR_NAMES | _SEPARATOR_ALIASES).get(self.sep, self.sep))
            if set(self.sep) & set('"\r\n'):
                raise InputError(f"{self.flag('sep')} cannot hold a quote or a line break.")
        if self.decimal is not None:
            self.settle(decimal={".": "point", ",": "comma"}.get(self.decimal, self.decimal))
            require_choice(self.flag("decimal"), self.decimal, ("point", "comma"))
        if self.encoding is not None:
            try:
                "".encode(self.encoding)  # refuses codecs that are not for text, such as hex
                self.settle(encoding=codecs.lookup(self.encoding).name)
            except LookupError:
                raise InputError(
                    f"{self.flag('encoding')} {self.encoding!r} is not a known encoding. "
                    "Give one such as utf-8, utf-16 or cp1252."
                ) from None

    def flag(self, name: str) -> str:
        return flag_for(self.prefix + name)

    @property
    def header_flags(self) -> str:
        return f"{self.flag('header')} or --no-{self.prefix}header"


@dataclass(frozen=True, kw_only=True)
class EdgeColumns(Settings):
    title = "the graph"

    src: Annotated[
        ColumnName | None, Option("one end of each edge, by name or position from 1", "COL")
    ] = None
    dst: Annotated[ColumnName | None, Option("the other end", "COL")] = None
    where: Annotated[
        str | None, Option("a Spark SQL filter on the rows, such as 'rating >= 4'", "EXPR")
    ] = None


@dataclass(frozen=True, kw_only=True)
class GraphColumns(EdgeColumns):
    weight: Annotated[ColumnName | None, Option("non-negative edge weights", "COL")] = None
    nodes: Annotated[
        "Readable | Callable[[KnownIds], DataFrame] | None",
        InputTable("all nodes, so that those without an edge are kept", columns=("id",)),
    ] = None


@dataclass(frozen=True, kw_only=True)
class EdgeReading(EdgeColumns, ReadOptions):
    pass


@dataclass(frozen=True, kw_only=True)
class GraphReading(GraphColumns, KindSettings, ReadOptions):
    pass


@dataclass(frozen=True, kw_only=True)
class NodeTableReading(ReadOptions):
    id: Annotated[ColumnName | None, Option("the column of node ids")] = None
    known: Annotated[
        "KnownIds | None",
        InputTable("ids that the table will be joined to, which help to find that column"),
    ] = None


@dataclass(frozen=True, kw_only=True)
class NodeReading(NodeTableReading):
    weight: Annotated[ColumnName | None, Option("a column of node weights")] = None


@dataclass(frozen=True, kw_only=True)
class ClusterReading(NodeTableReading):
    cluster: Annotated[ColumnName | None, Option("the column of clusters")] = None


@dataclass(frozen=True, kw_only=True)
class CommunityReading(NodeTableReading):
    community: Annotated[ColumnName | None, Option("the column of communities")] = None


@dataclass(frozen=True, kw_only=True)
class NameReading(NodeTableReading):
    name: Annotated[ColumnName | None, Option("the column of names")] = None


@dataclass(frozen=True, kw_only=True)
class AssignmentReading(ClusterReading):
    arm: Annotated[ColumnName | None, Option("the column of arms")] = None
    likely_id: Annotated[str | None, Option("the column of ids, if the table has one so named")] = (
        None
    )
    with_level: Annotated[bool, Switch("also read the column level, of a two-level design")] = False
