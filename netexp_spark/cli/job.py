"""What every job's command does around its own work: lock the folder, start a session, publish."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from typing import Any, Generic, TypeVar

from pyspark.sql import DataFrame, SparkSession

from netexp_spark.api.baseline_log import WithLog, with_baseline_log
from netexp_spark.api.saved_assignment import whole_run_at
from netexp_spark.cli.call import Call, Options
from netexp_spark.cli.sessions import Session
from netexp_spark.cli.terminal import Terminal, printable
from netexp_spark.engine.session import engine_of
from netexp_spark.experiment.settings import UNIT, BaselineSettings, StrataSettings
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.kind import Kind
from netexp_spark.io import saved_run
from netexp_spark.io.design_columns import read_node_columns
from netexp_spark.io.edges import read_graph
from netexp_spark.io.experiment_tables import read_outcomes
from netexp_spark.io.formats import CATALOG
from netexp_spark.io.known_ids import KnownIds
from netexp_spark.io.node_tables import read_nodes
from netexp_spark.io.options import NodeTableReading
from netexp_spark.io.run_folder import (
    RunFolder,
    explain_write_errors,
    full_out_error,
    open_run_folder,
)
from netexp_spark.io.source import Source, store_for
from netexp_spark.results.presentation import Presentation, Summary, versions_of
from netexp_spark.runtime import progress, secrets
from netexp_spark.runtime.disks import full_disk_error, is_full_disk
from netexp_spark.runtime.errors import InputError, SetupError
from netexp_spark.runtime.settings import flag_for
from netexp_spark.runtime.store import LocalStore, is_uri

WithBaseline = TypeVar("WithBaseline", bound=BaselineSettings)
WithStrata = TypeVar("WithStrata", bound=StrataSettings)


class Job(Generic[Options]):
    """What a command's `run` reads its inputs and publishes its results through."""

    def __init__(
        self,
        call: Call[Options],
        spark: SparkSession,
        folder: RunFolder,
        terminal: Terminal,
        started: float,
    ) -> None:
        self.spark, self.engine = spark, engine_of(spark)
        self.options, self.reading, self.last_run = call.options, call.reading, call.last_run
        self._call, self._folder, self._terminal, self._started = call, folder, terminal, started
        self._graph: Graph | None = None
        self.nodes: DataFrame | None = None  # any --nodes, once the graph has been read
        # The ids that later tables will be joined to. They help to find those tables' id columns.
        self.known_ids: KnownIds | None = None
        self.measured_ids: KnownIds | None = None  # those of outcomes, once the graph has been read
        self.inherited_kind: Kind | None = None  # for a job that reads no graph itself

    def read_graph(self, *, node_weight: str | None = None) -> Graph:
        values = self._call.values

        def read_listed_nodes(known: KnownIds) -> DataFrame:
            how = self.reading("nodes")
            self.nodes = read_nodes(
                self.spark, values["nodes"], weight=node_weight, known=known, **how
            )
            return self.nodes

        nodes = None if values["nodes"] is None else read_listed_nodes
        names = "src", "dst", "weight", "where", "directed", "randomise"
        how = self.reading("edges") | {name: values[name] for name in names if name in values}
        with progress.stage("read", "Reading the graph"):
            self._graph = graph = read_graph(self.spark, values["edges"], nodes=nodes, **how)
        self.measured_ids, self.known_ids = KnownIds.on_each_side_of(graph)
        return graph

    def kind_of(self, path: str) -> Kind | None:
        """The kind of graph that a run folder was made for. None for a table, even one in it."""
        saved = whole_run_at(self.spark, path)
        return Kind.in_summary(saved[1]) if saved else None

    def require_same_kind(self, path: str) -> None:
        if kind := self.kind_of(path):
            remedy = ". To use its table all the same, name that table inside the folder"
            kind.require_same(self._graph.kind if self._graph else None, path, remedy)

    def read_table(
        self,
        name: str,
        reader: Callable[..., DataFrame],
        *arguments: Any,
        known: KnownIds | None = None,
    ) -> DataFrame | None:
        """The table of nodes that the option `name` gives the path of, if it was given."""
        if (path := self._call.values[name]) is None:
            return None
        with progress.stage("read", f"Reading {flag_for(name)}"):
            return reader(
                self.spark, path, *arguments, known=known or self.known_ids, **self.reading(name)
            )

    def with_baseline(self, settings: WithBaseline) -> WithBaseline:
        """The settings with the baseline's table in place of its path."""
        return settings.with_values(
            baseline=self.read_table(
                "baseline", read_outcomes, settings.baseline_columns, known=self.measured_ids
            )
        )

    def with_baseline_log(self, settings: WithLog) -> WithLog:
        """Likewise for a baseline whose metric is still to be made from its rows."""
        with progress.stage("read", "Reading --baseline"):
            reading = NodeTableReading(**self.reading("baseline"))
            return with_baseline_log(self.spark, settings, reading, self.measured_ids)

    def with_node_columns(self, settings: WithStrata, *defaults: str) -> WithStrata:
        """Likewise for `columns_from`, which is by default the first of these that was given."""
        if not any(settings.node_columns):
            return settings
        values = self._call.values
        name = next((name for name in ("columns_from", *defaults) if values[name]), "columns_from")
        path = values[name][0] if isinstance(values[name], list | tuple) else values[name]
        how = {key: value for key, value in self.reading(name).items() if key != "cluster"}
        with progress.stage("read", "Reading the nodes' columns"):
            columns = read_node_columns(
                self.spark,
                None if path == UNIT else path,
                *settings.node_columns,
                known=self.known_ids,
                **how,
            )
        return settings.with_values(columns_from=columns)

    def record(self, **values: object) -> None:
        """Have the summary state options that came from an earlier run."""
        self._call = replace(self._call, values=self._call.values | values)

    def write(self, **tables: DataFrame | None) -> None:
        """A table that is None was not made, and is passed over."""
        with progress.stage("write", "Writing the tables"):
            for name, frame in tables.items():
                if frame is not None:
                    progress.step(name)
                    self._folder.write_table(name, frame)

    def write_columns(self, files: Mapping[str, tuple[str, DataFrame]]) -> None:
        with progress.stage("write", "Writing the text files"):
            for name, (file, frame) in files.items():
                progress.step(file)
                self._folder.write_columns(name, file, frame)

    def publish(self, shown: Presentation) -> None:
        summary = self._summary(shown)
        with progress.stage("report", "Drawing the report"):
            page = shown.page(summary)
        summary["seconds"] = self._terminal.seconds | {
            "total": round(time.monotonic() - self._started, 3)
        }
        self._folder.publish(summary, page, shown.texts)
        print(printable(shown.headline))
        print(f"Report: {printable(self.options.out.rstrip('/'))}/{saved_run.REPORT}")

    def close(self) -> None:
        if self._graph is not None:
            self._graph.unpersist()

    def _kind_for_summary(self) -> dict[str, object]:
        if self._graph:
            return self._graph.kind.for_summary
        return {"kind": asdict(self.inherited_kind)} if self.inherited_kind else {}

    def _summary(self, shown: Presentation) -> Summary:
        options = {**self._call.values, **shown.options}
        options["conf"] = {key: secrets.shown_value(key, value) for key, value in options["conf"]}
        paths = {name: value for name, value in options.items() if "://" in str(value)}
        return {
            "format_version": saved_run.FORMAT_VERSION,
            "command": self._call.command.split()[0],
            "engine": self.engine.name,
            **({"graph": asdict(self._graph.counts)} if self._graph else {}),
            **self._kind_for_summary(),
            **shown.findings,
            "tables": self._folder.tables,
            **({"texts": list(shown.texts)} if shown.texts else {}),
            "warnings": secrets.scrub_values(self._terminal.warnings),
            "inputs": secrets.scrub_values(self._terminal.inputs),
            "options": options | secrets.scrub_values(paths),
            **self._call.recorded,
            "versions": versions_of(self.engine),
        }


