"""Commands that a new user would run, each beside its right answer or its refusal."""

import json

import pytest

from tests.support import ON_EMBEDDED

pytestmark = ON_EMBEDDED


def test_no_default_gives_a_wrong_answer(netexp, data, monkeypatch):
    monkeypatch.chdir(folder := data.parent / "inputs" / "defaults")
    cases = json.loads((folder / "expected.json").read_text())
    assert len(cases) >= 15
    for case in cases:
        run, name = netexp(*case["args"], out=case["name"]), case["name"]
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
