"""Which run a run continues.

The runs under a root form one line. A new run continues the last that was made, whatever their
names, and records that in each of its steps. Only the last run may still change. The records hold
names and not paths, so the root may be moved or copied.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from netexp_spark.io.source import explain_os_errors
from netexp_spark.pipeline.file import Pipeline
from netexp_spark.pipeline.runs import RECORD, PipelineRun, followed_name, read_runs
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.store import Store


@dataclass(frozen=True)
class RunLineage:
    """A run, with those before and after it that are still there."""

    pipeline: Pipeline
    run: PipelineRun
    before: Sequence[PipelineRun] = ()
    after: Sequence[PipelineRun] = ()

    def last_run(self, step: str) -> PipelineRun | None:
        """The last earlier run that finished the step, unless it has been deleted."""
        name = self.run.previous.get(step)
        named = (run for run in reversed(self.before) if run.name == name)
        return next((run for run in named if step in run.summaries), None)

    def last_folder(self, step: str) -> str | None:
        return f"{run.folder}/{step}" if (run := self.last_run(step)) else None

    def previous_folder(self, step: str) -> str:
        """What `${previous.STEP}` stands for."""
        return self.last_folder(step) or ""

    def require_latest(self) -> None:
        if self.after:
            raise InputError(
                f"{self.pipeline.out} is not up to date or was forced, but it cannot change, as "
                f"{self.after[0].folder_name} continues it. Run the latest, "
                f"{self.after[-1].folder_name}, again, or run under a new name."
            )

    def record(self, fallbacks: Mapping[str, object]) -> dict[str, Any]:
        """What a step adds to its summary. A run that stands alone adds nothing."""
        if not self.pipeline.continued_steps:
            return {}
        record = {
            "file": self.pipeline.file.name,
            "run": self.run.name,
            "number": self.run.number,
            "continues": self.run.continues,
            "previous": self.run.previous,
            "continued_steps": self.pipeline.continued_steps,
            "fallbacks": fallbacks,
        }
        return {RECORD: record}


def root_and_name(store: Store, out: str) -> tuple[str, str]:
    folder = store.absolute(out)
    return folder.rpartition("/")[0], followed_name(folder)


def find_lineage(store: Store, pipeline: Pipeline) -> RunLineage:
    """Place the run in its root's line: where it already stands, or else at the end."""
    root, name = root_and_name(store, pipeline.out)
    run = PipelineRun(f"{root}/{name}", name, 1, None, {})
    if not pipeline.continued_steps:
        return RunLineage(pipeline, run)
    if name.startswith("."):
        raise InputError(f"The next run would not find {pipeline.out}. Leave out the leading dot.")
    with explain_os_errors(root):
        runs, others = read_runs(store, root, name, pipeline)
    if name in others:
        raise InputError(
            f"{pipeline.out} holds the steps of another pipeline, which would be lost. "
            "Give each pipeline a root of its own."
        )
    line = _line_up(runs, others, root)
    _require_same_file(line, pipeline, root)
    at = next((at for at, made in enumerate(line) if made.folder_name == name), len(line))
    before = line[:at]
    if at < len(line):
        run = line[at]
    elif before:
        run = replace(run, number=before[-1].number + 1, continues=before[-1].name)
    previous = {step.name: _last_to_finish(step.name, run, before) for step in pipeline.steps}
    run = replace(run, number=max(run.number, 1), previous=previous)
    lineage = RunLineage(pipeline, run, before, line[at + 1 :])
    for step in pipeline.continued_steps:
        if previous[step] and not lineage.last_run(step):
            lineage.require_latest()
            raise InputError(
                f"{pipeline.out} continues {root}/{previous[step]}/{step}, which has been deleted. "
                "Restore it, or give another root to begin again."
            )
    return lineage


def _last_to_finish(step: str, run: PipelineRun, before: Sequence[PipelineRun]) -> str | None:
    """The name of the last run before this one that finished the step, even if it is now gone."""
    if step in run.previous:
        return run.previous[step]
    for earlier in reversed(before):
        if earlier.name != run.continues:
            break
        if step in earlier.summaries:
            return earlier.name
        if step in earlier.previous or earlier.number:
            return earlier.previous.get(step)
        run = earlier
    return run.continues


def _line_up(runs: list[PipelineRun], others: list[str], root: str) -> list[PipelineRun]:
    """The runs from first to last. They are refused if they do not form one line.

    A run without a record could only continue one with an earlier name. So if such runs form a
    line at all, it is in the order of their names, and their options show whether they do.
    """
    line = sorted(runs, key=lambda run: (run.number, run.name))
    for at, run in enumerate(line):
        if at and not run.number and not run.previous:  # it failed before it needed an earlier run
            line[at] = replace(run, continues=line[at - 1].name)
    unrecorded = [run for run in line if not run.number]
    for at, run in enumerate(unrecorded):
        for step, name in run.previous.items():
            if name in others:
                raise InputError(
                    f"{run.folder} continues {name}, which is another pipeline's run. Give each "
                    "pipeline a root of its own, with only the runs that it should continue."
                )
            finished = [earlier for earlier in unrecorded[:at] if step in earlier.summaries]
            if finished and not _may_follow(run, name, finished[-1], step):
                raise _fork_error(root, finished[-1], run, name)
    for earlier, run in pairwise(line):
        if run.number > earlier.number + 1 or not run.number:
            continue  # runs between them have been deleted, or they were checked above
        follows = (
            run.continues == earlier.name
            if earlier.number
            else _may_follow(run, run.continues, earlier)
        )
        if run.number == earlier.number or not follows:
            raise _fork_error(root, earlier, run, run.continues)
    return line


def _may_follow(run: PipelineRun, named: str | None, earlier: PipelineRun, step: str = "") -> bool:
    """Whether the run continues one without a record, at once or through runs that were deleted."""
    if named is None or named <= earlier.name:
        return named == earlier.name
    first, last = (made.summaries.get(step, {}).get("looks") for made in (earlier, run))
    return not (first and last) or last["number"] >= first["number"] + 2


def _fork_error(root: str, one: PipelineRun, other: PipelineRun, named: str | None) -> InputError:
    instead = f"continues {named}" if named else "began afresh"
    return InputError(
        f"The runs under {root} have forked: {other.folder_name} {instead}, and does not follow "
        f"from {one.folder_name}. They may differ in their arms, and have not counted each other's "
        "looks. Keep the one whose arms were served, and move the other out of the root, with any "
        "runs that continue it."
    )


def _require_same_file(line: Sequence[PipelineRun], pipeline: Pipeline, root: str) -> None:
    """Two files side by side that differ are two pipelines, even if their steps are alike."""
    if line and line[-1].file:
        other = pipeline.file.with_name(line[-1].file)
        if other.is_file() and other.read_bytes() != pipeline.file.read_bytes():
            raise InputError(
                f"The runs under {root} are those of {other}. Give each pipeline a root of its "
                f"own, or, if {pipeline.file.name} takes that file's place, move that file away."
            )
