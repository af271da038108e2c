"""Presenting ego-nets and friend suggestions."""

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.egonet import excerpt
from netexp_spark.egonet.excerpt import Excerpt, count_circles, take_excerpt
from netexp_spark.egonet.nets import EgoNets
from netexp_spark.egonet.suggestions import Suggestions
from netexp_spark.report import egonets, suggest
from netexp_spark.results.presentation import Presentation
from netexp_spark.runtime import progress

_EXAMPLE_NODES, _EXAMPLE_RANKS = 5, 3


def present_egonets(nets: EgoNets) -> Presentation:
    with progress.stage("circles", "Finding circles"):
        counted, drawn = count_circles(nets), take_excerpt(nets)
    findings: dict[str, object] = {
        "triangles": nets.triangles,
        "colours": nets.colours,
        "egos": drawn.wanted,
        "circles": counted.by_size.total(),
    }
    if nets.communities is not None:
        tally = "count(DISTINCT community)", "count(DISTINCT id)", "count(*)"
        counts = nets.communities.selectExpr(*tally).collect()[0]
        names = "communities", "members", "memberships"
        findings["communities"] = dict(zip(names, counts, strict=True))
    limits = {
        "edges": excerpt.MOST_EDGES,
        "friends": excerpt.MOST_FRIENDS,
        "links": excerpt.MOST_LINKS,
    }
    return Presentation(
        findings,
        lambda summary: egonets.egonets_page(
            summary, counted.by_size, counted.by_count, _for_the_explorer(drawn), limits
        ),
        egonets.finding(findings),
    )


def _for_the_explorer(drawn: Excerpt) -> dict[str, object]:
    """Ids are text, as JavaScript rounds long integers. Each edge is listed at its lower end."""
    later = np.split(drawn.edges[:, 1], np.searchsorted(drawn.edges[:, 0], range(len(drawn.ids))))
    return {
        "ids": drawn.ids,
        "later": [others.tolist() for others in later[1:]],
        "circles": {ego: labels.tolist() for ego, labels in drawn.circles.items()},
    }


def present_suggestions(made: Suggestions, table: DataFrame) -> Presentation:
    """`table` is the suggestions, kept by the caller so that they are scored only once."""
    with progress.stage("score", "Scoring friends of friends"):
        groups = table.groupBy("mutual").agg(F.count("*"), F.count_if(F.col("rank") == 1))
        by_mutual = groups.collect()
        leading = table.where(F.col("rank") <= _EXAMPLE_RANKS)
        examples = leading.orderBy("id", "rank").take(_EXAMPLE_NODES * _EXAMPLE_RANKS)
    findings: dict[str, object] = {
        "score": made.score,
        "suggestions": sum(row[1] for row in by_mutual),
        "served": sum(row[2] for row in by_mutual),
        "hubs": made.hubs,
    }
    if made.evaluation is not None:
        findings |= {"evaluation": made.evaluation, "hidden_edges": made.hidden_edges}
    if made.excluded is not None:
        findings["excluded"] = made.excluded
    mutual = {row[0]: row[1] for row in by_mutual}
    return Presentation(
        findings,
        lambda summary: suggest.suggest_page(summary, mutual, [row.asDict() for row in examples]),
        suggest.finding(findings),
    )
