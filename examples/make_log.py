"""Writes events.csv.gz, the walk-through's log: python examples/make_log.py out/start out/launch

It has a row for each day on which a person was active: three weeks before the experiment, a week
with the first run's arms, and three with the second's. A launch would add 8% to the views, half of
it through friends, and 2% to each load's time. It changes nothing else.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

start, launch = (
    pd.read_parquet(Path(run, "assignment.parquet")).set_index("id").arm.sort_index() == "treatment"
    for run in sys.argv[1:]
)
friends = pd.read_csv(Path(__file__).with_name("friends.csv"))
both_ways = pd.concat([friends, friends.set_axis(["friend", "user"], axis=1)])


def among_friends(values: pd.Series) -> pd.Series:
    return both_ways.friend.map(values).groupby(both_ways.user).mean()


random = np.random.default_rng(0)
taste = pd.Series(random.normal(size=len(launch)), launch.index)
habit = np.exp(0.35 * taste + 0.4 * among_friends(taste))
speed = random.lognormal(5.5, 0.2, len(launch))
days = []
for day in pd.date_range("2026-12-07", "2027-01-24"):
    treated = (
        launch if day >= pd.Timestamp("2027-01-04") else start & (day >= pd.Timestamp("2026-12-28"))
    )
    lift = 0.04 * (treated + among_friends(treated))
    views = random.poisson(6 * habit * (1.2 if day.weekday() > 4 else 1) * (1 + lift))
    latency = speed * random.lognormal(0, 0.3, len(launch)) * (1 + 0.02 * treated)
    rows = {
        "user": launch.index,
        "date": day.date(),
        "views": views,
        "crashes": random.binomial(views, 0.02),
        "latency_ms": latency.round().astype(int),
        "spend": ((random.random(len(launch)) < 0.05) * random.lognormal(2, 1, len(launch))).round(
            2
        ),
    }
    days.append(pd.DataFrame(rows)[random.random(len(launch)) < 0.6 + 0.1 * np.tanh(taste)])

compression = {"method": "gzip", "mtime": 0}
pd.concat(days).to_csv(
    Path(__file__).with_name("events.csv.gz"), index=False, compression=compression
)
