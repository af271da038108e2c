"""Every job still gives the rows and findings that were recorded, on every engine.

These guard against change, and say nothing of whether the rows are right: other tests do that.
After a deliberate change, record them again with NETEXP_RECORD=1 and read the difference.
"""

import json
import os
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

from netexp_spark.cli.main import main
from netexp_spark.clustering.multilevel import scheme
from netexp_spark.graph import limits
from tests.support import ON_EMBEDDED
from tests.tiers import CASES_ON_SPARK

HERE = Path(__file__).parent
NOT_FINDINGS = ("seconds", "versions", "options", "inputs", "engine")
ID_COLUMNS = ("src", "dst", "id", "user", "item")

# Each is run on both sides of --local-limit.
ON_EITHER_SIDE = {
    "multilevel": "cluster EDGES -k 8 --weight w",
    "refresh": "cluster EDGES --previous PEOPLE",
    "epsnet": "cluster EDGES --method epsnet --epsilon 2",
    "nomas": "cluster EDGES --method nomas -k 5 --workers 3 --passes 3",
    "fennel": "cluster EDGES --method fennel -k 5 --passes 3",
    "ldg": "cluster EDGES --method ldg -k 5 --passes 3",
    "design": "design EDGES --salt golden --baseline PEOPLE --metric before",
    "stats": "stats EDGES --communities PEOPLE --truth PEOPLE",
}
WITH_IDS = {
    "blocked": "assign PEOPLE --salt golden --arms a=0.5,b=0.25,c=0.25",
    "complete": "assign PEOPLE --salt golden --scheme complete --format csv",
    "two-level": "assign PEOPLE --salt golden --scheme two-level --baseline PEOPLE --metric before",
    "simulate": "simulate EDGES --clusters PEOPLE unit --model linear equilibrium --replicates 12",
    "analyze": "analyze PEOPLE --assignment PEOPLE --metric spend --covariate before --edges EDGES",
    "ratio": "analyze PEOPLE --assignment PEOPLE --metric spend --denominator visits --format csv "
    "--missing drop",
    "egonets": "egonets EDGES --communities",
    "suggest": "suggest EDGES --top 2 --holdout 0.2 --where 'w >= 1'",
    "fdsm": "fdsm LIKES --project item --samples 200 --significance 0.9",
}
INTEGERS_ONLY = {
    "ramp": "assign STORED --previous STORED --edges EDGES --arms control=0.2,treatment=0.6,b=0.2",
    "logged": "analyze EVENTS --assignment PEOPLE --metric spend --aggregate sum --missing zero "
    "--cap 0.95 --triggered seen --segment region --look 2/3",
    "decision": "analyze LOG --assignment PEOPLE --time day --start 2027-01-04 --metrics METRICS",
    "days": "design EDGES --randomise dst --salt golden --baseline LOG --time day --metric spend "
    "--aggregate sum --mde 50%",
    "switchback": "analyze LOG --assignment SCHEDULE --time day --metric spend --aggregate mean "
    "--edges EDGES --weight w",
    "related": "fdsm LIKES --project item --samples 200 --top-per-node 2",
    "excluded": "suggest EDGES --top 2 --score blend --exclude BLOCKS",
    "dated": "suggest EDGES --top 2 --holdout 0.3 --time w --nodes PEOPLE --attribute arm spend",
    "saturations": "assign PEOPLE --salt golden --strata visits --saturation 0,0.5,1",
    "strata": "analyze PEOPLE --assignment PEOPLE --metric spend --strata visits --cluster none "
    "--sample-weight cluster --covariate before --edges EDGES",
    "directed": "analyze PEOPLE --assignment PEOPLE --metric spend --edges EDGES --directed",
    "followers": "cluster EDGES -k 8 --directed --local-limit 0",
    "sharded": "cluster EDGES -k 2 --local-limit 0",
    "leiden": "cluster EDGES --method leiden -k 6 --weight w",
    "communities": "cluster EDGES --method leiden --objective modularity --local-limit 100",
    "market": "design EDGES --randomise dst --salt golden",
    "rehearsal": "simulate EDGES --randomise dst --clusters PEOPLE unit --model count strong-ties "
    "--replicates 6 --unknown-edges 0.2 --baseline PEOPLE --metric before",
    "buyers": "analyze PEOPLE --assignment PEOPLE --metric spend --edges EDGES --randomise dst",
    "abcd": "generate abcd --size 120 --max-degree 10 --min-community 12 --max-community 30",
    "overlap": "generate abcd --size 120 --max-degree 10 --min-community 12 --max-community 30 "
    "--overlap 2 --outliers 5",
    "shaped": "generate abcd --size 120 --max-degree 10 --min-community 12 --max-community 30 "
    "--clustering 0.5 --assortativity -0.2",
    "hypergraph": "generate abcd --size 60 --max-degree 10 --min-community 12 --hyperedge-sizes "
    "2 5",
    "levels": "generate ckb --size 120 --mean-degree 6 --levels 3 --min-community 8",
    "compare": "compare GENERATED --methods leiden",
    "ckb": "generate ckb --size 120 --mean-degree 6 --weights --attributes 1",
}
CASES = {
    f"{name}-{ids}{side}": (command + limit, ids)
    for name, command in (ON_EITHER_SIDE | WITH_IDS).items()
    for ids in ("integers", "strings")
    for side, limit in (("", ""), ("-spread", " --local-limit 0"))[: 1 + (name in ON_EITHER_SIDE)]
} | {name: (command, "integers") for name, command in INTEGERS_ONLY.items()}


