"""Checking a whole pipeline, and then running the steps that need it."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import datetime, timezone
from functools import partial

from netexp_spark.cli.job import require_present, run_call
from netexp_spark.cli.run import PipelineOptions
from netexp_spark.cli.sessions import Session
from netexp_spark.cli.steps import SET_BY_THE_PIPELINE, prepare_step
from netexp_spark.cli.terminal import printable
from netexp_spark.engine.names import AUTO
from netexp_spark.io.lock import FolderLock
from netexp_spark.io.run_folder import explain_write_errors, require_replaceable
from netexp_spark.io.source import store_for
from netexp_spark.pipeline.file import Pipeline, Step
from netexp_spark.pipeline.history import earlier_folder, fingerprint, is_current
from netexp_spark.runtime.errors import InputError, SetupError
from netexp_spark.runtime.store import LocalStore, is_uri

_TO_COME = "(an earlier run)"


def check_steps(pipeline: Pipeline, file: str) -> None:
    """Refuse whatever can be known to be wrong without a session, before any step runs."""
    made: list[str] = []
    for step in pipeline.steps:
        with _prefix_errors(f"{file}, step {step.name!r}"):
            call = prepare_step(step.keys(lambda _: _TO_COME), step.out)
            to_come = tuple(f"{folder}/" for folder in (_TO_COME, *made))
            require_present([path for path in call.inputs if not f"{path}/".startswith(to_come)])
            if not is_uri(step.out):
                require_replaceable(LocalStore(), step.out, call.inputs)
        made.append(step.out)


def run_steps(pipeline: Pipeline, options: PipelineOptions) -> None:
    """Run the steps that are not up to date, holding a lock on the pipeline's folder.

    Each step's run folder appears whole or not at all, so a later run can resume after a failure.
    """
    with ExitStack() as stack:
        engine = pipeline.engine if options.engine == AUTO else options.engine
        session = Session(engine, options.master, pipeline.spark | dict(options.conf))
        stack.callback(session.close)
        with explain_write_errors(pipeline.out):
            store = session.attempt(lambda: store_for(pipeline.out, session.get))
            lock = FolderLock(store, store.absolute(pipeline.out), pipeline.out)
            stack.callback(lock.release)
            lock.acquire()
        session.checkpoint_in(store.for_engine(lock.scratch))
        for number, step in enumerate(pipeline.steps, 1):
            log = partial(_log, options.quiet, f"step {number}/{len(pipeline.steps)} {step.name}")
            started = time.monotonic()
            try:
                with _prefix_errors(f"Step {step.name!r}"):
                    run = partial(_run, step, pipeline, session, options, partial(log, "started"))
                    has_run = session.attempt(run)
            except BaseException:
                log("failed")
                raise
            if has_run:
                log(f"done in {time.monotonic() - started:.0f} s")
            else:
                print(printable(f"Skipped {step.name}: {step.out} is up to date."), flush=True)


def _run(
    step: Step,
    pipeline: Pipeline,
    session: Session,
    given: PipelineOptions,
    announce: Callable[[], None],
) -> bool:
    """Run a step unless it is up to date. Returns whether it ran."""
    store = store_for(step.out, session.get)
    call = prepare_step(step.keys(partial(earlier_folder, store, pipeline.out)), step.out)
    options = {name: own for name, own in call.values.items() if name not in SET_BY_THE_PIPELINE}
    options["command"] = call.command.name.split()[0]
    mark = fingerprint(options, call.inputs, lambda path: store_for(path, session.get))
    if not given.force and is_current(store, step.out, mark):
        return False
    announce()
    session.get()
    conf = list(session.conf.items())
    call = call.with_options(
        engine=session.engine, master=session.master, conf=conf, quiet=given.quiet
    )
    run_call(replace(call, recorded={"fingerprint": mark} if mark else {}))
    session.clear()
    return True


@contextmanager
def _prefix_errors(place: str) -> Iterator[None]:
    try:
        yield
    except (InputError, SetupError) as error:
        kind = InputError if isinstance(error, InputError) else SetupError
        raise kind(f"{place}: {error}") from error


def _log(quiet: bool, what: str, event: str) -> None:
    sys.stdout.flush()
    if not quiet:
        print(
            f"{datetime.now(timezone.utc):%Y-%m-%dT%H:%M:%SZ} {what}: {event}",
            file=sys.stderr,
            flush=True,
        )
