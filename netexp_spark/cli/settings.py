"""The options that commands have and Python functions do not: sessions, run folders and paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from netexp_spark.engine.names import AUTO, ENGINES
from netexp_spark.io.options import GraphColumns, SkipBadRows
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.options import Choice, File, InputTable, KeyValues, Option, Switch
from netexp_spark.runtime.settings import Settings

EdgesPath = Annotated[
    str,
    InputTable(
        "the graph: a file, folder, glob, URI, run folder or table:NAME", "EDGES", positional=True
    ),
]


@dataclass(frozen=True, kw_only=True)
class SessionOptions(Settings):
    title = "the engine"

    engine: Annotated[
        str,
        Choice(
            "embedded is quick and needs no Java, and auto takes it for local input that fits in "
            "memory, unless Spark has been given a master or settings",
            among=ENGINES,
        ),
    ] = AUTO
    master: Annotated[
        str | None, Option("the Spark master (Spark's own setting, else all local cores)", "URL")
    ] = None
    conf: Annotated[Sequence[tuple[str, str]], KeyValues("a Spark setting; may be repeated")] = ()
    quiet: Annotated[bool, Switch("show no progress")] = False


@dataclass(frozen=True, kw_only=True)
class JobOptions(SessionOptions):
    title = "every job"

    out: Annotated[str, Option("the run folder to write: a path or a URI", "DIR")]
    overwrite: Annotated[bool, Switch("replace an earlier run folder")] = False
    format: Annotated[str, Choice("of the tables written", among=("parquet", "csv"))] = "parquet"
    skip_bad_rows: SkipBadRows = False


@dataclass(frozen=True, kw_only=True)
class GraphJobOptions(GraphColumns, JobOptions):
    """For a job whose main input is a graph."""

    edges: EdgesPath


@dataclass(frozen=True, kw_only=True)
class PipelineOptions(SessionOptions):
    title = "the pipeline"

    file: Annotated[str, File("the pipeline", "FILE.toml", positional=True)]
    variables: Annotated[
        Sequence[tuple[str, str]], KeyValues("a variable; may be repeated", flag="--set")
    ] = ()
    out: Annotated[str | None, Option("the folder for the steps (the file's `out`)", "DIR")] = None
    only_check: Annotated[bool, Switch("check the file, and run nothing", flag="--check")] = False
    force: Annotated[bool, Switch("run even the steps that are up to date")] = False

    def check(self) -> None:
        super().check()
        if self.only_check and self.force:
            raise InputError("--check runs nothing, so --force has no use. Leave out one of them.")
