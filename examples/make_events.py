"""Makes up a running experiment's logs: python examples/make_events.py RUN_FOLDER DAYS FOLDER

It writes purchases.csv, with every purchase so far, and friends.csv, with 40 newcomers a day.
Treating everyone would add 1 to a person's spend each day: a third of it directly, and the rest
through their friends.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

run_folder, days, folder = sys.argv[1], int(sys.argv[2]), Path(sys.argv[3])
people = pd.read_parquet(Path(run_folder, "assignment.parquet")).set_index("id").sort_index()
friends = pd.read_csv(Path(__file__).with_name("friends.csv"))
both_ways = pd.concat([friends, friends.set_axis(["friend", "user"], axis=1)])

treated = people.arm == "treatment"
treated_friends = both_ways.friend.map(treated).groupby(both_ways.user).mean()
chance_to_buy = 0.3 + (treated + 2 * treated_friends) / 30  # each purchase is worth about 10
purchases, arrivals = [], []
for day in range(1, days + 1):
    random = np.random.default_rng(day)
    buyers = people.index[random.random(len(people)) < chance_to_buy]
    spend = random.gamma(25, 0.4, len(buyers)).round(2)
    purchases.append(pd.DataFrame({"user": buyers, "day": day, "spend": spend}))
    newcomers = np.repeat(10_000 * day + np.arange(40), 3)
    arrivals.append(pd.DataFrame({"user": newcomers, "friend": random.choice(people.index, 120)}))

folder.mkdir(parents=True, exist_ok=True)
pd.concat(purchases).to_csv(folder / "purchases.csv", index=False)
pd.concat([friends, *arrivals]).to_csv(folder / "friends.csv", index=False)
