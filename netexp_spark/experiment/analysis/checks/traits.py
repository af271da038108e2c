"""The checks that the treatment has not touched who is analysed, or what they are adjusted for."""

from collections.abc import Collection, Mapping, Sequence

from netexp_spark.experiment.analysis.checks.check import (
    BALANCE_LEVEL,
    DOUBTFUL_LEVEL,
    INVALID_LEVEL,
    Check,
    bonferroni,
)
from netexp_spark.experiment.analysis.checks.imbalance import Imbalance, find_imbalances
from netexp_spark.experiment.analysis.measures import Measures
from netexp_spark.experiment.analysis.selection import Selection
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.analysis.study import Study
from netexp_spark.experiment.metrics import GOAL

Trait = tuple[str, str, str]  # the check that it is for, a column, and for a segment its value


def check_traits(study: Study, without_gaps: Collection[int]) -> tuple[dict[str, Check], int]:
    """The checks, and how many nodes are expected to have an outcome."""
    settings = study.settings
    # The users of a two-sided graph differ only in their treated share.
    arms = study.assigned.arms if study.has_arms else None
    found = find_imbalances(study, _list_traits(study.measures, without_gaps, settings))

    def of(check: str) -> dict[tuple[str, str], Imbalance]:
        return {trait[1:]: each for trait, each in found.items() if trait[0] == check}

    lacks = {metric: each for (metric, _), each in of("missing").items()}
    earlier = {study.measures.columns[at].title for at in study.measures.earlier}
    made = {
        "missing_outcomes": _check_missing_outcomes(lacks, arms, settings),
        "balance": _check_balance(of("balance"), arms, earlier),
    }
    for (name, _), rates in of("triggered").items():
        made["triggered"] = _check_trigger(name, rates, arms)
    return made, sum(lacks[settings.definitions[0].name].nodes)


def _list_traits(
    measures: Measures, without_gaps: Collection[int], settings: AnalysisSettings
) -> dict[Trait, Selection]:
    where = measures.only_triggered
    traits = {
        ("missing", metric, ""): Selection(found.outcomes, missingness=True, where=where)
        for metric, found in measures.metrics.items()
    }
    for column in measures.earlier:
        traits["balance", measures.columns[column].title, ""] = Selection((column,), where=where)
    for name, column in ((measures.columns[at].source, at) for at in measures.covariates):
        if name in settings.indicators:
            category, value = settings.indicators[name]
            traits["balance", category, value] = Selection((column,), equals=1.0, where=where)
            continue
        traits["balance", name, ""] = Selection((column,), where=where)
        if column not in without_gaps:  # as when only those who bought something have one
            traits["balance", name, "missing"] = Selection((column,), missingness=True, where=where)
    for name, (column, values) in measures.segments.items():
        for code, value in enumerate(values):
            traits["balance", name, value] = Selection((column,), equals=float(code), where=where)
    if settings.triggered is not None:
        traits["triggered", settings.triggered, ""] = Selection((where[0][0],), equals=1.0)
    return traits


def _check_missing_outcomes(
    lacks: Mapping[str, Imbalance], arms: Sequence[str] | None, settings: AnalysisSettings
) -> Check:
    counts = {
        metric: dict(zip(arms, lack.totals, strict=True)) if arms else lack.totals[0]
        for metric, lack in lacks.items()
    }
    lacking = [
        f"{metric} is missing for "
        + _by_arm(
            [f"{n:,} ({rate:.1%})" for n, rate in zip(lack.totals, lack.means, strict=True)], arms
        )
        for metric, lack in lacks.items()
        if any(lack.totals)
    ]
    if not lacking:
        everyone = "assigned node" if arms else "node with an edge"
        return Check(True, f"Every {everyone} has an outcome.", {"missing": counts})
    p_value = bonferroni([lack.p_value for lack in lacks.values() if lack.p_value is not None])
    figures = {"missing": counts, "p_value": p_value}
    facts = f"{'; '.join(lacking)}. Those nodes were left out."
    if p_value >= DOUBTFUL_LEVEL:
        return Check(
            True, f"{facts} That does not follow the treatment (p = {p_value:.2g}).", figures
        )
    remedy = "Find the lost outcomes, or pass --missing zero if no outcome means 0."
    if settings.outcomes_where is not None:
        remedy += " Let --outcomes-where test only what the arms cannot differ in."
    cause = "The treatment changed who has an outcome, so those who are left are not alike."
    verdict = f"That follows the treatment (p = {p_value:.2g}), which can bias every estimate."
    message = f"{facts} {verdict} {remedy}"
    # A treatment that moves a goal also changes who has events to average over. That is a caution
    # about such a mean, and leaves the goal's comparison sound.
    has_goal = any(metric.role == GOAL for metric in settings.definitions)
    spared = [
        metric.name
        for metric in settings.definitions
        if has_goal and metric.role != GOAL and metric.aggregate in ("mean", "max")
    ]
    tests = [lack.p_value for name, lack in lacks.items() if name not in spared]
    is_invalid = bonferroni([p for p in tests if p is not None]) < INVALID_LEVEL
    return Check(False, message, figures, f"{cause} {remedy}" if is_invalid else None)


