"""Commands that a new user would run, each beside its right answer or its refusal."""

import json
import subprocess

import pytest

from tests.conftest import Run
from tests.processes import environment
from tests.support import ON_EMBEDDED

pytestmark = ON_EMBEDDED


def run_with_defaults(netexp, arguments, name):
    """A command moves to Spark by itself, but only in a process that has no session yet."""
    run = netexp(*arguments, out=name)
    if run.status and "This needs Spark" in run.error:
        command = ["netexp", *arguments, "--out", run.out]
        done = subprocess.run(command, env=environment(), capture_output=True, text=True)
        return Run(done.returncode, run.out, done.stdout, done.stderr)
    return run


@pytest.mark.parametrize("kind", ["defaults", "files"])
def test_no_default_gives_a_wrong_answer(netexp, data, monkeypatch, kind):
    monkeypatch.chdir(folder := data.parent / "inputs" / kind)
    cases = json.loads((folder / "expected.json").read_text())
    assert len(cases) >= 15
    for case in cases:
        run, name = run_with_defaults(netexp, case["args"], case["name"]), case["name"]
        if run.status:
            assert any(word in run.error for word in case.get("may_stop", ())), name
        elif "graph" in case:
            assert run.summary["graph"].items() >= case["graph"].items(), name
        elif not run.summary["trusted"]:
            assert case.get("or_untrusted"), name
        else:
            right = case["estimate"]
            estimator = right["estimator"].replace("recommended", run.summary["recommended"])
            found = run.table("estimates").set_index("estimator").loc[estimator]
            assert found.estimate == pytest.approx(right["value"], abs=right.get("within", 1e-3)), (
                name
            )
            assert found.std_error < right.get("std_error_below", float("inf")), name
            if "std_error" in right:
                assert found.std_error == pytest.approx(right["std_error"], abs=1e-3), name
