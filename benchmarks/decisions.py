"""Wrong launches over many looks, quantiles' coverage, and the power after `days_needed`.

The simulations call the code that `analyze` estimates and decides with. They leave out its checks,
which can only widen an interval or stop a launch.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

import netexp_spark as ne
from benchmarks import pages
from benchmarks.graphs import public
from benchmarks.logs import HABITS, Habits, Rollout, Town, as_finding
from netexp_spark.experiment.analysis.decision import decide_arms, family_of, keep_score
from netexp_spark.experiment.analysis.findings import with_adjusted_p_values
from netexp_spark.experiment.analysis.looks import share_between
from netexp_spark.experiment.analysis.verdicts import verdicts_of
from netexp_spark.experiment.estimation.launch import Launch
from netexp_spark.experiment.estimation.woodruff import Distribution, Quantile
from netexp_spark.runtime.arrays import Floats

GRAPHS = ("wiki-vote.txt", "college-msg.txt", "facebook.txt")
_FOR_POWER = 200  # replicates, which cost less there
REPLICATES, BASELINE_DAYS, LOOKS, DAYS_A_LOOK = 100, 28, 7, 2
_MARGIN, _LARGE_GAIN, _MODEST_GAIN = 0.2, 0.8, 0.2
_GOAL = ne.Metric("views", role="goal")
_GUARDRAIL = ne.Metric("crashes", role="guardrail", better="lower", margin=f"{_MARGIN:.0%}")

Values = Callable[[np.random.Generator, Floats], Floats]  # from each row's log scale to its value
COLUMNS: dict[str, tuple[Values, Sequence[float]]] = {
    "Lognormal": (lambda r, scale: np.exp(scale + r.normal(size=len(scale))), (0.5, 0.95, 0.99)),
    "Pareto, with no variance": (
        lambda r, scale: np.exp(scale) * (1 + r.pareto(1.2, len(scale))),
        (0.5, 0.95),
    ),
    "Rounded to a few steps": (
        lambda r, scale: np.ceil(2 * np.exp(scale + r.normal(0, 0.5, len(scale)))),
        (0.5, 0.9),
    ),
    "Counts, mostly 0": (lambda r, scale: 1.0 * r.poisson(0.3 * np.exp(scale)), (0.75, 0.95)),
}


def _towns() -> Iterator[tuple[str, Town]]:
    spark = ne.spark_session(engine="auto")
    for seed, name in enumerate(GRAPHS, 10):
        yield name.partition(".")[0], Town(ne.read_graph(spark, public(f"graphs/{name}")), seed)


def _decide(metrics: Sequence[ne.Metric], launches: Sequence[Launch | None], spent: float) -> str:
    if not all(launches):
        return "undecided"
    findings = [
        replace(as_finding(metric.name, launch), family=family_of(metric)).at_level(0.05, spent)
        for metric, launch in zip(metrics, filter(None, launches), strict=True)
    ]
    verdicts = verdicts_of(with_adjusted_p_values(findings))
    return decide_arms(keep_score(verdicts, metrics, is_trusted=True, needs_range=True))[
        "treatment"
    ]


def _look(rollout: Rollout, habits: Habits) -> Iterator[list[bool]]:
    """For each replicate, whether each case of `decisions` ended in a launch."""
    town, days, shares = rollout.town, LOOKS * DAYS_A_LOOK, share_between(LOOKS)
    before, drift = town.live(habits, BASELINE_DAYS, town.shock())
    earlier, goals = before.sum(axis=0)[None], [replace(_GOAL, name=name) for name in "abc"]
    fragility = 0.03 * np.exp(0.3 * town.shock())
    for replicate in range(REPLICATES):
        dose, first = rollout.draw(replicate), ["undecided"] * 5
        nulls = [town.live(habits, days, drift)[0] for _ in goals]
        sessions = town.live(HABITS["steady views"], days, drift)[0]
        crashes = town.random.binomial(sessions.astype(int), fragility * (1 + _MARGIN * dose))
        gains = [nulls[0] * (1 + gain * dose) for gain in (_LARGE_GAIN, _MODEST_GAIN)]
        so_far = np.cumsum([*nulls, *gains, crashes, sessions], axis=1)
        for look, spent in enumerate(shares, 1):
            totals = so_far[:, look * DAYS_A_LOOK - 1]
            *null, large, modest = rollout.launches(totals[:5], earlier)
            [harmed] = rollout.launches(totals[5:], earlier, [[0, 1]])
            found = (
                _decide([_GOAL], null[:1], spent),
                _decide(goals, null, spent),
                _decide([_GOAL, _GUARDRAIL], [large, harmed], spent),
                _decide([_GOAL], [modest], spent),
                _decide([_GOAL], [modest], 1 / LOOKS),
            )
            first = [
                new if old == "undecided" else old for old, new in zip(first, found, strict=True)
            ]
        yield [*(each == "launch" for each in first), _decide([_GOAL], [modest], 1) == "launch"]


def decisions() -> str:
    rows = []
    for name, town in _towns():
        rollout = Rollout(town, ne.design(town.graph, salt="s"))
        for world in ("drifting views", "rare purchases"):
            rates = np.mean(list(_look(rollout, HABITS[world])), axis=0)
            rows.append((name, world, *(f"{rate:.1%}" for rate in rates)))
    wrong = "No effect", "No effect on three goals", "Guardrail at its margin"
    right = f"A gain of {_MODEST_GAIN:.0%}", "…with even spending", "…with one look"
    return pages.table(("Graph", "Goal", *wrong, *right), rows)


def _cover(rollout: Rollout, values: Values, levels: Sequence[float], effect: float) -> Floats:
    """By level: the range's coverage, its width and the squared error as lifts, and no estimate."""
    town, random, found = rollout.town, rollout.town.random, []
    rates, scales = 10 * np.exp(0.6 * town.trait), 0.3 * town.shock()
    nodes = np.repeat(np.arange(town.size), random.poisson(60 * rates))
    worlds = [values(np.random.default_rng(0), scales[nodes] + shift) for shift in (0, effect)]
    bases, launched = (np.quantile(each, levels, method="inverted_cdf") for each in worlds)
    no_covariates = np.empty((0, town.size))
    for replicate in range(REPLICATES):
        dose, counts = rollout.draw(replicate), random.poisson(rates)
        nodes = np.repeat(np.arange(town.size), counts)
        rows = values(random, (scales + effect * dose)[nodes])
        points, arms = np.unique(rows), rollout.treated[nodes]
        below = [np.searchsorted(np.sort(rows[arms == arm]), points, "right") for arm in (0, 1)]
        distribution = Distribution(points, np.array(below))
        for level, base, truth in zip(levels, bases.clip(1e-9), launched - bases, strict=True):
            thresholds = distribution.choose_thresholds(level)
            above = [np.bincount(nodes[rows > each], minlength=town.size) for each in thresholds]
            columns = [[at, len(above)] for at in range(len(above))]
            shares = rollout.launches(1.0 * np.array([*above, counts]), no_covariates, columns)
            launch = Quantile(level, distribution, thresholds).invert(shares, 1)
            if not isinstance(launch, Launch):
                found.append([np.nan] * 3 + [1])
                continue
            (low, high), error = launch.range, launch.effect.absolute.estimate - truth
            unit = max(base, 1) if base % 1 < 1e-6 else base
            found.append([low <= truth <= high, (high - low) / unit, (error / unit) ** 2, 0])
    return np.asarray(np.nanmean(np.reshape(found, (REPLICATES, len(levels), 4)), axis=0))


