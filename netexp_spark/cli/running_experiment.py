"""Which of a pipeline's steps is a ramp, and what a step must keep when it runs again."""

from collections.abc import Callable
from typing import Any

from netexp_spark.cli.call import Call
from netexp_spark.experiment.analysis.looks import parse_look
from netexp_spark.experiment.plan.arms import parse_arms
from netexp_spark.experiment.plan.layers import Traffic, parse_traffic
from netexp_spark.experiment.plan.plan import Plan
from netexp_spark.io import saved_run
from netexp_spark.io.source import explain_os_errors
from netexp_spark.pipeline.runs import Summary
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.store import Store
from netexp_spark.runtime.wording import format_count


def is_ramp(call: Call[Any], store_of: Callable[[str], Store]) -> bool:
    """Whether the call changes the shares or the traffic of the assignment that it continues."""
    if (previous := _continued_plan(call, store_of)) is None:
        return False
    arms, traffic = call.values["arms"], call.values["traffic"]
    return bool(
        (arms and parse_arms(arms) != previous.arms)
        or (traffic and parse_traffic(traffic) != previous.traffic)
    )


def require_same_plan(call: Call[Any], replaced: Summary, store_of: Callable[[str], Store]) -> None:
    """Refuse to replace a step by one that forgets its ramp, or plans another number of looks."""
    if (looks := replaced.get("looks")) and call.command == "analyze":
        look = call.values["look"]
        if not look or parse_look(look)[1] != looks["planned"]:
            raise InputError(
                f"it planned {format_count(looks['planned'], 'look')}, and changing that after "
                f"seeing results would break the guarantee. Keep to {looks['planned']}."
            )
    previous, plan = _continued_plan(call, store_of), Plan.in_summary(replaced)
    if not previous or not plan or plan.salt != previous.salt or call.values.get("reassign"):
        return
    was_ramp = (plan.arms, plan.traffic) != (previous.arms, previous.traffic)
    if was_ramp and not is_ramp(call, store_of):
        stage = "arms = " + ",".join(f"{arm}={share}" for arm, share in plan.arms.items())
        stage += f" and traffic = {plan.traffic}" if plan.traffic != Traffic() else ""
        raise InputError(
            f"this run was a ramp to {stage}, which running it without that would undo. Give it "
            "again. To undo the ramp, give the step `reassign = true`."
        )


def _continued_plan(call: Call[Any], store_of: Callable[[str], Store]) -> Plan | None:
    if call.command != "assign" or not (path := call.values["previous"]):
        return None
    with explain_os_errors(path):
        saved = saved_run.run_of(store_of(path), path)
    return Plan.in_summary(saved[1]) if saved else None
