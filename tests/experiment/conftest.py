"""A made-up experiment whose chances of treatment differ by school."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from tests.support import HOSTILE


@pytest.fixture(scope="module")
def people():
    """Schools with higher outcomes treat more pupils. The effect is 1."""
    random, ids = np.random.default_rng(0), np.arange(1200)
    school = ids // 30
    chance = 0.1 + 0.8 * (school % 4) / 3
    arm = (random.random(1200) < chance) * 1
    country = random.choice(["SE", "se", "NO", "NA", HOSTILE], 1200)
    y = 5 * chance + arm + 2 * (country == "NO") + random.normal(size=1200)
    columns = {"school": school, "chance": chance, "country": country, "w": 1 + ids % 7}
    return pd.DataFrame({"id": ids, "arm": arm, "y": y, **columns})


@pytest.fixture(scope="module")
def friends():
    return nx.watts_strogatz_graph(1200, 6, 0.1, seed=0)
