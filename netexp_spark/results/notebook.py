"""A result that was made in Python: its report, and its summary in a notebook."""

from collections.abc import Mapping
from dataclasses import asdict, fields, is_dataclass
from numbers import Real
from typing import Any

from pyspark.sql import DataFrame

from netexp_spark.cooccurrence.job import Assessment
from netexp_spark.egonet.nets import EgoNets
from netexp_spark.egonet.suggestions import Suggestions
from netexp_spark.engine.foreign import is_spark_frame
from netexp_spark.engine.frames import keep, release
from netexp_spark.engine.session import engine_of
from netexp_spark.experiment.analysis.result import Analysis
from netexp_spark.experiment.design.result import Design
from netexp_spark.generate.generated import Generated
from netexp_spark.graph.given import as_graph
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.settings import KindSettings
from netexp_spark.measure.agreement import Agreements
from netexp_spark.measure.stats import Stats
from netexp_spark.report.page import figure, render
from netexp_spark.results.analysis import MARKDOWN, present_analysis
from netexp_spark.results.design import present_design, recommend
from netexp_spark.results.friends import present_egonets, present_suggestions
from netexp_spark.results.graphs import present_agreements, present_generated, present_stats
from netexp_spark.results.pairs import present_pairs
from netexp_spark.results.presentation import Presentation, versions_of
from netexp_spark.runtime import progress
from netexp_spark.runtime.reported import Origin

_ESTIMATE_COLUMNS = ("metric", "arm", "estimator", "estimate", "ci_low", "ci_high", "p_value")


def report_of(result: Any, origin: Origin) -> str:
    """The page that the command would write, from a result and the call that made it."""
    options = _as_on_the_command_line(origin)
    given = options.get("graph", options.get("edges") if isinstance(result, Analysis) else None)
    kind: dict[str, Any] = {name: options.get(name) for name in ("directed", "randomise")}
    with progress.listen(progress.Silence()):
        graph = None if given is None else as_graph(given, KindSettings(**kind))
    shown, tables = _present(result, graph), _tables_of(result)
    engine = engine_of(graph.spark if graph else next(iter(tables.values())))
    return shown.page(
        {
            "command": origin.command.split()[0],
            "engine": engine.name,
            **({"graph": asdict(graph.counts), **graph.kind.for_summary} if graph else {}),
            **shown.findings,
            "tables": {name: name for name in tables},
            "warnings": origin.warnings,
            "inputs": {},
            "options": options | dict(shown.options),
            "versions": versions_of(engine),
        }
    )


def summary_of(result: Any, origin: Origin | None) -> str:
    """A short summary in HTML. It starts no long work, as notebooks show a result unasked."""
    headline, rows = type(result).__name__, []
    if isinstance(result, Analysis):
        headline = present_analysis(result).headline
        rows = result.estimates.select(*_ESTIMATE_COLUMNS).collect() if result.trusted else []
    elif isinstance(result, Design):
        headline = f"{recommend(result)} The salt is {result.salt}."
    elif isinstance(result, Stats | Generated | Agreements):
        headline = _present(result, None).headline
    shown = {field.name: getattr(result, field.name) for field in fields(result) if field.repr}
    return render(
        "notebook",
        {},
        headline=headline,
        warnings=origin.warnings if origin else [],
        columns=_ESTIMATE_COLUMNS,
        rows=[list(map(_in_words, row)) for row in rows],
        facts={
            name: _in_words(value)
            for name, value in (shown | _tables_of(result)).items()
            if value not in (None, {})
        },
    )


def markdown_of(result: Analysis) -> str:
    return present_analysis(result).texts[MARKDOWN]


def _present(result: Any, graph: Graph | None) -> Presentation:
    match result:
        case Analysis():
            return present_analysis(result)
        case Design() if graph:
            return present_design(result, graph)
        case EgoNets():
            return present_egonets(result)
        case Suggestions():
            table = keep(result.suggestions.select("*"))
            try:
                return present_suggestions(result, table)
            finally:
                release(table)
        case Assessment():
            return present_pairs(result)
        case Agreements():
            return present_agreements(result)
        case Generated():
            return present_generated(result)
    return present_stats(result)


def _as_on_the_command_line(origin: Origin) -> dict[str, Any]:
    options: dict[str, Any] = {"seed": 0, "model": origin.command.split()[-1]} | origin.options
    for name in ("covariate", "egos", "segment"):
        if (value := options.get(name)) is not None:
            options[name] = list(map(str, [value] if isinstance(value, str | int) else value))
    return options


def _tables_of(result: Any) -> dict[str, DataFrame]:
    if isinstance(result, Generated):
        return result.tables
    values = {field.name: getattr(result, field.name) for field in fields(result)}
    if isinstance(result, EgoNets):
        values |= {"egonets": result.egonets, "circles": result.circles}
    return {name: value for name, value in values.items() if is_spark_frame(value)}


def _in_words(value: Any) -> str:
    if is_spark_frame(value):
        return f"a table of {', '.join(value.columns)}"
    if hasattr(value, "passed"):
        return {True: "passed", False: "failed", None: "not made"}[value.passed]
    if is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in fields(value) if field.repr}
    if isinstance(value, Mapping):
        return ", ".join(
            f"{name} ({_in_words(entry)})"
            if isinstance(entry, Mapping)
            else f"{name} {_in_words(entry)}"
            for name, entry in value.items()
        )
    if isinstance(value, list | tuple):
        return ", ".join(map(_in_words, value[:10])) + ", …" * (len(value) > 10)
    is_figure = value is None or (isinstance(value, Real) and not isinstance(value, bool))
    return figure(value) if is_figure else str(value)
