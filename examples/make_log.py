"""Writes events.csv.gz, the walk-through's log: python examples/make_log.py RUN_FOLDER

It has a row for each day on which a person was active, for three weeks before the experiment and
its first three. The treatment starts on 2027-01-04, for the arms in the run folder. A launch would
add 8% to the views, half of it through friends, and 2% to each load's time. It changes nothing
else.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

arms = pd.read_parquet(Path(sys.argv[1], "assignment.parquet")).set_index("id").arm.sort_index()
friends = pd.read_csv(Path(__file__).with_name("friends.csv"))
both_ways = pd.concat([friends, friends.set_axis(["friend", "user"], axis=1)])


def among_friends(values: pd.Series) -> pd.Series:
    return both_ways.friend.map(values).groupby(both_ways.user).mean()


random = np.random.default_rng(0)
treated, taste = arms == "treatment", pd.Series(random.normal(size=len(arms)), arms.index)
habit = np.exp(0.35 * taste + 0.4 * among_friends(taste))
speed = random.lognormal(5.5, 0.2, len(arms))
lift, days = 0.04 * (treated + among_friends(treated)), []
for day in pd.date_range("2026-12-14", "2027-01-24"):
    has_begun = day >= pd.Timestamp("2027-01-04")
    views = random.poisson(6 * habit * (1.2 if day.weekday() > 4 else 1) * (1 + has_begun * lift))
    latency = speed * random.lognormal(0, 0.3, len(arms)) * (1 + 0.02 * has_begun * treated)
    rows = {
        "user": arms.index,
        "date": day.date(),
        "views": views,
        "crashes": random.binomial(views, 0.02),
        "latency_ms": latency.round().astype(int),
        "spend": ((random.random(len(arms)) < 0.05) * random.lognormal(2, 1, len(arms))).round(2),
    }
    days.append(pd.DataFrame(rows)[random.random(len(arms)) < 0.6 + 0.1 * np.tanh(taste)])

compression = {"method": "gzip", "mtime": 0}
pd.concat(days).to_csv(
    Path(__file__).with_name("events.csv.gz"), index=False, compression=compression
)
