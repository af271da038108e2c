"""How long to run, beside a model whose error at every length is known."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import netexp_spark as ne
from netexp_spark.experiment.design.duration import find_duration
from netexp_spark.experiment.design.logged_baseline import combine_baseline
from netexp_spark.experiment.design.settings import DesignSettings
from tests.support import ON_EMBEDDED, frame_of, graph_of

pytestmark = [ON_EMBEDDED, pytest.mark.filterwarnings("ignore::UserWarning")]


def log_of(users, days, lasting):
    random = np.random.default_rng(0)
    user, day = np.divmod(np.arange(users * days), days)
    value = 20 + lasting * random.normal(size=users)[user] + 2 * random.normal(size=len(user))
    return {"id": user, "_seconds": 86_400 * day, "y": value, "n": 1 + 0 * value}


@pytest.mark.parametrize("options", [{}, {"aggregate": "mean"}, {"denominator": "n"}])
@pytest.mark.parametrize("lasting", [0, 1.5])
def test_the_lift_falls_as_the_model_says(spark, options, lasting):
    rows = frame_of(spark, **log_of(3000, 14, lasting))
    given = {"baseline": rows, "metric": "y", "time": "t", "aggregate": "sum"} | options
    log = combine_baseline(graph_of(spark, nx.path_graph(3000)), DesignSettings(**given))

    def error(before, during):
        return np.sqrt(lasting**2 * 4 / (4 + before * lasting**2) + 4 / during)

    detected = {split.windows: 0.01 * error(*map(len, split.windows)) for split in log.splits}
    lifts = find_duration(log, None, 3000, detected, None).lifts
    assert lifts[[0, 6, 27]] == pytest.approx(0.0105 * error(14, np.array([1, 7, 28])), rel=0.05)


def test_design_gives_the_days_or_says_that_none_are_enough(netexp, write, opened):
    villages = nx.connected_caveman_graph(40, 8)
    log = pd.DataFrame(log_of(320, 21, 1.5))
    log["day"] = pd.Timestamp("2027-01-01") + pd.to_timedelta(log.pop("_seconds"), "s")
    log.loc[log.day >= "2027-01-15", "y"] = 1e6  # the experiment's own rows
    edges = write("".join(f"{u},{v}\n" for u, v in villages.edges), "edges.csv")
    metrics = write('[metrics.n]\n[metrics.y]\naggregate = "sum"\nrole = "goal"', "m.toml")
    options = {"baseline": write(log.to_csv(index=False)), "time": "day", "metrics": metrics}
    options |= {"salt": "s", "start": "2027-01-15"}
    run = netexp("design", edges, *(f"--{k}={v}" for k, v in options.items()), "--mde=2%")
    days, lifts = run.summary["days_needed"], run.summary["duration"]["mde_lift"]
    assert all((lift <= 0.02) == (int(day) >= days) for day, lift in lifts.items()) and days > 1
    with opened(run) as page:
        assert f"run for {days} days" in page.inner_text("h1")
        assert page.locator("#duration svg").count() == 1
    hopeless = ne.design(villages, mde="0.1%", level=0.99, **options)
    assert hopeless.days_needed is None and "No length of run" in hopeless._repr_html_()
    assert hopeless.duration.lifts[6] > 1.1 * lifts["7"]
