"""A run folder and a pipeline file of format 1, as release 0.1.0 wrote and read them.

The folder's report is left out, as nothing reads it.
"""

import shutil
from pathlib import Path

import pytest

from netexp_spark.cli.main import main

STORED = Path(__file__).with_name("format-1")

pytestmark = pytest.mark.slow


def test_the_run_folder_is_analysed_with_its_scheme_and_blocks(netexp, write):
    edges = write("".join(f"{node},{(node + 5) % 48}\n" for node in range(48)))
    options = "--assignment", STORED / "run", "--metric", "before", "--edges", edges
    summary = netexp("analyze", STORED / "people.csv", *options).summary
    assert (summary["scheme"], summary["recommended"]) == ("blocked", "corrected")
    assert summary["inputs"]["blocks"]["rows"]["data"] == 12


def test_the_pipeline_file_gives_the_same_arms(spark, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "copy"))
    assert main(["run", "pipeline.toml"]) == 0
    assert Path("out/arms/assignment.csv").read_text() == Path("run/assignment.csv").read_text()
