"""What every command does around its own work: claim the folder, start a session, and publish."""

import argparse
import platform
import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from netexp_spark import __version__
from netexp_spark.cli.arguments import reading
from netexp_spark.cli.sessions import Session
from netexp_spark.cli.terminal import Terminal, printable
from netexp_spark.engine.session import engine_of
from netexp_spark.graph.graph import Graph
from netexp_spark.io import saved_run
from netexp_spark.io.edges import read_graph
from netexp_spark.io.formats import CATALOG
from netexp_spark.io.node_tables import read_nodes, read_outcomes
from netexp_spark.io.run_folder import RunFolder, run_folder, writable
from netexp_spark.io.source import Source, store_for
from netexp_spark.runtime import progress
from netexp_spark.runtime.store import LocalStore, is_uri

Summary = dict[str, Any]

_ONLY_CHECKING = "only_checking"
_SECRET = re.compile(r"secret|password|token|credential|\.key\b|accesskey", re.IGNORECASE)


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

    def read_nodes(self, weight: str | None = None) -> DataFrame:
        how = reading(self._options, prefix="nodes-", columns=("id",))
        with progress.stage("read", "Reading the nodes"):
            return read_nodes(self.spark, self._options.nodes, weight=weight, **how)

    def read_graph(self, *, prefix: str = "", nodes: DataFrame | None = None) -> Graph:
        options = self._options
        if nodes is None and options.nodes is not None:
            nodes = self.read_nodes()
        with progress.stage("read", "Reading the graph"):
            columns = {name: getattr(options, name) for name in ("src", "dst", "weight", "where")}
            self._graph = read_graph(
                self.spark, options.edges, nodes=nodes, **columns, **reading(options, prefix=prefix)
            )
        return self._graph

    def read_baseline(self) -> DataFrame | None:
        options = self._options
        if options.baseline is None:
            return None
        with progress.stage("read", "Reading the baseline"):
            how = reading(options, prefix="baseline-", columns=("id",))
            return read_outcomes(self.spark, options.baseline, [options.metric], **how)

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

    def publish(
        self, findings: Mapping[str, object], report: Callable[[Summary], str], result: str
    ) -> None:
        """`findings` go into the summary, `report` makes its page, and `result` is printed."""
        summary = self._summary(findings)
        with progress.stage("report", "Drawing the report"):
            page = report(summary)
        summary["seconds"] = self._terminal.seconds | {
            "total": round(time.monotonic() - self._started, 3)
        }
        self._folder.publish(summary, page)
        print(printable(result))
        print(f"Report: {printable(self._options.out.rstrip('/'))}/{saved_run.REPORT}")

    def close(self) -> None:
        if self._graph is not None:
            self._graph.unpersist()

    def _summary(self, findings: Mapping[str, object]) -> Summary:
        options = {name: value for name, value in vars(self._options).items() if name != "command"}
        options["conf"] = {
            key: "(hidden)" if _SECRET.search(key) else value for key, value in options["conf"]
        }
        fingerprint = options.pop("fingerprint", None)  # of a pipeline's step
        return {
            "format_version": saved_run.FORMAT_VERSION,
            "command": self._options.command,
            "engine": self.engine.name,
            **({"graph": asdict(self._graph.counts)} if self._graph else {}),
            **findings,
            "tables": self._folder.tables,
            "warnings": self._terminal.warnings,
            "inputs": self._terminal.inputs,
            "options": options,
            **({"fingerprint": fingerprint} if fingerprint else {}),
            "versions": {
                "netexp": __version__,
                "spark": self.spark.version,
                "python": platform.python_version(),
                **{name: version(name) for name in ("graphframes-py", "numba", "numpy")},
                **self.engine.versions,
            },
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