def quantiles() -> str:
    cases: dict[tuple[str, float], list[Floats]] = {}
    for _, town in _towns():
        rollout = Rollout(town, ne.design(town.graph, salt="s"))
        for name, (values, levels) in COLUMNS.items():
            for effect in (0.0, 0.25):
                for level, row in zip(levels, _cover(rollout, values, levels, effect), strict=True):
                    cases.setdefault((name, level), []).append(row)
    rows = [
        (
            name,
            f"{level:g}",
            f"{covered.mean():.1%} / {covered.min():.1%}",
            f"{np.median(widths):.2f}",
            f"{np.median(squares) ** 0.5:.3f}",
            f"{lacking.mean():.1%}",
        )
        for (name, level), found in cases.items()
        for covered, widths, squares, lacking in [np.array(found).T]
    ]
    return pages.table(("Rows", "Quantile", "Range covers", "Width", "RMSE", "No estimate"), rows)


def _power(rollout: Rollout, habits: Habits, before: Floats, drift: Floats, days: int) -> float:
    assert rollout.design.duration is not None
    lift, launched = rollout.design.duration.lifts[days - 1], 0

    earlier = before.sum(axis=0)[None]
    for replicate in range(_FOR_POWER):
        during = rollout.town.live(habits, days, drift, lift * rollout.draw(replicate))[0]
        launched += (
            _decide([_GOAL], rollout.launches(during.sum(axis=0)[None], earlier), 1.0) == "launch"
        )
    return launched / _FOR_POWER


def days_needed() -> str:
    rows, lengths = [], (4, 14, 42)
    for name, town in _towns():
        for world, habits in HABITS.items():
            before, drift = town.live(habits, BASELINE_DAYS, town.shock())
            options = {"metric": "y", "aggregate": "sum", "time": "date"}
            design = ne.design(town.graph, salt="s", baseline=town.as_log(before), **options)  # type: ignore[arg-type]
            assert design.duration is not None
            rollout, lifts = Rollout(town, design), design.duration.lifts
            cells = (
                f"{_power(rollout, habits, before, drift, days):.0%} for {lifts[days - 1]:.1%}"
                for days in lengths
            )
            rows.append((name, world, *cells))
    return pages.table(("Graph", "Goal", *(f"{days} days" for days in lengths)), rows)
