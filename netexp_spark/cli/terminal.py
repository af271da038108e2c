"""Progress on standard error: a live line in a terminal, and plain lines in a log."""

import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import chain, count

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from netexp_spark.runtime.progress import Listener
from netexp_spark.runtime.secrets import scrub

_SECONDS_BETWEEN_LOG_LINES = 5
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def printable(text: str) -> str:
    """Text that is safe to print. It has no secrets, and cannot move the cursor or start a line."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], scrub(text))


class Terminal(Listener):
    """Shows a job's progress, and keeps its timings, inputs and warnings for the summary."""

    def __init__(self, *, quiet: bool) -> None:
        self.seconds: dict[str, float] = {}
        self.inputs: dict[str, dict[str, object]] = {}
        self.warnings: list[str] = []
        self._quiet, self._title, self._last_line = quiet, "", 0.0
        self._live: Progress | None = None
        self._has_compiled = False

    @contextmanager
    def stage(self, name: str, title: str) -> Iterator[None]:
        started, self._title = time.monotonic(), title
        # Starting Spark borrows standard error, so nothing can be animated meanwhile.
        if sys.stderr.isatty() and not self._quiet and name != "start":
            columns = (
                SpinnerColumn(),
                TextColumn("{task.description}", markup=False),
                TimeElapsedColumn(),
            )
            self._live = Progress(*columns, console=Console(stderr=True), transient=True)
            self._live.add_task(title)
        else:
            self._say(f"{title} …")
        try:
            with self._live or nullcontext():
                yield
        finally:
            was_live, self._live = self._live is not None, None
        elapsed = time.monotonic() - started
        self.seconds[name] = round(self.seconds.get(name, 0) + elapsed, 3)
        if was_live:
            self._say(f"{title}: {elapsed:.1f} s")

    def step(self, text: str) -> None:
        if live := self._live:
            live.update(live.task_ids[0], description=f"{self._title}: {printable(text)}")
        elif time.monotonic() - self._last_line > _SECONDS_BETWEEN_LOG_LINES:
            self._say(f"  {text}")

    def compiling(self, name: str) -> None:
        if not self._has_compiled:
            self._has_compiled = True
            self._say("  This first run compiles its kernels. Later ones will be much quicker.")
        self.step(f"compiling {name}")

    def input_read(self, table: str, account: dict[str, object], text: str) -> None:
        numbered = (f"{table}_{number}" for number in count(2))
        self.inputs[next(name for name in chain([table], numbered) if name not in self.inputs)] = (
            account
        )
        self._say(f"  {text}")

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            print(f"netexp: warning: {printable(text)}", file=sys.stderr, flush=True)

    def _say(self, text: str) -> None:
        self._last_line = time.monotonic()
        if not self._quiet:
            print(printable(text), file=sys.stderr, flush=True)
