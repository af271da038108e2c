"""An option is declared once, and is then a flag, a keyword, a key and in the summary."""

import inspect
import pickle
from dataclasses import dataclass, fields, replace
from typing import Annotated

import pytest

import netexp_spark as ne
from netexp_spark.cli.commands import JOBS
from netexp_spark.cli.flags import flags_of
from netexp_spark.cli.main import COMMANDS
from netexp_spark.cli.reassigning import ReassignOptions
from netexp_spark.cli.steps import prepare_step
from netexp_spark.clustering.settings import ClusterSettings
from netexp_spark.io.options import GraphColumns
from netexp_spark.runtime.keywords import keywords_from
from netexp_spark.runtime.options import Whole
from netexp_spark.runtime.settings import Settings


@dataclass(frozen=True, kw_only=True)
class WithRestarts(ClusterSettings):
    most_restarts: Annotated[int, Whole("tries after the first", least=0, most=9)] = 2


def test_one_line_adds_an_option_everywhere(netexp, write, monkeypatch):
    command = replace(JOBS["cluster"], settings=WithRestarts)
    for table in (JOBS, COMMANDS):
        monkeypatch.setitem(table, "cluster", command)
    edges = write("1,2\n2,3\n")
    assert netexp("cluster", edges, "--most-restarts=5").summary["options"]["most_restarts"] == 5
    assert (
        "--most-restarts must be at most 9" in netexp("cluster", edges, "--most-restarts=10").error
    )
    step = prepare_step({"command": "cluster", "edges": "a.csv", "most_restarts": 7}, "out")
    assert step.settings.most_restarts == 7

    @keywords_from(WithRestarts)
    def job(graph, settings):
        """Args:
        settings: any
        """
        return graph, settings.most_restarts

    assert (job("g"), job(graph="g", most_restarts=0)) == (("g", 2), ("g", 0))
    with pytest.raises(ne.InputError, match="--most-restarts must be a whole number of at least 0"):
        job("g", most_restarts=-1)
    with pytest.raises(TypeError, match="restart"):
        job("g", restart=1)


@pytest.mark.parametrize("name", JOBS)
def test_a_jobs_flags_are_keywords_of_its_function(name):
    keywords = inspect.signature(getattr(ne, name.replace(" ", "_"))).parameters
    assert {
        flag.name for flag in flags_of(JOBS[name].settings) if "reading" not in flag.group
    } <= keywords.keys()
    names = [flag.name for flag in JOBS[name].flags]
    assert len(set(names)) == len(names)


def test_a_command_checks_its_settings_once(netexp, write, monkeypatch):
    made, check = [], Settings.__post_init__
    monkeypatch.setattr(
        Settings, "__post_init__", lambda self: made.append(type(self)) or check(self)
    )
    assert netexp("suggest", write("1,2\n2,3\n"), "--score=common").status == 0
    assert made.count(JOBS["suggest"].settings) == 1


def test_an_absent_option_is_told_from_one_that_has_its_default():
    assert ClusterSettings(method="ldg").epsilon == 3
    assert ClusterSettings(method="ldg").given["epsilon"] is None
    with pytest.raises(ne.InputError, match="--epsilon has no meaning for ldg"):
        ClusterSettings(method="ldg", epsilon=3)


def test_settings_go_to_a_task_without_their_tables():
    sent = pickle.loads(pickle.dumps(ClusterSettings(k=4, previous=lambda: "cannot be pickled")))
    assert (sent.k, sent.previous) == (4, None)


@pytest.mark.parametrize("name", JOBS)
def test_every_option_is_a_keyword(name):
    """Of the job's function, or of the reader of its graph. Only a run folder's have none."""
    job = inspect.signature(getattr(ne, name.replace(" ", "_"))).parameters
    reader = inspect.signature(ne.read_bipartite if name == "fdsm" else ne.read_graph).parameters
    of_the_folder = {"julia_files", *(field.name for field in fields(ReassignOptions))}
    of_the_graph = {field.name for field in fields(GraphColumns)} & set(reader)
    for flag in JOBS[name].flags:
        if flag.spellings and not flag.group.startswith("reading"):
            assert flag.keys[0] in {*job, *of_the_graph, *of_the_folder}
