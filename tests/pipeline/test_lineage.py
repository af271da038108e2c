"""Which run a pipeline's run continues."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from netexp_spark.cli import runner
from netexp_spark.cli.main import main
from tests.conftest import Run
from tests.support import ON_SPARK, ROOT

STORED = ROOT / "tests/stored/daily-root"
RAMP = "arms=control=0.5,treatment=0.5"
LOGS = "edges=friends.csv", "edges_at_start=friends.csv", "events=events.csv"
# The daily pipeline's first step, which is much quicker alone.
ARMS_ONLY = """
out = "${root}/${date}"
[variables]
root = "out/daily"
start = "out/launch"
arms = ""
[steps.assignment]
command = "assign"
clusters = "${previous.assignment|start}"
previous = "${previous.assignment|start}"
arms = "${arms}"
"""


@pytest.fixture
def day(spark, tmp_path, monkeypatch, capsys):
    """Runs a date, in a folder with the logs, out/launch and the released daily.toml."""
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "project"))
    shutil.copytree("runs/launch", "out/launch")
    Path("arms.toml").write_text(ARMS_ONLY)

    def run(date, *words, file="arms.toml", root="out/daily"):
        words = [f"date={date}", f"root={root}", *(LOGS if "daily" in str(file) else ()), *words]
        flags = [word if word.startswith("--") else f"--set={word}" for word in words]
        return Run(main(["run", str(file), *flags]), Path(root, date), *capsys.readouterr())

    return run


def summary(run, step="assignment"):
    return Run(run.status, run.out / step, "", run.stderr).summary


def treated(run):
    assert run.status == 0, run.stderr
    return set(
        pd.read_parquet(run.out / "assignment/assignment.parquet").query("arm != 'control'").id
    )


def continued(run, step="assignment"):
    """From the path that the job was given, and not from the record."""
    return Path(summary(run, step)["options"]["previous"]).parent.name


def files(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def launch(out, *options):
    assert (
        main(["assign", "runs/launch/assignment.parquet", "--out", out, "--overwrite", *options])
        == 0
    )


def test_a_ramp_stands_whatever_the_names_and_whatever_is_run_again(day):
    first, ramp, after = day("2027-1-8"), day("2027-1-9", RAMP), day("2027-1-10")
    assert (len(treated(first)), len(treated(ramp))) == (20, 40)
    assert treated(after) == treated(ramp) and "continues 2027-1-9" in after.stderr

    before = files("out/daily")
    assert "is up to date" in day("2027-1-9", RAMP).stdout
    for again in day("2027-1-9"), day("2027-1-9", RAMP, "--force"):
        assert "cannot change, as 2027-1-10 continues it" in again.error
    assert files("out/daily") == before
    assert treated(day("2027-1-10", "--force")) == treated(ramp)
    assert continued(after) == "2027-1-9"


def test_the_latest_ramp_is_not_undone_by_running_it_again(day):
    ramped = treated(day("monday", RAMP))
    for again in day("monday"), day("monday", "arms=control=0.75,treatment=0.25", "--force"):
        assert "was a ramp to arms = control=0.5,treatment=0.5" in again.error
    assert treated(day("monday", RAMP, "--force")) == ramped == treated(day("friday"))


def test_looks_are_counted_through_a_failure_and_a_day_filled_in(day):
    def daily(date, *words):
        return day(date, *words, file="daily.toml")

    assert summary(daily("01"), "result")["looks"]["number"] == 1
    assert "it planned 3 looks" in daily("01", "looks=1").error
    assert "Step 'result'" in daily("02", RAMP, "metric=spent").error
    fourth = daily("04")
    assert (continued(fourth), continued(fourth, "result")) == ("02", "01")
    assert "04 continues it" in daily("02", RAMP).error
    assert "planned 3 looks" in daily("03", "looks=9").error
    third = daily("03")
    assert [row["look"] for row in summary(third, "result")["looks"]["estimates"]] == [1, 2, 3]
    assert len(treated(third)) == 40
    assert "the last of the 3 planned looks" in daily("05").error
    shutil.rmtree(third.out)
    assert "03/result, which has been deleted" in daily("06").error


def test_a_root_may_be_copied_thinned_and_renamed(day):
    runs = [day("c"), day("b", RAMP), day("a")]
    shutil.copytree("out/daily", "copy")
    shutil.rmtree(runs[1].out)
    assert "b/assignment, which has been deleted" in day("a", "--force").error
    assert continued(day("d")) == "a"

    Path("copy/a").rename("copy/z")
    Path("copy/latest").symlink_to("z")
    later = day("e", root="copy")
    assert summary(later)["options"]["previous"] == str(Path("copy/z/assignment").absolute())
    assert len(treated(later)) == 40

    shutil.copytree("out/daily/d", "copy/d")
    assert "have forked: e continues a, and does not follow from d" in day("f", root="copy").error


def test_a_new_start_is_never_ignored(day):
    day("1")
    launch("other", "--salt", "other")
    for start in "other", "misspelt":
        assert f"start = {start} is not out/launch" in day("2", f"start={start}").error
    Path("arms.toml").write_text(ARMS_ONLY.replace("out/launch", "misspelt"))
    assert "start = misspelt is not out/launch" in day("2").error
    Path("arms.toml").write_text(ARMS_ONLY)
    Path("out/launch").rename("moved")
    assert continued(day("2", "start=moved")) == "1"
    shutil.rmtree("out/daily/1")
    Path("other").rename("out/launch")
    assert "start = out/launch has changed" in day("3").error
    assert summary(day("3", "start="))["options"]["salt"] == "stored"
    assert "has changed" in day("4").error


def test_a_start_may_be_made_again_or_be_given_on_the_first_day_only(day):
    shutil.rmtree("out/launch")
    launch("mine", "--salt", "mine")
    day("1", "start=mine")
    launch("mine", "--salt", "mine", "--format", "csv")
    assert continued(day("2", "start=mine")) == "1"
    assert continued(day("3")) == "2"


def test_pipelines_under_one_root_keep_apart(day, monkeypatch):
    def weekly(date):
        return day(date, "edges=friends.csv", "k=8", file=ROOT / "conf/weekly.toml")

    def run_call(call, work, run=runner.run_call):
        last_runs.append(call.last_run and "/".join(Path(call.last_run).parts[-2:]))
        run(call, work)

    last_runs = []
    monkeypatch.setattr(runner, "run_call", run_call)
    weekly("1"), day("2"), weekly("3"), day("4")
    assert last_runs == [None, None, None, "1/clusters", "1/assignment", "2/assignment"]
    assert "steps of another pipeline" in weekly("4").error

    Path("other.toml").write_text(ARMS_ONLY + 'format = "csv"')
    assert "are those of" in day("5", file="other.toml").error
    Path("arms.toml").unlink()
    assert continued(day("5", file="other.toml")) == "4"


def test_two_dates_cannot_run_at_once(day, monkeypatch):
    def run_call(call, work, run=runner.run_call):
        monkeypatch.setattr(runner, "run_call", run)
        overlapping.append(day("2"))
        run(call, work)

    overlapping = []
    monkeypatch.setattr(runner, "run_call", run_call)
    assert day("1").status == 0
    assert "Each run continues the one before" in overlapping[0].error
    assert [path.name for path in Path("out/daily").iterdir()] == ["1"]


def test_a_step_that_cannot_be_read_is_not_passed_over(day):
    (day("1", RAMP).out / "assignment/summary.json").write_text("{")
    assert "summary.json is damaged" in day("2").error


@pytest.mark.parametrize("date", ["2027/01/31", "", ".1"])
def test_a_name_that_the_next_run_would_not_find_is_refused(day, date):
    assert "no slash or leading dot" in day(date).error


def test_a_ramps_variable_has_a_value_only_when_the_shares_change(day):
    Path("arms.toml").write_text(ARMS_ONLY + 'seed = "${ramp.date}"')
    runs = day("1"), day("2", RAMP), day("3", "arms=control=50%,treatment=1/2")
    assert [summary(run)["options"]["seed"] for run in runs] == [0, 2, 0]


@ON_SPARK
def test_a_root_may_be_a_uri(day):
    root, start = Path("out/daily").absolute().as_uri(), Path("out/launch").absolute().as_uri()
    assert day("9", RAMP, f"start={start}", root=root).status == 0
    assert "continues 9" in day("10", root=root).stderr
    assert "10 continues it" in day("9", root=root).error
    assert len(treated(day("11"))) == 40


# Release 0.2.0 wrote the stored root: 2027-1-8, a ramp on 2027-1-9, and then 2027-1-10, which
# began afresh. Its reports, and the tables that nothing reads, are left out.
@pytest.fixture
def released(day):
    def run(date, *words):
        return day(date, "looks=4", *words, file="daily.toml", root="runs/daily")

    return run


def test_a_released_root_is_continued_once_its_fork_is_gone(released):
    assert "2027-1-8 began afresh, and does not follow from 2027-1-10" in released("x").error
    shutil.rmtree("runs/daily/2027-1-10")
    assert "2027-1-9 continues it" in released("2027-1-8").error
    assert "was a ramp" in released("2027-1-9").error
    launch("other", "--salt", "other")
    launch("same-salt", "--salt", "stored")
    for start in "other", "same-salt":
        assert "is not out/launch" in released("2027-1-10", f"start={start}").error
    later = released("2027-1-10")
    assert len(treated(later)) == 40 and summary(later, "result")["looks"]["number"] == 3


def test_a_released_root_whose_first_day_is_gone(released, day):
    shutil.rmtree("runs/daily/2027-1-8")
    assert "have forked" in released("x").error
    shutil.rmtree("runs/daily/2027-1-10")
    launch("other", "--salt", "other")
    assert "It would be ignored" in released("x", "start=other").error
    assert continued(day("x", root="runs/daily")) == "2027-1-9"


def test_a_released_root_in_which_a_day_was_filled_in(released):
    shutil.rmtree("runs/daily/2027-1-10")
    shutil.copytree("runs/daily/2027-1-9", "runs/daily/2027-1-8b")
    assert "2027-1-9 continues 2027-1-8, and does not follow from 2027-1-8b" in released("x").error


def test_a_released_root_whose_last_run_failed_half_way(released):
    shutil.rmtree("runs/daily/2027-1-10")
    shutil.rmtree("runs/daily/2027-1-9/result")
    later = released("2027-1-10")
    assert (continued(later), continued(later, "result")) == ("2027-1-9", "2027-1-8")
