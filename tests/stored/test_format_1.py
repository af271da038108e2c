"""Run folders and a pipeline file of format 1, as earlier releases wrote and read them.

Those in `life-cycle` are from release 0.2.0, and the rest from 0.1.0. The folders' reports are left
out, as nothing reads them.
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


def test_a_ramp_in_a_layer_is_continued_and_keeps_its_range(netexp):
    stored = STORED / "life-cycle/ramp"
    run = netexp("assign", stored, "--previous", stored, "--format=csv")
    assert (run.out / "assignment.csv").read_text() == (stored / "assignment.csv").read_text()
    assert [stage["start"] for stage in run.summary["stages"]] == [None, None]
    rival = netexp("assign", stored, "--salt=new", "--layer=feed", "--traffic=0.7-1", out="rival")
    assert "the 0-0.8 that the experiment 'old' takes" in rival.error


def test_a_ramp_is_made_again_with_the_same_arms(netexp):
    start, stored = STORED / "life-cycle/start", STORED / "life-cycle/ramp"
    halves = "--arms=control=0.5,treatment=0.5"
    run = netexp("assign", start, "--previous", start, halves, "--format=csv")
    for table in ("assignment.csv", "points.csv", "clusters.csv"):
        assert (run.out / table).read_text() == (stored / table).read_text()


def test_a_look_at_the_ramp_is_counted_on_from(netexp):
    runs = "--assignment", STORED / "life-cycle/ramp", "--previous", STORED / "life-cycle/look"
    run = netexp("analyze", STORED / "people.csv", *runs, "--metric=before", "--look=next/2")
    first, second = run.summary["looks"]["estimates"]
    assert second == pytest.approx(first | {"look": 2})
    assert "This experiment was ramped" in (run.out / "report.html").read_text()


def test_dated_rows_need_the_start_that_a_stored_ramp_lacks(netexp, write):
    rows = (f"{node},2027-01-0{day},{day + node % 3}\n" for node in range(48) for day in (4, 6))
    log, stored = write("id,date,y\n" + "".join(rows)), STORED / "life-cycle/ramp"
    analyze = "analyze", log, "--metric=y", "--aggregate=mean", "--assignment"
    assert "--previous RUN --start TIME" in netexp(*analyze, stored).error
    dated = netexp("assign", stored, "--previous", stored, "--start=2027-01-05", out="dated")
    assert netexp(*analyze, dated.out).summary["outcomes"]["earlier_rows"]["rows"] == 48
