"""From a pipeline step's keys to a command's options, checked as the command itself checks them."""

import argparse
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from netexp_spark.cli.arguments import Parser
from netexp_spark.cli.commands import JOBS
from netexp_spark.cli.generate import MODELS
from netexp_spark.cli.job import inputs_of
from netexp_spark.runtime.errors import InputError, did_you_mean

_COMMANDS = {name: module for name, module in JOBS.items() if name != "generate"} | {
    f"generate {name}": module for name, module in MODELS.items()
}
_SET_BY_THE_PIPELINE = ("help", "out", "overwrite", "engine", "master", "conf", "quiet")


@dataclass(frozen=True)
class Call:
    module: ModuleType
    options: argparse.Namespace
    inputs: list[str]


def call_for(keys: Mapping[str, Any], out: str) -> Call:
    command = str(keys.get("command", ""))
    if command not in _COMMANDS:
        remedy = did_you_mean(command, _COMMANDS, f"Give one of {', '.join(_COMMANDS)}.")
        raise InputError(f"command is {command!r}, which is not a job. {remedy}")
    module, parser = _COMMANDS[command], Parser(prog=f"netexp {command}")
    module.add_arguments(parser)
    actions = {
        name.lstrip("-").replace("-", "_"): action
        for action in parser._actions
        for name in action.option_strings or [action.dest]
        if action.dest not in _SET_BY_THE_PIPELINE and not name.startswith("--no-")
    }
    flags, main_input = [f"--out={out}", "--overwrite"], []
    for key, value in keys.items():
        if key == "command":
            continue
        if key in _SET_BY_THE_PIPELINE:
            raise InputError(
                f"{key!r} is set for the whole pipeline, and not for a step. Remove it."
            )
        if (action := actions.get(key.replace("-", "_"))) is None:
            remedy = did_you_mean(key, actions, f"See `netexp {command} --help`.")
            raise InputError(f"{command} has no option {key!r}. {remedy}")
        if action.option_strings:
            flags += _flags(action, key, value)
        else:
            main_input = ["--", *_texts(action, key, value)]
    options = parser.parse_args([*flags, *main_input])
    options.command, _, model = command.partition(" ")
    if model:
        options.model = model
    return Call(module, options, inputs_of(module.run, options))


def _flags(action: argparse.Action, key: str, value: object) -> list[str]:
    flag = action.option_strings[0]
    if action.nargs != 0:
        return [f"{flag}={text}" for text in _texts(action, key, value)]
    if str(value).lower() not in ("true", "false"):
        raise InputError(f"{key} must be true or false, not {value!r}.")
    if str(value).lower() == "true":
        return [flag]
    return [name for name in action.option_strings if name.startswith("--no-")]


def _texts(action: argparse.Action, key: str, value: object) -> list[str]:
    values = value if isinstance(value, list) and action.nargs == "+" else [value]
    if any(isinstance(own, list | dict | bool) for own in values):
        raise InputError(f"{key} must be text or a number, as on the command line, not {value!r}.")
    return list(map(str, values))
