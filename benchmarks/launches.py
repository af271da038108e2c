"""`corrected` beside `linear`, where outcomes follow the graph and no estimator's model is true."""

import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd
from pyspark.sql import SparkSession

import netexp_spark as ne
from benchmarks import pages
from benchmarks.graphs import cached, public
from netexp_spark.experiment.simulation.traits import known_edges
from netexp_spark.experiment.simulation.worlds import WORLDS

FILES = {
    "email-enron": "email-enron.txt",
    "facebook": "facebook.txt",
    "wiki-vote": "wiki-vote.txt",
    "bitcoin-otc": "bitcoin-otc.csv.gz",
    "dblp": "dblp.csv.gz",
}
# These had no part in choosing the method, and are reported apart.
UNSEEN = ("email-eu-core", "CKB, 30,000 nodes")
# No constant was fitted on these. They served only to accept or reject the method as a whole.
HELD_OUT_GRAPHS = ("wiki-vote", "bitcoin-otc", "dblp")
HELD_OUT_WORLDS = ("hubs-both", "triggered", "strong-ties", "revenue", "conversion")

SETTINGS = {"50/50": (0.5, 0.0), "10/90": (0.1, 0.0), "30% unknown": (0.5, 0.3)}
TYPICAL_EFFECT = 0.3  # in standard deviations, half of it spillover
BETAS = {"0,0.15,0.15": "typical", "0,0.75,0.75": "five times"}
NULL_WORLDS = [name for name in WORLDS if name.startswith("null-")]
EFFECT_REPLICATES, NULL_REPLICATES, SEED = 400, 1000, 2
SPREAD_REPLICATES = 2000


def launch() -> str:
    spark = ne.spark_session(engine="embedded")
    cases = pd.concat(case for name in (*FILES, *UNSEEN) for case in _simulated(spark, name))
    cases.to_csv(cached("launch.csv"), index=False)
    return tables(cases)


def _graph(spark: SparkSession, name: str) -> ne.Graph:
    if name.startswith("CKB"):
        return ne.generate_ckb(spark, size=30_000, mean_degree=20).graph()
    return ne.read_graph(spark, public(f"graphs/{FILES.get(name, f'{name}.txt')}"))


def _simulated(spark: SparkSession, name: str) -> Iterator[pd.DataFrame]:
    graph = _graph(spark, name)
    for setting, (treated, unknown) in SETTINGS.items():
        print(f"{name}: {setting}", file=sys.stderr, flush=True)
        known = graph
        if unknown:  # the design must not see them either, or it would keep them inside clusters
            edges = graph.filter_edges(known_edges(unknown, SEED)).edges
            known = ne.Graph.from_edges(edges, nodes=graph.vertices)
        clusters = ne.design(known, arms={"control": 1 - treated, "treatment": treated}).clusters
        for models, betas, replicates in (
            ([*NULL_WORLDS, "share", "revenue", "conversion"], ["0,0,0"], NULL_REPLICATES),
            ([world for world in WORLDS if world not in NULL_WORLDS], BETAS, EFFECT_REPLICATES),
        ):
            errors = ne.simulate(
                graph,
                clusters,
                model=models,
                beta=list(betas),
                replicates=replicates,
                estimators=["linear", "corrected"],
                treated_share=treated,
                unknown_edges=unknown,
                seed=SEED,
            )
            yield errors.toArrow().to_pandas().assign(graph=name, setting=setting)


def tables(errors: pd.DataFrame) -> str:
    errors = errors.assign(rmse=errors.mse**0.5).set_index(["graph", "setting", "model", "beta"])
    ours, linear = (errors[errors.estimator == name] for name in ("corrected", "linear"))
    every = ours.join(linear.add_suffix("_linear")).reset_index()
    cases = every[every.graph.isin(FILES)]
    groups = {name: cases[cases.graph == name] for name in FILES}
    groups |= {name: cases[cases.setting == name] for name in SETTINGS}
    is_held_out = cases.graph.isin(HELD_OUT_GRAPHS) | cases.model.isin(HELD_OUT_WORLDS)
    groups |= {
        "Tuned on": cases[~is_held_out],
        "Held out": cases[is_held_out],
        "**All five**": cases,
    }
    groups |= {f"Unseen: {name}": every[every.graph == name] for name in UNSEEN}
    failures = every[every.range_coverage < 0.9]
    return "\n\n".join(
        (
            _false_findings(groups),
            _coverage(groups),
            _by_world(cases),
            "The cases in which the range covered under 90%:",
            pages.table(
                ("Graph", "Setting", "World", "Effect", "Range covers", "`linear` covers"),
                (
                    (
                        *(
                            case.graph,
                            case.setting,
                            f"`{case.model}`",
                            BETAS.get(case.beta, "none"),
                        ),
                        *(f"{case.range_coverage:.1%}", f"{case.coverage_linear:.1%}"),
                    )
                    for case in failures.itertuples()
                ),
            ),
        )
    )


