"""Writes followers.csv: 2,000 made-up people who follow creators, mostly within 40 topics."""

from pathlib import Path

import numpy as np

PEOPLE, TOPICS, FOLLOWS, SHARE_OUTSIDE = 2000, 40, 9000, 0.15

random = np.random.default_rng(0)
topics = random.integers(TOPICS, size=PEOPLE)
fame = (1 + random.pareto(1.2, PEOPLE)).clip(max=150)

pairs = set()
for person in [*range(PEOPLE), *random.integers(PEOPLE, size=FOLLOWS - PEOPLE)]:
    chances = fame * ((topics == topics[person]) | (random.random() < SHARE_OUTSIDE))
    chances[person] = 0
    pairs.add((person + 1, random.choice(PEOPLE, p=chances / chances.sum()) + 1))

lines = ["follower,followed", *(f"{one},{other}" for one, other in sorted(pairs))]
Path(__file__).with_name("followers.csv").write_text("\n".join(lines) + "\n")
