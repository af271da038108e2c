"""Checking a whole pipeline, and then running the steps that need it."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import datetime, timezone
from functools import partial
from typing import Any

from netexp_spark.cli.commands import JOBS
from netexp_spark.cli.job import require_present, run_call
from netexp_spark.cli.running_experiment import is_ramp, require_same_plan
from netexp_spark.cli.sessions import Session
from netexp_spark.cli.settings import PipelineOptions
from netexp_spark.cli.steps import SET_BY_THE_PIPELINE, prepare_step
from netexp_spark.cli.terminal import printable
from netexp_spark.engine.names import AUTO
from netexp_spark.io import saved_run
from netexp_spark.io.lock import FolderLock
from netexp_spark.io.run_folder import explain_write_errors, require_replaceable
from netexp_spark.io.source import store_for
from netexp_spark.pipeline.fallbacks import settle_fallbacks
from netexp_spark.pipeline.file import Pipeline, Step
from netexp_spark.pipeline.history import fingerprint, is_current
from netexp_spark.pipeline.lineage import RunLineage, find_lineage, root_and_name
from netexp_spark.runtime.errors import InputError, SetupError
from netexp_spark.runtime.store import LocalStore, Store, is_uri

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
            locks = [lock, *_lock_history(stack, store, pipeline)]
        session.checkpoint_in(store.for_engine(lock.scratch))
        lineage = find_lineage(store, pipeline)
        store_of = partial(store_for, spark=session.get)
        fallbacks = session.attempt(lambda: settle_fallbacks(pipeline, lineage, store_of))
        if continued := lineage.run.continues:
            _log(options.quiet, f"run {lineage.run.name}", f"continues {continued}")
        for number, step in enumerate(pipeline.steps, 1):
            log = partial(_log, options.quiet, f"step {number}/{len(pipeline.steps)} {step.name}")
            started = time.monotonic()
            try:
                with _prefix_errors(f"Step {step.name!r}"):
                    with explain_write_errors(pipeline.out):
                        for held in locks:
                            held.check_held()
                    recorded = lineage.record(fallbacks[step.name])
                    announce = partial(log, "started")
                    run = partial(_run, step, lineage, recorded, session, options, announce)
                    has_run = session.attempt(run)
            except BaseException:
                log("failed")
                raise
            if has_run:
                log(f"done in {time.monotonic() - started:.0f} s")
            else:
                print(printable(f"Skipped {step.name}: {step.out} is up to date."), flush=True)


def _lock_history(stack: ExitStack, store: Store, pipeline: Pipeline) -> Iterator[FolderLock]:
    """Two runs at once would continue the same run.

    There is a lock for each continued step, so that other pipelines under the root may still run.
    """
    root, _ = root_and_name(store, pipeline.out)
    for step in sorted(pipeline.continued_steps):
        lock = FolderLock(store, f"{root}/.previous.{step}", f"under {root}")
        stack.callback(lock.release)
        lock.acquire("Each run continues the one before, so wait for it.")
        yield lock


def _run(
    step: Step,
    lineage: RunLineage,
    recorded: dict[str, Any],
    session: Session,
    given: PipelineOptions,
    announce: Callable[[], None],
) -> bool:
    """Run a step unless it is up to date. Returns whether it ran."""
    store_of = partial(store_for, spark=session.get)
    store = store_of(step.out)
    call = prepare_step(step.keys(lineage.previous_folder), step.out)
    if is_ramp(call, store_of):
        call = prepare_step(step.keys(lineage.previous_folder, is_ramp=True), step.out)
    options = {key: value for key, value in call.values.items() if key not in SET_BY_THE_PIPELINE}
    options.pop("reassign", None)  # it permits a change, and makes none
    options["command"] = call.command.split()[0]
    mark = fingerprint(options, call.inputs, store_of)
    if not given.force and is_current(store, step.out, mark):
        return False
    lineage.require_latest()
    if recorded and (replaced := saved_run.summary_of(store, store.absolute(step.out))):
        require_same_plan(call, replaced, store_of)
    announce()
    session.get()
    conf = list(session.conf.items())
    call = call.with_options(
        engine=session.engine, master=session.master, conf=conf, quiet=given.quiet
    )
    recorded = recorded | ({"fingerprint": mark} if mark else {})
    call = replace(call, recorded=recorded, last_run=lineage.last_folder(step.name))
    run_call(call, JOBS[call.command].run)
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
