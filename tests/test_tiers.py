"""The lists in tiers.py name real tests, leave out no job, and decide what pytest collects."""

import os
import subprocess
import sys

import pytest

from netexp_spark.cli.commands import JOBS
from tests.golden.test_golden import CASES
from tests.support import ROOT
from tests.tiers import CASES_ON_SPARK, EVERY_JOB, FULL_ON_SPARK, is_listed


def collect(*arguments, **variables):
    """The ids of the tests that pytest would run."""
    listing = subprocess.check_output(
        [sys.executable, "-m", "pytest", "--collect-only", "--quiet", *arguments],
        cwd=ROOT,
        env=os.environ | variables,
        text=True,
    )
    return [line for line in listing.splitlines() if line.startswith("tests/")]


def case_of(test_id):
    return test_id.partition("[")[2].removesuffix("]")


def test_every_entry_names_a_test_that_the_full_tier_runs_on_spark():
    paths = sorted({entry.partition("::")[0] for entry in FULL_ON_SPARK})
    tests = collect("--tier=full", "--engine=spark", *paths)
    idle = [entry for entry in FULL_ON_SPARK if not any(is_listed(test, [entry]) for test in tests)]
    assert idle == []
    recorded = {test for test in tests if test.startswith("tests/golden/")}
    assert recorded == {entry for entry in FULL_ON_SPARK if entry.startswith("tests/golden/")}


def test_the_marker_for_other_versions_of_spark_selects_its_list():
    tests = collect("--tier=full", "--engine=spark", "-m", "every_job", "tests/golden")
    assert sorted(tests) == sorted(EVERY_JOB)


def test_every_case_on_spark_is_a_recorded_one():
    assert set(CASES_ON_SPARK) <= set(CASES)


@pytest.mark.parametrize("job", JOBS)
def test_every_job_runs_on_spark(job):
    assert any(CASES[case_of(entry)][0].startswith(f"{job} ") for entry in EVERY_JOB)


def test_every_recorded_command_runs_on_spark_in_some_tier():
    on_spark = {CASES[case][0] for case in CASES_ON_SPARK}
    assert {command for command, _ in CASES.values()} == on_spark


def test_the_public_data_do_not_choose_the_tier(tmp_path):
    on_data, slow = "tests/io/test_public_files.py", "tests/stored/test_format_1.py"
    tests = collect(on_data, slow, NETEXP_DATA=str(tmp_path))
    assert {test.partition("::")[0] for test in tests} == {on_data}
