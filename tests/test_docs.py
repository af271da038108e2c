"""The walk-through runs as it is written, and its reports say what it says they do."""

import re
import shlex
import subprocess
import sys

import pandas as pd
import pytest

from netexp_spark.cli.commands import JOBS
from netexp_spark.cli.main import COMMANDS, main, parser
from tests.conftest import Run
from tests.support import ON_EMBEDDED, ROOT

# Pages are made from rows, which other tests hold equal on both engines.
pytestmark = ON_EMBEDDED

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]

# Some pages read what an earlier one wrote.
JOB_PAGES = [
    *sorted({name.split()[0] for name in JOBS} - {"assign"}),
    "assign",
    "pipelines",
    "life-cycle",
    "outcomes",
    "followers",
    "marketplaces",
]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def commands(page):
    lines = "\n".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def run_page(page):
    for program, *arguments in commands(page):
        if program == "python":
            subprocess.run([sys.executable, *arguments], check=True)
        else:
            assert (program, main(arguments)) == ("netexp", 0)


@pytest.fixture(scope="module")
def walked(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("walk-through")
    for name in ("examples", "conf"):
        (folder / name).symlink_to(ROOT / name)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        run_page(ROOT / "docs/walk-through.md")
        yield folder


def test_the_walk_through_finds_the_true_effects_and_says_what_it_prints(walked, opened):
    truths, text = {"views": 0.08, "slow_loads": 0.02}, (ROOT / "docs/walk-through.md").read_text()
    for run in ("daily/2027-01-07/result", "daily/2027-01-25/result", "result"):
        for row in pd.read_parquet(walked / f"out/{run}/scorecard.parquet").itertuples():
            assert row.lift_range_low < truths.get(row.metric, 0) < row.lift_range_high
        title, reason = (walked / f"out/{run}/scorecard.md").read_text().split("\n\n")[:2]
        assert run == "result" or f"{title.strip('*')}. {reason}" in text
    with opened(Run(0, walked / "out/plan", "", "")) as page:
        assert page.inner_text("h1") in text
    with opened(Run(0, walked / "out/launch", "", "")) as page:
        assert "went from control to treatment" in page.inner_text("#changes")


def test_the_daily_run_plots_its_looks_and_weeks(walked, opened, capsys):
    assert main(["run", "conf/daily.toml", "--set", "date=2027-01-25"]) == 0
    assert capsys.readouterr().out.count("is up to date") == 2
    result = Run(0, walked / "out/daily/2027-01-25/result", "", "")
    assert [row["look"] for row in result.summary["looks"]["estimates"][::4]] == [1, 2, 3]
    with opened(result) as page:
        assert page.locator(".looks svg").count() == page.locator(".weeks svg").count() == 4
        assert "look 3 of 3" in page.inner_text("#prepared")
        assert page.locator("#checks .failed").count() == 0
        assert page.inner_text(".anything b") == "Yes."
        assert page.inner_text(".launch b").startswith("It would raise views")
        assert "at most 30% of all edges" in page.inner_text("#range")
        assert "travels further than one step" in page.inner_text(".learnt")
        assert page.text_content(".metric .chosen .words") == "corrected"


def test_the_switchback_page_finds_the_true_effect(walked, opened):
    run_page(ROOT / "docs/switchbacks.md")
    result, plan = (
        Run(0, walked / f"out/switchback-{name}", "", "") for name in ("result", "plan")
    )
    [row] = result.table("scorecard").itertuples()
    assert 0 < row.lift_range_low < 0.04 < row.lift_range_high
    with opened(result) as page:
        assert page.locator(".build-up svg").count() == 1
    with opened(plan) as page:
        assert page.inner_text("h1").startswith("Switch 6 clusters every")


@pytest.mark.slow
def test_the_python_example_gives_the_commands_rows(walked):
    names = {}
    for code in blocks(ROOT / "docs/python.md", "python"):
        exec(code, names)
    written = pd.read_parquet(walked / "out/plan/assignment.parquet")
    assert sorted(map(tuple, names["plan"].assignment.collect())) == sorted(
        written.itertuples(index=False, name=None)
    )
    scored = pd.read_parquet(walked / "out/result/scorecard.parquet").set_index("metric")
    assert names["result"].scorecard.first().estimate == scored.estimate.views


@pytest.mark.slow
@pytest.mark.parametrize("name", JOB_PAGES)
def test_each_jobs_page_runs_after_the_walk_through(walked, name):
    run_page(ROOT / f"docs/{name}.md")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_parse_and_links_lead_somewhere(page):
    for program, *arguments in commands(page):
        if program == "netexp":
            assert parser().parse_args(arguments).command in COMMANDS
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
