"""The report of `netexp generate`."""

from collections.abc import Mapping

from netexp_spark.report.page import Summary, figure, render
from netexp_spark.report.tail_charts import SUBJECTS, Law, tail
from netexp_spark.runtime.tally import Tally
from netexp_spark.runtime.wording import format_count

_MEANINGS = {
    "mean_degree": "Mean degree",
    "max_degree": "Highest degree",
    "clustering": "Mean clustering coefficient, from a sample",
    "assortativity": "Assortativity: the correlation of friends' degrees",
    "leakage": "Leakage of the default clusters",
    "mixing": "Share of edges between communities",
    "exact_degrees": "Share of nodes with exactly their degree",
    "dropped_edges": "Edges that found no place",
    "memberships": "Mean communities of a node",
    "communities": "Communities",
    "hyperedges": "Hyperedges",
    "background_share": "Share of edges from the background alone",
    "alpha": "α",
    "xi": "ξ",
    "planting": "Planting",
}
_PARAMETERS = {
    "degrees": ("degree_exponent", "min_degree", "max_degree"),
    "sizes": ("size_exponent", "min_community", "max_community"),
    "memberships": ("membership_exponent", "min_memberships", "max_memberships"),
}


def finding(summary: Summary) -> str:
    graph, realised = summary["graph"], summary["realised"]
    hyperedges = realised.get("hyperedges", 0)
    links = format_count(*((hyperedges, "hyperedge") if hyperedges else (graph["edges"], "edge")))
    return (
        f"{format_count(graph['nodes'] - hyperedges, 'node')} and {links} in "
        f"{format_count(realised['communities'], 'community', 'communities')}, "
        f"with a mean degree of {figure(realised['mean_degree'])}."
    )


def generate_page(summary: Summary, tallies: Mapping[str, Tally]) -> str:
    parameters, charts = summary["parameters"], {}
    for name, tally in tallies.items():
        law = None
        if name in _PARAMETERS and _PARAMETERS[name][0] in parameters:
            exponent, start, end = (parameters[key] for key in _PARAMETERS[name])
            law = Law(f"requested: exponent {exponent:g}", exponent, start, min(end, tally.largest))
        if tally.largest:
            charts[name] = SUBJECTS[name].title, tail(tally, SUBJECTS[name], law)
    return render("generate", summary, headline=finding(summary), meanings=_MEANINGS, charts=charts)
