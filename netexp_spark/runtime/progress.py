"""Stages, inputs and warnings. Jobs announce them here; the command line listens and shows them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Listener:
    """Receives a job's progress. This one, used from Python, passes on warnings alone."""

    @contextmanager
    def stage(self, name: str, title: str) -> Iterator[None]:
        yield

    def step(self, text: str) -> None:
        pass

    def compiling(self, name: str) -> None:
        pass

    def input_read(self, table: str, account: dict[str, object], text: str) -> None:
        pass

    def warn(self, text: str) -> None:
        warnings.warn(text, stacklevel=4)


class Silence(Listener):
    def warn(self, text: str) -> None:
        pass


class _WarningCollector(Listener):
    """Passes everything on to another listener, and notes the warnings."""

    def __init__(self, inner: Listener) -> None:
        self._inner, self.warnings = inner, list[str]()

    @contextmanager
    def stage(self, name: str, title: str) -> Iterator[None]:
        with self._inner.stage(name, title):
            yield

    def step(self, text: str) -> None:
        self._inner.step(text)

    def compiling(self, name: str) -> None:
        self._inner.compiling(name)

    def input_read(self, table: str, account: dict[str, object], text: str) -> None:
        self._inner.input_read(table, account, text)

    def warn(self, text: str) -> None:
        self.warnings.append(text)
        self._inner.warn(text)


_listener: ContextVar[Listener] = ContextVar("listener", default=Listener())  # noqa: B039


@contextmanager
def listen(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    noting = _WarningCollector(_listener.get())
    with listen(noting):
        yield noting.warnings


@contextmanager
def stage(name: str, title: str) -> Iterator[None]:
    """A part of the job that is timed under `name` and shown as `title`."""
    with _listener.get().stage(name, title):
        yield


def step(text: str) -> None:
    """Say how far the current stage has come."""
    _listener.get().step(text)


def compiling(name: str) -> None:
    """Say that a kernel was not in the cache."""
    _listener.get().compiling(name)


def input_read(table: str, account: dict[str, object], text: str) -> None:
    """Say how a table was read, as data and in words."""
    _listener.get().input_read(table, account, text)


def warn(text: str) -> None:
    _listener.get().warn(text)
