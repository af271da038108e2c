"""Writes orders.csv.gz, for docs/switchbacks.md: python examples/make_orders.py out/switchback

It has each district's orders in each hour: two weeks before the schedule, and its four weeks. A
launch would add 4% to them, and after a switch the effect has a half-life of an hour.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

districts = pd.read_csv(Path(__file__).with_name("cities.csv"))
schedule = pd.read_parquet(Path(sys.argv[1], "schedule.parquet"))
hours = pd.date_range("2026-12-21", "2027-02-01", freq="60min", inclusive="left")
arms = schedule.pivot(index="start", columns="cluster", values="arm") == "treatment"
shown = (
    (1.0 * arms)
    .set_axis(pd.to_datetime(arms.index))
    .reindex(hours)
    .ffill()
    .fillna(0)
    .ewm(halflife=1)
    .mean()
)

random = np.random.default_rng(0)
sizes = random.lognormal(3, 0.3, len(districts))
season = (1.2 - np.cos(2 * np.pi * hours.hour / 24)) * np.where(hours.day_of_week > 4, 1.3, 1)
weather = pd.DataFrame(random.normal(0, 0.15, shown.shape), hours, shown.columns).ewm(12).mean()
by_city = (np.exp(weather) * (1 + 0.04 * shown)).mul(season.to_numpy(), axis=0)
orders = random.poisson(by_city[districts.cluster] * sizes)

log = pd.DataFrame(
    orders, hours.strftime("%Y-%m-%d %H:%M").rename("hour"), districts.id.rename("district")
)
log.stack().rename("orders").to_csv(
    Path(__file__).with_name("orders.csv.gz"), compression={"method": "gzip", "mtime": 0}
)