def _false_findings(groups: dict[str, pd.DataFrame]) -> str:
    rows = []
    for name, cases in groups.items():
        null = cases[cases.beta == "0,0,0"]
        rates = (
            f"{power.mean():.1%} / {power.max():.1%}" for power in (null.power_linear, null.power)
        )
        rows.append((name, len(null), *rates))
    return pages.table(("False findings, mean / worst", "Cases", "`linear`", "`corrected`"), rows)


def _coverage(groups: dict[str, pd.DataFrame]) -> str:
    rows = []
    for name, cases in groups.items():
        covering = [cases[c] >= 0.9 for c in ("coverage_linear", "coverage", "range_coverage")]
        widths = (cases.range_width / cases.width_linear)[covering[0]]
        rows.append(
            (
                *(name, len(cases), *(int(group.sum()) for group in covering)),
                f"{widths.median():.2f}" if len(widths) else "–",
                f"{(cases.rmse / cases.rmse_linear).median():.2f}",
            )
        )
    header = ("Cases that cover 90%", "Of", "`linear`", "`corrected`", "Its range")
    return pages.table((*header, "Range's width", "RMSE"), rows)


def _by_world(cases: pd.DataFrame) -> str:
    def cell(group: pd.DataFrame, coverage: str, *sizes: str) -> str:
        shares = (f"{group[size].median() / TYPICAL_EFFECT:.0%}" for size in sizes)
        return " / ".join((f"{group[coverage].mean():.0%}", *shares))

    typical = cases[(cases.beta == next(iter(BETAS))) | cases.model.isin(NULL_WORLDS)]
    rows = [
        (
            f"`{world}`",
            cell(group, "coverage_linear", "width_linear", "rmse_linear"),
            cell(group, "coverage", "width", "rmse"),
            cell(group, "range_coverage", "range_width"),
        )
        for world, group in typical.groupby("model", sort=False)
    ]
    return pages.table(("Coverage / width / RMSE", "`linear`", "`corrected`", "Its range"), rows)


def prediction() -> str:
    """The standard error that `design` predicts from a baseline, over the simulated spread."""
    spark, rows = ne.spark_session(engine="embedded"), []
    for name in FILES:
        graph = _graph(spark, name)
        nodes = ne.stats(graph).degrees.toArrow().to_pandas().sort_values("id")
        noise = np.random.default_rng(SEED).normal(size=len(nodes))
        nodes["activity"] = 0.4 * np.log1p(nodes.degree) + noise
        nodes["revenue"] = (nodes.activity > 1.5) * np.exp(nodes.activity)
        baseline, ratios = spark.createDataFrame(nodes), []
        for metric, treated in (("activity", 0.5), ("revenue", 0.1), ("triangles", 0.5)):
            arms = {"control": 1 - treated, "treatment": treated}
            made = ne.design(graph, arms=arms, baseline=baseline, metric=metric)
            errors = ne.simulate(
                graph,
                made.clusters,
                beta="0,0,0",
                replicates=SPREAD_REPLICATES,
                estimators=["corrected"],
                treated_share=treated,
                baseline=baseline,
                metric=metric,
                seed=SEED,
            )
            assert made.launch_error is not None
            ratios.append(f"{made.launch_error.std_error / errors.collect()[0].sd:.2f}")
        rows.append((name, *ratios))
    header = "Graph", "Log degree and noise", "Heavy-tailed revenue, 10/90", "Triangles"
    return pages.table(header, rows)
