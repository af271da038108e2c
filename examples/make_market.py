"""Writes market.csv: the orders of 1,500 made-up buyers from 800 sellers in 40 towns.

Both sides are numbered from 1, as they often are.
"""

from collections import Counter
from pathlib import Path

import numpy as np

BUYERS, SELLERS, TOWNS, SHARE_OUTSIDE = 1500, 800, 40, 0.1

random = np.random.default_rng(0)
towns = np.arange(SELLERS) % TOWNS
appeal = (1 + random.pareto(2, SELLERS)).clip(max=10)

orders = Counter()
for buyer in range(BUYERS):
    is_near = towns == random.integers(TOWNS)
    for _ in range(int(5 * min(10, 1 + random.pareto(2)))):
        chances = appeal * (is_near | (random.random() < SHARE_OUTSIDE))
        orders[buyer + 1, random.choice(SELLERS, p=chances / chances.sum()) + 1] += 1

lines = ["buyer,seller,orders", *(f"{b},{s},{count}" for (b, s), count in sorted(orders.items()))]
Path(__file__).with_name("market.csv").write_text("\n".join(lines) + "\n")