@pytest.mark.parametrize(
    "case",
    [case if case in CASES_ON_SPARK else pytest.param(case, marks=ON_EMBEDDED) for case in CASES],
)
def test_the_rows_are_those_recorded(netexp, tmp_path, monkeypatch, case):
    monkeypatch.chdir(tmp_path)
    if case == "sharded":
        monkeypatch.setattr(limits, "MOST_ON_DRIVER", 0)
        monkeypatch.setattr(scheme, "_MOST_IN_BLOCKS", 2)  # each sweep is four Spark stages
        monkeypatch.setattr(scheme, "_THIN_CUT", 0)
    assert_recorded(netexp, case)


@pytest.mark.parametrize("case", ["directed", "analyze-strings"])
def test_sharded_units_give_the_same_analysis(netexp, tmp_path, monkeypatch, sharded, case):
    monkeypatch.chdir(tmp_path)
    assert_recorded(netexp, case)


def assert_recorded(netexp, case):
    run = run_case(netexp, case)
    findings = {key: value for key, value in run.summary.items() if key not in NOT_FINDINGS}
    found = {"findings": findings} | {
        name: columns_of(run.table(name)) for name in findings["tables"]
    }
    path = HERE / "recorded" / f"{case}.json"
    if os.environ.get("NETEXP_RECORD"):
        path.parent.mkdir(exist_ok=True)
        path.write_text(as_json(found))
    assert_alike(found, json.loads(path.read_text()), case)


def run_case(netexp, case):
    """Its input is written to the working folder."""
    command, ids = CASES[case]
    words = shlex.split(command)
    words += ["--start=2027-01-04"] * (words[0] in ("assign", "design"))  # or it would be today
    return netexp(*(argument(word, ids) for word in words))


def argument(word, ids):
    if word == "STORED":
        return shutil.copytree(HERE.parent / "stored/format-1/run", "stored", dirs_exist_ok=True)
    if word == "SCHEDULE":
        times = "--switch-every=1d", "--start=2027-01-01", "--end=2027-01-17"
        assert main(["assign", argument("PEOPLE", ids), "--salt=golden", *times, "--out=plan"]) == 0
        return "plan"
    if word == "GENERATED":
        assert main([*shlex.split(CASES["abcd"][0]), "--out=graph"]) == 0
        return "graph"
    if word == "BLOCKS":
        pd.DataFrame([(u, u + 2) for u in range(99)], columns=["src", "dst"]).to_csv(
            "b.csv", index=False
        )
        return "b.csv"
    if word == "METRICS":
        return shutil.copy(HERE / "inputs/metrics.toml", "metrics.toml")
    if word == "LOG":  # typed, as only such a log is read in place
        log = pd.read_csv(HERE / "inputs/events.csv").drop(columns=["seen", "region"])
        log = pd.concat(
            [log.assign(spend=log.spend * (1 + at / 7)) for at in range(4)], ignore_index=True
        )
        days = pd.Timestamp("2026-12-31") + pd.to_timedelta(log.index * 7 % 18, "D")
        log.assign(day=days.date).to_parquet("log.parquet")
        return "log.parquet"
    if word not in ("EDGES", "PEOPLE", "LIKES", "EVENTS"):
        return word
    table = pd.read_csv(HERE / "inputs" / f"{word.lower()}.csv")
    for name in table.columns.intersection(ID_COLUMNS) if ids == "strings" else ():
        table[name] = [f"{'aéZ'[number % 3]}{number}" for number in table[name]]
    table.to_csv(path := f"{word.lower()}.csv", index=False)
    return path


def columns_of(table):
    exact = [name for name in table if table[name].dtype.kind != "f"]
    ordered = table.sort_values([*exact, *table.columns.difference(exact)])
    values = ordered.astype(object).where(ordered.notna(), None)
    return {f"{name} ({table[name].dtype.kind})": values[name].tolist() for name in table}


def as_json(found):
    """A line for each column, so that a difference shows which one changed."""

    def lines(part):
        return ",\n".join(
            f"  {json.dumps(name)}: {json.dumps(value, ensure_ascii=False, separators=(',', ':'))}"
            for name, value in part.items()
        )

    return (
        "{\n"
        + ",\n".join(f' "{name}": {{\n{lines(part)}\n }}' for name, part in found.items())
        + "\n}\n"
    )


def assert_alike(found, recorded, place, tolerance=None):
    # The instruments of `corrected` are nearly collinear, so another processor's rounding moves its
    # figures by about 1e-10 at most.
    tolerance = tolerance or (1e-9 if "corrected" in str(recorded) else 1e-12)
    if isinstance(recorded, dict):
        assert list(found) == list(recorded), place
        for key in recorded:
            assert_alike(found[key], recorded[key], f"{place} > {key}", tolerance)
    elif isinstance(recorded, list):
        assert len(found) == len(recorded), place
        for at, pair in enumerate(zip(found, recorded, strict=True)):
            assert_alike(*pair, f"{place} > {at}", tolerance)
    elif isinstance(recorded, float):
        assert found == pytest.approx(recorded, rel=tolerance, abs=tolerance), place
    else:
        assert found == recorded, place
