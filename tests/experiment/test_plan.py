"""One record of how the arms were drawn: it is kept, replayed, and never changed by accident."""

from datetime import date

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import netexp_spark as ne
from netexp_spark.experiment.plan.arms import control_of, parse_arms
from netexp_spark.experiment.plan.intervals import first_intervals, ramp
from netexp_spark.experiment.plan.layers import TakenRange, Traffic, take_range
from netexp_spark.experiment.plan.stages import parse_start, with_stage
from tests.conftest import Run
from tests.support import ON_EMBEDDED, as_dict, rows_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

VILLAGES = nx.planted_partition_graph(25, 12, 0.6, 0.003, seed=2)
RANDOM = np.random.default_rng(0)
PEOPLE = pd.DataFrame({"user_id": range(300), "cluster": np.arange(300) // 12}).assign(
    before=lambda p: p.cluster * 7 % 25 + RANDOM.normal(size=300),
    spend=lambda p: p.before + RANDOM.normal(size=300),
)
HALVES = {"control": 0.5, "treatment": 0.5}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("villages")
    nx.to_pandas_edgelist(VILLAGES).to_csv(folder / "edges.csv", index=False)
    PEOPLE.to_csv(folder / "people.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def designed(spark, files):
    """One design with a baseline, made by the command and in Python."""
    from netexp_spark.cli.main import main

    options = f"--salt=s --spillover=1 --baseline={files}/people.csv --metric=before"
    assert main(f"design {files}/edges.csv {options} --out={files}/plan".split()) == 0
    graph = ne.read_graph(spark, files / "edges.csv")
    design = ne.design(graph, salt="s", spillover=1, baseline=PEOPLE, metric="before")
    return Run(0, files / "plan", "", ""), design, graph


def arms_in(run):
    return run.table("assignment").set_index("id").arm.to_dict()


@ON_EMBEDDED
def test_python_agrees_with_the_command_to_the_last_digit(spark, netexp, files, designed):
    run, design, graph = designed
    people, edges = files / "people.csv", files / "edges.csv"
    command = netexp("analyze", people, "--assignment", run.out, "--metric=spend", "--edges", edges)
    assert "assumed" not in command.summary and command.summary["trusted"]
    for assignment, options in (
        (design, {}),
        (run.out, {}),
        (design.assignment, {"scheme": "blocked", "blocks": design.blocks}),
        (ne.read_assignment(spark, run.out), {}),
        (ne.assign(design, salt="s"), {}),
        (design.assignment.toPandas(), {"scheme": "blocked", "blocks": design.blocks}),
    ):
        found = ne.analyze(PEOPLE, assignment, metric="spend", edges=graph, **options)
        table = found.estimates.toPandas()
        pd.testing.assert_frame_equal(table, command.table("estimates"), check_exact=True)


@ON_EMBEDDED
def test_a_plan_that_was_lost_is_stated_and_one_that_is_known_stands(designed, tmp_path):
    _, design, graph = designed
    with pytest.warns(UserWarning, match=r"assumed that each cluster was drawn by itself"):
        found = ne.analyze(PEOPLE, design.assignment.toPandas(), metric="spend", edges=graph)
    assert list(found.assumed) == ["scheme", "arms"] and "bernoulli" in found._repr_html_()
    assert "were to have equal shares" in found.write_report(tmp_path).read_text()
    for options, message in (
        ({"scheme": "complete"}, "drawn by blocked"),
        ({"arms": "control=0.9,treatment=0.1"}, "differs from the control=0.5"),
        ({"blocks": PEOPLE[["cluster"]].assign(block=0)}, "blocks are not those"),
    ):
        with pytest.raises(ne.InputError, match=message):
            ne.analyze(PEOPLE, design, metric="spend", **options)


@ON_EMBEDDED
def test_a_runs_salt_and_shares_give_its_arms_and_its_table_gives_the_plain_ones(
    spark, netexp, designed
):
    run, design, _ = designed
    again = netexp("assign", run.out, "--salt=s", "--format=csv", out="again")
    assert arms_in(again) == arms_in(run) and again.summary["balanced_on"] == "before"
    assert arms_in(netexp("assign", again.out, "--salt=s", out="once more")) == arms_in(run)
    plain = arms_in(netexp("assign", run.out / "clusters.parquet", "--salt=s", out="plain"))
    assert plain == as_dict(ne.assign(design.clusters, salt="s"), "arm") != arms_in(run)
    swapped = netexp("assign", run.out, "--salt=s", "--arms=treatment=0.5,control=0.5")
    assert "give that run as --previous" in swapped.error
    for read in (ne.read_clusters, ne.read_assignment):
        assert as_dict(ne.assign(read(spark, run.out), salt="s"), "arm") == arms_in(run)
    larger, smaller = (f"--arms=control={1 - share:g},treatment={share}" for share in (0.6, 0.2))
    assert "--previous" in netexp("assign", run.out, "--salt=s", larger).error
    assert "--previous" in netexp("assign", again.out, "--salt=s", smaller).error
    assert netexp("assign", run.out, "--salt=s", smaller).status == 0


def test_a_ramped_run_is_not_drawn_afresh_by_its_own_salt(netexp, files):
    first = netexp("assign", files / "people.csv", "--salt=s", "--arms=control=0.9,treatment=0.1")
    halves = "--arms=control=0.5,treatment=0.5"
    ramped = netexp("assign", first.out, "--previous", first.out, halves, out="ramped")
    assert "--previous" in netexp("assign", ramped.out, "--salt=s", out="again").error


@ON_EMBEDDED
def test_each_design_draws_its_own_salt_and_keeps_it_when_overwritten(netexp, files, designed):
    first, other = (netexp("design", files / "edges.csv", out=out) for out in ("first", "other"))
    salt, arms = first.summary["options"]["salt"], arms_in(first)
    assert f"The salt is {salt}." in first.stdout and arms != arms_in(other)
    again = netexp("design", files / "edges.csv", "--overwrite", out="first")
    assert (again.summary["options"]["salt"], arms_in(again)) == (salt, arms)
    moving = "design", files / "edges.csv", "--overwrite", "--arms=control=0.8,treatment=0.2"
    assert "--reassign" in netexp(*moving, out="first").error and arms_in(first) == arms
    graph = designed[2]
    made = ne.design(graph)
    assert rows_of(made.assignment) == rows_of(ne.assign(made.clusters, salt=made.salt))
    assert made.salt not in (salt, other.summary["options"]["salt"])


def test_overwriting_under_the_same_salt_moves_nobody_unless_told(netexp, files, write):
    people, layer = files / "people.csv", ("--salt=s", "--layer=feed", "--overwrite")
    first = netexp("assign", people, *layer, "--scheme=bernoulli", "--start=2020-01-04")
    arms = arms_in(first)
    more = write(people.read_text() + "".join(f"{300 + n},{n % 3},0,0\n" for n in range(30)))
    assert "another arm" in netexp("assign", more, *layer).error
    narrower = netexp("assign", more, *layer, "--scheme=bernoulli", "--traffic=0-0.5")
    assert "out of the experiment" in narrower.error and arms_in(first) == arms
    grown = netexp("assign", more, *layer, "--scheme=bernoulli")
    assert arms_in(grown).items() > arms.items()
    assert grown.summary["stages"][0]["start"] == "2020-01-04"
    moved = netexp("assign", more, *layer, "--reassign")
    assert not arms_in(moved).items() > arms.items()
    assert moved.summary["stages"][0]["start"] != "2020-01-04"


@ON_EMBEDDED
def test_repeating_a_ramp_without_its_shares_is_refused(netexp, files):
    first = netexp("assign", files / "people.csv", "--salt=s", "--arms=control=0.9,treatment=0.1")
    again = "assign", first.out, "--previous", first.out, "--overwrite"
    assert netexp(*again, "--arms=control=0.5,treatment=0.5", out="ramp").status == 0
    assert "such as its --arms" in netexp(*again, out="ramp").error


@pytest.mark.parametrize(
    ("after", "message"),
    [
        ("control=.5,Treatment=.5", "has the arm 'treatment'"),
        ("control=.5,treatmnt=.5", "Did you mean 'treatment'"),
        ("control=.5,b=.5", "adds 'b' and drops 'treatment'"),
        ("control=.5,treatment=.1,TREATMENT=.4", "Spell it as before"),
        ("Control=.5,treatment=.5", "must keep 'control'"),
    ],
)
def test_a_ramp_keeps_its_arms_names(after, message):
    before = {"control": 0.9, "treatment": 0.1}
    with pytest.raises(ne.InputError, match=message):
        ramp(first_intervals(before), before, parse_arms(after))


def test_a_third_arm_never_grows_out_of_a_treatment():
    before = {"treatment": 0.2, "holdout": 0.8}
    after = ramp(first_intervals(before), before, {"treatment": 0.2, "holdout": 0.5, "b": 0.3})
    assert ("treatment", 0, 0.2) in after and ("b", 0.7, 1) in after


@pytest.mark.parametrize(
    ("arms", "in_order", "unordered"),
    [
        ("treatment holdout", "holdout", "holdout"),
        ("promo baseline", "baseline", "baseline"),
        ("Treated not_treated", "not_treated", "not_treated"),
        ("treatment b", "b", "b"),
        ("new_checkout old_checkout", None, None),
        ("on off", None, None),
        ("off on", "off", None),
        ("standard no_ads", "standard", None),
        ("variant_b control_group variant_c", "control_group", "control_group"),
        ("b control", "control", "control"),
        ("a b", "a", None),
        ("variant_a variant_b", "variant_a", None),
        ("treatment a b", None, None),
        ("a b holdout", None, None),
    ],
)
def test_the_control(arms, in_order, unordered):
    assert control_of(arms.split()) == in_order
    assert control_of(arms.split(), are_in_order=False) == unordered


def test_a_run_refuses_the_ranges_that_its_ancestors_took(netexp, files):
    def start(clusters, salt, traffic, *more):
        options = f"--salt={salt}", "--layer=feed", f"--traffic={traffic}"
        return netexp("assign", clusters, *options, *more, out=f"{salt} {traffic}")

    first = start(files / "people.csv", "a", "0-0.3")
    second = start(first.out, "b", "0.3-0.6")
    assert not arms_in(first).keys() & arms_in(second).keys()
    assert "the experiment 'a' takes" in start(second.out, "c", "0.2-0.3").error
    assert "outside 0-0.3, 0.3-0.6" in start(second.out, "c", "0.5-1").error
    assert "'b' takes" in start(second.out, "a", "0-0.4", "--previous", first.out).error
    assert "--previous" in start(second.out, "b", "0.3-0.9").error
    assert start(second.out / "clusters.parquet", "c", "0-0.5").status == 0


@ON_EMBEDDED
def test_pythons_tables_remember_the_ranges_too(spark):
    first = ne.assign(PEOPLE, salt="a", layer="feed", traffic="0-0.5")
    second = ne.assign(first, salt="b", layer="feed", traffic="0.5-1")
    assert sorted([*as_dict(first, "arm"), *as_dict(second, "arm")]) == list(range(300))
    with pytest.raises(ne.InputError, match="'a' takes"):
        ne.assign(second, salt="c", layer="feed", traffic="0.4-0.5")


def test_a_range_that_grew_is_remembered_once():
    narrow, wide, other = (
        TakenRange(layer, "a", Traffic(0, high))
        for layer, high in (("x", 0.1), ("x", 0.3), ("y", 0.1))
    )
    assert take_range([narrow, other], wide) == (wide, other)
    with pytest.raises(ne.InputError, match="Spell it as before"):
        take_range([narrow], wide._replace(layer="X", salt="b"))


def test_a_stage_begins_when_the_shares_or_the_traffic_change():
    tenth = {"control": 0.9, "treatment": 0.1}
    stages = with_stage((), tenth, "0-1", "2027-01-04")
    assert with_stage(stages, tenth, "0-1", None) == stages
    ramped = with_stage(stages, HALVES, "0-1", "2027-01-10")
    corrected = with_stage(ramped, HALVES, "0-1", "2027-01-09")
    assert [stage.start for stage in corrected] == ["2027-01-04", "2027-01-09"]
    assert len(with_stage(stages, tenth, "0-0.5", None)) == 2
    with pytest.raises(ne.InputError, match="is before 2027-01-04"):
        with_stage(stages, HALVES, "0-1", "2027-01-03")
    before = date.today().isoformat()
    assert before <= with_stage((), tenth, "0-1", None)[0].start <= date.today().isoformat()


def test_a_start_is_written_with_its_year_first():
    assert parse_start("2027-1-9") == parse_start(date(2027, 1, 9)) == "2027-01-09"
    assert parse_start("2027-01-09 9:30 -0330") == "2027-01-09T09:30:00-03:30"
    assert with_stage((), HALVES, "0-1", parse_start("1970-01-02T01:00+01"))[0].seconds == 86_400
    for text in ("09/01/2027", "2027-02-30", "soon"):
        with pytest.raises(ne.InputError, match="with the year first"):
            parse_start(text)
