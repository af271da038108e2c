"""From a pipeline step's keys to a call of its command, checked as the command line would be."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from netexp_spark.cli.call import Call
from netexp_spark.cli.commands import JOBS
from netexp_spark.cli.flags import Flag, Parser
from netexp_spark.cli.settings import SessionOptions
from netexp_spark.runtime.errors import InputError, did_you_mean
from netexp_spark.runtime.options import Switch

# None of these changes a step's rows.
SET_BY_THE_PIPELINE = ("out", "overwrite", *(field.name for field in fields(SessionOptions)))


def prepare_step(keys: Mapping[str, Any], out: str) -> Call[Any]:
    name = str(keys.get("command", ""))
    if name not in JOBS:
        remedy = did_you_mean(name, JOBS, f"Give one of {', '.join(JOBS)}.")
        raise InputError(f"command is {name!r}, which is not a job. {remedy}")
    command = JOBS[name]
    by_key = {
        key: flag for flag in command.flags for key in flag.keys if key not in SET_BY_THE_PIPELINE
    }
    words, main_input = [f"--out={out}", "--overwrite"], []
    for key, value in keys.items():
        if key == "command":
            continue
        if key in SET_BY_THE_PIPELINE:
            raise InputError(
                f"{key!r} is set for the whole pipeline, and not for a step. Remove it."
            )
        if (flag := by_key.get(key.replace("-", "_"))) is None:
            remedy = did_you_mean(key, by_key, f"See `netexp {name} --help`.")
            raise InputError(f"{name} has no option {key!r}. {remedy}")
        if flag.spellings:
            words += _as_words(flag, key, value)
        else:
            main_input = ["--", *_as_texts(flag, key, value)]
    parser = Parser(prog=f"netexp {name}")
    parser.add_flags(command.flags)
    return command.prepare(vars(parser.parse_args([*words, *main_input])))


def _as_words(flag: Flag, key: str, value: object) -> list[str]:
    spelling = flag.spellings[0]
    if not isinstance(flag.option, Switch):
        return [f"{spelling}={text}" for text in _as_texts(flag, key, value)]
    if str(value).lower() not in ("true", "false"):
        raise InputError(f"{key} must be true or false, not {value!r}.")
    if str(value).lower() == "true":
        return [spelling]
    return [f"--no-{spelling[2:]}"] if flag.option.negatable else []


def _as_texts(flag: Flag, key: str, value: object) -> list[str]:
    values = value if isinstance(value, list) and flag.option.many else [value]
    if any(isinstance(item, list | dict | bool) for item in values):
        raise InputError(f"{key} must be text or a number, as on the command line, not {value!r}.")
    return list(map(str, values))
