"""What every command does around its own work: claim the folder, start a session, and publish."""

import argparse
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict

from pyspark.sql import DataFrame, SparkSession

from netexp_spark.cli.arguments import reading
from netexp_spark.cli.sessions import Session
from netexp_spark.cli.terminal import Terminal, printable
from netexp_spark.engine.session import engine_of
from netexp_spark.graph.graph import Graph
from netexp_spark.io import saved_run
from netexp_spark.io.edges import read_graph
from netexp_spark.io.experiment_tables import read_outcomes
from netexp_spark.io.formats import CATALOG
from netexp_spark.io.guess.ids import KnownIds
from netexp_spark.io.node_tables import read_nodes
from netexp_spark.io.run_folder import RunFolder, run_folder, writable
from netexp_spark.io.source import Source, store_for
from netexp_spark.results.presentation import Presentation, Summary, versions_of
from netexp_spark.runtime import progress, secrets
from netexp_spark.runtime.store import LocalStore, is_uri

_ONLY_CHECKING = "only_checking"


class Job:
    def __init__(
        self,
        options: argparse.Namespace,
        spark: SparkSession,
        folder: RunFolder,
        terminal: Terminal,
        started: float,
    ) -> None:
        self.spark, self.engine = spark, engine_of(spark)
        self._options, self._folder, self._terminal, self._started = (
            options,
            folder,
            terminal,
            started,
        )
        self._graph: Graph | None = None
        self.nodes: DataFrame | None = None

    @property
    def graph_ids(self) -> KnownIds | None:
        """What a table of nodes will be joined to, once the graph has been read."""
        graph = self._graph
        return None if graph is None else KnownIds.in_frame(lambda: graph.vertices)

    def read_graph(self, *, prefix: str = "", node_weight: str | None = None) -> Graph:
        """Any --nodes are then in `nodes`."""
        options = self._options

        def listed(known: KnownIds) -> DataFrame:
            how = reading(options, prefix="nodes-", columns=("id",))
            self.nodes = read_nodes(
                self.spark, options.nodes, weight=node_weight, known=known, **how
            )
            return self.nodes

        nodes = None if options.nodes is None else listed
        with progress.stage("read", "Reading the graph"):
            columns = {name: getattr(options, name) for name in ("src", "dst", "weight", "where")}
            self._graph = read_graph(
                self.spark, options.edges, nodes=nodes, **columns, **reading(options, prefix=prefix)
            )
        return self._graph

    def read_baseline(self, known: KnownIds | None = None) -> DataFrame | None:
        options = self._options
        if options.baseline is None:
            return None
        with progress.stage("read", "Reading the baseline"):
            how = reading(options, prefix="baseline-", columns=("id",))
            known = known or self.graph_ids
            return read_outcomes(self.spark, options.baseline, [options.metric], known=known, **how)

    def write(self, **tables: DataFrame) -> None:
        with progress.stage("write", "Writing the tables"):
            for name, frame in tables.items():
                progress.step(name)
                self._folder.write_table(name, frame)

    def write_columns(self, files: Mapping[str, tuple[str, DataFrame]]) -> None:
        with progress.stage("write", "Writing the text files"):
            for name, (file, frame) in files.items():
                progress.step(file)
                self._folder.write_columns(name, file, frame)

    def publish(self, shown: Presentation) -> None:
        summary = self._summary(shown.findings)
        with progress.stage("report", "Drawing the report"):
            page = shown.page(summary)
        summary["seconds"] = self._terminal.seconds | {
            "total": round(time.monotonic() - self._started, 3)
        }
        self._folder.publish(summary, page)
        print(printable(shown.headline))
        print(f"Report: {printable(self._options.out.rstrip('/'))}/{saved_run.REPORT}")

    def close(self) -> None:
        if self._graph is not None:
            self._graph.unpersist()

    def _summary(self, findings: Mapping[str, object]) -> Summary:
        options = {name: value for name, value in vars(self._options).items() if name != "command"}
        options["conf"] = {key: secrets.shown_value(key, value) for key, value in options["conf"]}
        fingerprint = options.pop("fingerprint", None)  # of a pipeline's step
        paths = {name: value for name, value in options.items() if "://" in str(value)}
        return {
            "format_version": saved_run.FORMAT_VERSION,
            "command": self._options.command,
            "engine": self.engine.name,
            **({"graph": asdict(self._graph.counts)} if self._graph else {}),
            **findings,
            "tables": self._folder.tables,
            "warnings": secrets.scrubbed_values(self._terminal.warnings),
            "inputs": secrets.scrubbed_values(self._terminal.inputs),
            "options": options | secrets.scrubbed_values(paths),
            **({"fingerprint": fingerprint} if fingerprint else {}),
            "versions": versions_of(self.engine),
        }


@contextmanager
def running(options: argparse.Namespace, inputs: Sequence[str | None]) -> Iterator[Job]:
    """Whatever can be refused without a session is refused before one starts."""
    paths = [path for path in inputs if path is not None]
    if hasattr(options, _ONLY_CHECKING):
        raise _Checked(paths)
    started, terminal = time.monotonic(), Terminal(quiet=options.quiet)
    with progress.listening(terminal), ExitStack() as stack:
        session = Session(options.engine, options.master, dict(options.conf))
        stack.callback(session.close)  # last, as a URI is cleaned up through Spark
        require_present(paths)
        with writable(options.out):
            store = store_for(options.out, session.get)
        folder = stack.enter_context(
            run_folder(
                store,
                options.out,
                overwrite=options.overwrite,
                table_format=options.format,
                inputs=[path for path in paths if not path.startswith(CATALOG)],
            )
        )
        folder.require_shared(engine_of(session.get()), options.out)
        session.checkpoint_in(folder.scratch)
        job = Job(options, session.get(), folder, terminal, started)
        stack.callback(job.close)
        yield job


def require_present(inputs: Sequence[str]) -> None:
    for path in inputs:
        if not is_uri(path) and not path.startswith(CATALOG):
            Source.roots_of(LocalStore(), path)


def inputs_of(run: Callable[[argparse.Namespace], None], options: argparse.Namespace) -> list[str]:
    """Let a command check its options, and stop it where it would start `running`."""
    try:
        run(argparse.Namespace(**vars(options), **{_ONLY_CHECKING: True}))
    except _Checked as checked:
        return list(checked.args[0])
    raise AssertionError("every job calls running")


class _Checked(Exception):
    pass