def _check_balance(
    traits: Mapping[tuple[str, str], Imbalance],
    arms: Sequence[str] | None,
    earlier: Collection[str],
) -> Check:
    """`earlier` names the covariates that were made from the rows before the start."""
    p_values = {trait: each.p_value for trait, each in traits.items() if each.p_value is not None}
    if not p_values:
        return Check(None, "Not made: this needs a covariate or a segment.")
    p_value, (name, value) = (
        bonferroni(list(p_values.values())),
        min(p_values, key=p_values.__getitem__),
    )
    tests = [
        {"column": column, **({"value": label} if label else {}), "p_value": p}
        | ({"means": dict(zip(arms, traits[column, label].means, strict=True))} if arms else {})
        for (column, label), p in p_values.items()
    ]
    figures = {"p_value": p_value, "tests": tests}
    if p_value >= BALANCE_LEVEL:
        names = ", ".join(dict.fromkeys(column for column, _ in p_values))
        alike = (
            f"The arms agree on {names}" if arms else f"The treated share does not follow {names}"
        )
        return Check(True, f"{alike} (p = {p_value:.2g}).", figures)
    cause = f"{name} follows the treated share, which chance cannot explain"
    if arms:
        means = [f"{mean:.0%}" if value else f"{mean:.3g}" for mean in traits[name, value].means]
        what = f"{name} is {value} for" if value else f"The mean of {name} is"
        cause = f"{what} {_by_arm(means, arms)}, which chance cannot explain"
    remedy = (
        f"If {name} was measured after the treatment began, leave it out. If the arms' shares were "
        f"set by it, give the assignment that column, and pass --strata {name}."
    )
    if name in earlier:
        remedy = "The treatment may have begun earlier than was recorded. Correct its start."
    return Check(False, f"{cause} (p = {p_value:.2g}). {remedy}", figures, f"{cause}. {remedy}")


def _check_trigger(name: str, rates: Imbalance, arms: Sequence[str] | None) -> Check:
    p_value = 1.0 if rates.p_value is None else rates.p_value
    figures: dict[str, object] = {"p_value": p_value}
    if arms:
        figures = {
            "control_rate": rates.means[0],
            "rates": dict(zip(arms[1:], rates.means[1:], strict=True)),
        } | figures
    marks = f"{name} marks {_by_arm([f'{rate:.1%}' for rate in rates.means], arms)}"
    if p_value >= DOUBTFUL_LEVEL:
        return Check(
            True, f"{marks}. That does not follow the treatment (p = {p_value:.2g}).", figures
        )
    cause = "The treatment changed who is triggered, or the flag was not logged alike in every arm."
    remedy = "Leave out --triggered, for the effect on all nodes."
    invalid = f"{cause} {remedy}" if p_value < INVALID_LEVEL else None
    return Check(False, f"{marks} (p = {p_value:.2g}). {cause} {remedy}", figures, invalid)


def _by_arm(texts: Sequence[str], arms: Sequence[str] | None) -> str:
    if not arms:
        return texts[0]
    return ", ".join(f"{text} in {arm}" for text, arm in zip(texts, arms, strict=True))