Work = Callable[[Job[Any], Any], None]  # a command's `run`, which takes a job and its settings


def run_on_any_engine(call: Call[Any], work: Work) -> None:
    """Under `--engine auto`, start again on Spark if the embedded engine cannot serve."""
    session = Session(call.options.engine, call.options.master, dict(call.options.conf))
    session.attempt(lambda: run_call(call.with_options(engine=session.engine), work))


def run_call(call: Call[Any], work: Work) -> None:
    """Whatever can be refused without a session is refused before one starts."""
    options, paths = call.options, call.inputs
    started, terminal = time.monotonic(), Terminal(quiet=options.quiet)
    with progress.listen(terminal), ExitStack() as stack:
        session = Session(options.engine, options.master, dict(options.conf))
        stack.callback(session.close)  # last, as a URI is cleaned up through Spark
        require_present(paths)
        with explain_write_errors(options.out):
            store = store_for(options.out, session.get)
        folder = stack.enter_context(
            open_run_folder(
                store,
                options.out,
                overwrite=options.overwrite,
                table_format=options.format,
                inputs=[path for path in paths if not path.startswith(CATALOG)],
            )
        )
        folder.require_shared(engine_of(session.get()), options.out)
        session.checkpoint_in(folder.scratch)
        job = Job(call, session.get(), folder, terminal, started)
        stack.callback(job.close)
        with _explain_full_disk(job):
            work(job, call.settings)


@contextmanager
def _explain_full_disk(job: Job[Any]) -> Iterator[None]:
    """Say which disk ran out: one that the engine works on, or else that of --out."""
    try:
        yield
    except (InputError, SetupError):
        raise
    except Exception as error:
        if not is_full_disk(error):
            raise
        if isinstance(error, OSError) and error.filename:
            raise full_disk_error("the file", str(error.filename), "use another folder") from None
        raise job.engine.explain_full_disk(error) or full_out_error(job.options.out) from None


def require_present(inputs: Sequence[str]) -> None:
    for path in inputs:
        if not is_uri(path) and not path.startswith(CATALOG):
            Source.roots_of(LocalStore(), path)
