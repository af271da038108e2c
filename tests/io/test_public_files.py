"""Real files, with no options, against their published counts."""

import json
import subprocess
import sys

import pytest

import netexp_spark as ne
from netexp_spark.clustering.epsnet import find_net
from netexp_spark.clustering.settings import ClusterSettings
from netexp_spark.io.cells import Field
from netexp_spark.io.formats import open_table
from netexp_spark.io.load import load
from netexp_spark.io.options import ReadOptions
from tests.io.readings import reading_of
from tests.processes import environment
from tests.support import ON_EMBEDDED, ON_SPARK, ROOT, edges_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

COUNTS = {
    "graphs/email-enron.txt": (36_692, 183_831),
    "graphs/bitcoin-otc.csv.gz": (5881, 21_492),
    "graphs/wiki-vote.txt": (7115, 100_762),
    "graphs/facebook.txt": (4039, 88_234),
    "graphs/email-eu-core.txt": (1005, 16_064),
    "graphs/college-msg.txt": (1899, 13_838),
    "graphs/ca-grqc.txt": (5242, 14_484),
    "graphs/dblp.csv.gz": (317_080, 1_049_866),
    "bipartite/out.moreno_crime_crime": (829 + 551, 1476),
    "bipartite/davis.csv": (18 + 14, 89),
    "formats/soc-dolphins.mtx": (62, 159),
    "formats/dolphins.net": (62, 159),
    "formats/power.graph": (4941, 6594),
    "formats/lesmiserables.gml": (77, 254),
    "formats/karate_club.graphml": (34, 78),
    "formats/asoiaf-all-edges.csv": (796, 2823),
    "formats/starwars.relationships.APPEARED_IN.csv": (220, 372),
    "experiment/cai-edges.csv": (4760, 14_313),
}


@pytest.mark.parametrize("name", COUNTS)
@ON_EMBEDDED
def test_public_files_give_their_published_counts_and_few_rounds(spark, data, name):
    graph = ne.read_graph(spark, data / name)
    assert (graph.counts.nodes, graph.counts.edges) == COUNTS[name]
    net = find_net(
        graph,
        ClusterSettings(
            method="epsnet", epsilon=3, seeds_per_round=None, local_limit=10**7, seed=0
        ),
    )
    assert len(net.messages) <= 12
    graph.unpersist()


def test_movielens_with_a_filter(spark, data):
    table = open_table(
        spark, data / "bipartite/movielens/ratings.csv", ReadOptions(), holds="edges"
    )
    ends = [Field("user", 0, "id"), Field("film", 1, "id")]
    rows = load(table, ends, where="rating >= 4").frame.collect()
    assert (len({u for u, _ in rows}), len({m for _, m in rows}), len(rows)) == (609, 6298, 48_580)


@ON_EMBEDDED  # and the next test shows that Spark reads them alike
def test_the_public_collection_of_awkward_files(spark, data):
    folder = data.parent / "inputs"
    if not folder.is_dir():
        pytest.skip("there is no folder of inputs beside NETEXP_DATA")
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        if "error" in expected:
            with pytest.raises(ne.InputError, match=expected["error"]):
                ne.read_graph(spark, folder / name)
        else:
            encoding = "cp1252" if "cp1252" in name else None
            assert edges_of(ne.read_graph(spark, folder / name, encoding=encoding)) == set(
                map(frozenset, expected["edges"])
            ), name


@ON_SPARK
def test_both_engines_read_every_public_file_alike(spark, data):
    folders = data / "formats", data.parent / "inputs", data.parent / "inputs/tables"
    paths = [
        str(path)
        for folder in folders
        for path in sorted(folder.glob("*"))
        if path.name not in ("README.md", "expected.json", "tables")
    ]
    command = [sys.executable, "-m", "tests.io.readings", *paths]
    embedded = json.loads(subprocess.check_output(command, env=environment(), cwd=ROOT))
    differing = {
        path: (str(on_spark)[:300], str(embedded[path])[:300])
        for path in paths
        if (on_spark := reading_of(spark, path)) != embedded[path]
    }
    assert len(paths) > 5 and differing == {}
