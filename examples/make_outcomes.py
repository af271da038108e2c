"""Makes up an experiment's outcomes: python examples/make_outcomes.py RUN_FOLDER OUTCOMES.csv

Being treated adds 1 to a person's spend, and having every friend treated adds 2 more. So the effect
of treating everyone is 3. With followers, those whom one follows take the place of friends. In the
marketplace, a buyer spends 3 more if all of its sellers are treated.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

run_folder, target = sys.argv[1:]
nodes = pd.read_parquet(Path(run_folder, "assignment.parquet")).set_index("id").sort_index()
kind = json.loads(Path(run_folder, "summary.json").read_text()).get("kind", {}).get("name")
file = {"directed": "followers.csv", "two-sided": "market.csv"}.get(kind, "friends.csv")
edges = pd.read_csv(Path(__file__).with_name(file)).iloc[:, :2].set_axis(["src", "dst"], axis=1)
if file == "friends.csv":
    edges = pd.concat([edges, edges.set_axis(["dst", "src"], axis=1)])

treated = nodes.arm == "treatment"
treated_share = edges.dst.map(treated).groupby(edges.src).mean()
effect = 3 * treated_share if kind == "two-sided" else treated + 2 * treated_share
random = np.random.default_rng(0)
habit = random.normal(20, 4, len(effect))
outcomes = {
    "spend_before": habit + random.normal(0, 2, len(effect)),
    "spend": habit + effect + random.normal(0, 2, len(effect)),
}
pd.DataFrame(outcomes).round(2).to_csv(target, index_label="id")
