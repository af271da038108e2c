"""The parts of an analysis report about how the outcomes were prepared."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from netexp_spark.report.page import Row, Summary, figure, percent
from netexp_spark.runtime.wording import format_count

_AGGREGATES = {"sum": "total", "mean": "mean", "max": "largest value", "count": "number of values"}


def describe_outcomes(summary: Summary) -> Iterator[str]:
    """What was done to the outcomes, and to the intervals, before any estimate was made."""
    done, options = summary.get("outcomes", {}), summary["options"]
    if assumed := summary.get("assumed"):
        yield (
            "The assignment does not say how its arms were drawn, so it was assumed that "
            f"{' and '.join(assumed.values())}."
        )
    yield from _describe_design(options, done.get("strata"))
    if len(stages := summary.get("stages", ())) > 1:
        yield _describe_ramp(stages, is_dated="dates" in done)
    yield from _describe_dates(done)
    if "filtered" in done:
        rows = format_count(done["filtered"], "row")
        yield f"The filter {options['outcomes_where']} left out {rows}."
    metrics = summary["metrics"].values()
    if switched := done.get("switchback"):
        yield (
            f"The arms switched every {switched['every']}. The "
            f"{format_count(done['events'], 'row')} of "
            f"{format_count(switched['periods'], 'whole period')} were used, and "
            f"{format_count(switched['other_rows'], 'row')} from other times were left out. Times "
            f"are in {switched['zone']}."
        )
        if outside := switched["outside_rows"]:
            yield f"{format_count(outside, 'row')} of clusters outside the traffic were left out."
    elif "events" in done:
        [way, *others] = {_AGGREGATES.get(metric["aggregate"]) for metric in metrics}
        yield (
            f"{format_count(done['events'], 'row')} of events were combined into "
            f"{format_count(done['nodes'], 'node')}"
            + (f", by each one's {way}." if way and not others else ", as each metric says.")
        )
    if "zeros" in done:
        absent = format_count(done["zeros"], "node")
        yield f"Missing outcomes count as 0, as for the {absent} with no row."
    if means := [m["name"] for m in metrics if (m["aggregate"], m["missing"]) == ("mean", "drop")]:
        yield f"A mean is over the nodes that have any value: {', '.join(means)}."
    for metric, cut in done.get("caps", {}).items():
        yield (
            f"{metric} is capped at {figure(cut['cap'])}, its {cut['quantile']:g} quantile over "
            f"all arms. That lowered {format_count(cut['nodes'], 'node')}, and cut "
            f"{percent(cut['share_of_total'])} of its total."
        )
    if any(metric["cap"] and metric["denominator"] for metric in metrics):
        yield "A node's two totals are lowered together, so only an extreme ratio changes."
    has_covariates = options["covariate"] or options.get("category") or "covariate_rows" in done
    if "caps" in done and has_covariates:
        yield "The covariates are capped at the same quantile."
    if "triggered" in done:
        yield (
            f"The answers are for the {format_count(done['triggered'], 'node')} flagged by "
            f"{options['triggered']}. The effect on all nodes is among the segments."
        )
    if "outside" in done:
        role = (
            "and serve as controls" if options["outside"] == "untreated" else "but are no controls"
        )
        yield (
            f"For a launch, the {format_count(done['outside'], 'node')} outside the traffic show "
            f"what treated neighbours do, {role}."
        )
    if (looks := summary.get("looks")) and looks["planned"] > 1:
        yield (
            f"This is look {looks['number']} of {looks['planned']}. Every interval is widened so "
            "that it holds at all the looks together, so you may stop at any of them."
        )


def _describe_dates(done: Mapping[str, Any]) -> Iterator[str]:
    if not (dates := done.get("dates")):
        return
    days = format_count(dates["days"], "day")
    yield f"The outcomes are from {days}, starting on {dates['start']}."
    if names := done.get("covariates_from_before"):
        yield (
            f"The {format_count(done['covariate_rows'], 'row')} from before the experiment narrow "
            f"the intervals of {', '.join(names)}, each as its own covariate."
        )
    if earlier := done.get("earlier_rows"):
        rows = format_count(earlier["rows"], "row")
        yield f"{rows} with a {earlier['column']} before {dates['start']} were left out."
    if later := done.get("later_rows"):
        yield f"{format_count(later, 'row')} from after the end were left out."


def _describe_design(options: Mapping[str, Any], strata: int | None) -> Iterator[str]:
    if compared := options.get("compare"):
        yield f"Only the arms {', '.join(map(str, compared))} are compared."
    if strata:
        yield f"The arms are compared within {strata:,} groups, which count by their sizes."
    if chance := options.get("probability"):
        yield f"Each node counts by one over its chance of its arm, from {chance}."
    if weight := options.get("sample_weight"):
        yield f"Each node counts by its weight, {weight}."


def _describe_ramp(stages: Sequence[Mapping[str, Any]], *, is_dated: bool) -> str:
    def describe(stage: Mapping[str, Any]) -> str:
        shares = ", ".join(f"{arm} {percent(share)}" for arm, share in stage["arms"].items())
        traffic = f" of the traffic {stage['traffic']}" if stage["traffic"] != "0-1" else ""
        return shares + traffic + (f" from {stage['start']}" if stage["start"] else "")

    listed = "; then ".join(describe(stage) for stage in stages if stage["arms"])
    advice = "" if is_dated else " The answers hold if every outcome is from the last stage."
    return (
        f"This experiment was ramped: {'' if stages[0]['arms'] else 'it now has '}{listed}.{advice}"
    )


def name_segment(row: Row) -> str:
    if row["is_newcomers"]:
        return "newcomers"
    if row["is_everyone"]:
        return "all nodes, triggered or not"
    return f"{row['segment']}: {row['value']}"
