"""What a released version offered to programs is still there.

released.json lists it. A function's positional arguments are in capitals, and a default follows its
keyword or flag. A release adds to that file. Nothing that a manual showed is ever taken out.
"""

import dataclasses
import inspect
import json
import re
import runpy
from importlib import import_module
from pathlib import Path

import pytest

import netexp_spark as ne
from netexp_spark.cli.main import COMMANDS, main
from tests.support import ROOT

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())


@pytest.mark.parametrize("name", RELEASED["classes"])
def test_classes_keep_their_attributes(name):
    kind = getattr(ne, name)
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    assert set(RELEASED["classes"][name].split()) <= {*dir(kind), *(field.name for field in fields)}


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_functions_keep_their_arguments_and_defaults(name):
    parameters = inspect.signature(getattr(ne, name)).parameters
    words = RELEASED["functions"][name].split()
    positional = [word.lower() for word in words if word.isupper()]
    assert list(parameters)[: len(positional)] == positional
    assert all(
        parameters[word].kind == parameters[word].POSITIONAL_OR_KEYWORD for word in positional
    )
    for keyword, _, default in (word.partition("=") for word in words):
        assert not default or repr(parameters[keyword].default) == default
        assert keyword.lower() in parameters
    required = {argument for argument, p in parameters.items() if p.default is p.empty}
    assert required <= {word.lower() for word in words}


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_commands_keep_their_flags_and_defaults(name):
    defaults = {}
    for flag in COMMANDS[name].flags:
        spellings = flag.spellings or [flag.name.upper()]
        if getattr(flag.option, "negatable", False):
            spellings = [*spellings, f"--no-{spellings[0][2:]}"]
        defaults |= dict.fromkeys(spellings, flag.default)
    for spelling, _, default in (
        word.partition("=") for word in RELEASED["commands"][name].split()
    ):
        assert spelling in defaults
        assert not default or repr(defaults[spelling]) == default


@pytest.mark.parametrize(
    "name", sorted({name.split()[0] for name in RELEASED["commands"]} - {"demo", "jars"})
)
def test_each_script_for_spark_submit_runs_its_command(name, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["script", "--help"])
    with pytest.raises(SystemExit):
        runpy.run_path(str(ROOT / "jobs" / f"{name}.py"), run_name="__main__")
    assert capsys.readouterr().out.startswith(f"usage: netexp {name}")


def test_the_modules_that_copies_of_jobs_and_conf_name():
    assert import_module("netexp_spark.cli.main").main is main
    assert main(["no such command"]) == 2
    assert callable(import_module("netexp_spark.runtime.daemon").main)
    named = {
        module
        for path in ROOT.glob("conf/*.conf")
        for module in re.findall(r"netexp_spark\.\S+", path.read_text())
    }
    assert named == {"netexp_spark.runtime.daemon"}
