"""Moving CKB's defaults until its targets for mean degree and clustering are within reach.

Only options that the user left alone are moved. Each step tries the next value of every option
that could help, on a small graph, and keeps the one that comes closest.
"""

from collections.abc import Callable, Iterator

from netexp_spark.generate.ckb.calibration import (
    CLUSTERING_TOLERANCE,
    clustering_with,
    degree_gap,
    model_for,
    shrink,
)
from netexp_spark.generate.ckb.ckb import MOST_PLANTING
from netexp_spark.generate.ckb.settings import CkbSettings
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError

MOVABLE = ("min_community", "min_memberships", "max_memberships", "epsilon", "gamma")
_TRIAL_EDGES, _MOST_STEPS = 100_000, 16
_ROOM = CLUSTERING_TOLERANCE / 2  # to spare, because the trials are small


def reach_degree(settings: CkbSettings) -> CkbSettings:
    """Larger communities have room for more edges, and a thinner background for fewer."""
    if settings.mean_degree is None:
        return settings
    moved = settings
    if degree_gap(moved) < 0 and not settings.has("epsilon"):
        moved = moved.with_values(epsilon=settings.mean_degree / 10 / settings.size)
    while degree_gap(moved) > 0 and (larger := _with_larger_communities(moved)):
        moved = larger
    return settings if degree_gap(moved) else moved


def reach_clustering(settings: CkbSettings, *, is_too_high: bool) -> CkbSettings | None:
    """Settings that can give the clustering, with the mean degree kept. None if none were found."""
    wanted = settings.clustering or 0.0
    if settings.mean_degree is None and not settings.has("alpha"):
        settings = settings.with_values(
            mean_degree=model_for(settings).expected_degree(), alpha=None
        )

    def gap(tried: CkbSettings) -> float:
        try:
            model = shrink(model_for(tried), tried, _TRIAL_EDGES)
        except InputError:
            return float("inf")
        found = clustering_with(model, 0.0 if is_too_high else MOST_PLANTING, is_rough=True)
        return found - wanted if is_too_high else wanted - found

    moves: Callable[[CkbSettings], Iterator[CkbSettings]] = _lowering if is_too_high else _raising
    best: tuple[float, CkbSettings | None] = float("inf"), None
    for step in range(_MOST_STEPS):
        progress.step(f"moving the defaults, step {step + 1}")
        tried = [(gap(candidate), candidate) for candidate in map(reach_degree, moves(settings))]
        if not tried:
            break
        least, settings = min(tried, key=lambda pair: pair[0])
        best = min(best, (least, settings), key=lambda pair: pair[0])
        if least <= -_ROOM:
            break
    return best[1] if best[0] <= CLUSTERING_TOLERANCE else None


def moved_options(before: CkbSettings, after: CkbSettings) -> dict[str, float]:
    return {
        name: getattr(after, name)
        for name in MOVABLE
        if getattr(after, name) != getattr(before, name)
    }


def _lowering(settings: CkbSettings) -> Iterator[CkbSettings]:
    """Fewer of a node's neighbours know each other if its communities are larger, or more."""
    if larger := _with_larger_communities(settings):
        yield larger
    elif (
        not settings.has("min_memberships") and settings.min_memberships < settings.max_memberships
    ):
        most = min(2 * settings.min_memberships, settings.max_memberships)
        yield settings.with_values(min_memberships=most)


def _raising(settings: CkbSettings) -> Iterator[CkbSettings]:
    """More do if nearly all of its edges come from one clique, and it has at least two edges."""
    if larger := _with_larger_communities(settings):
        yield larger
    if not settings.has("epsilon") and settings.epsilon > 0:
        yield settings.with_values(epsilon=0.0)
    if not settings.has("max_memberships") and settings.max_memberships > settings.min_memberships:
        fewer = max(settings.min_memberships, min(8, settings.max_memberships // 2))
        yield settings.with_values(max_memberships=fewer)
    if not settings.has("gamma") and not settings.has("alpha") and settings.gamma < 1:
        yield settings.with_values(gamma=1.0)


def _with_larger_communities(settings: CkbSettings) -> CkbSettings | None:
    """The least size is doubled, but stays far enough from the greatest for the sizes to add up."""
    least = min(2 * settings.min_community, settings.max_community // 2)
    if settings.has("min_community") or least <= settings.min_community:
        return None
    return settings.with_values(min_community=least)
