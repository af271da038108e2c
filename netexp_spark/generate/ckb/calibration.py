"""Choosing CKB's α for a mean degree, and its planting for a mean clustering coefficient."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq

from netexp_spark.generate.ckb.affiliation import Affiliation
from netexp_spark.generate.ckb.ckb import MOST_PLANTING, CkbModel
from netexp_spark.generate.ckb.settings import CkbSettings
from netexp_spark.generate.ckb.wedges import estimate_clustering_locally
from netexp_spark.generate.packed import merge_edges
from netexp_spark.runtime.arrays import Floats
from netexp_spark.runtime.errors import InputError

CLUSTERING_TOLERANCE = 0.03
_PILOT_EDGES, _PILOT_NODES = 500_000, 100_000
_PLANTINGS = np.array([0, 0.3, 0.5, 0.65, 0.8, 0.9, 1, 1.5, MOST_PLANTING])


@lru_cache(1)  # a command asks before it starts a session, to refuse early, and again after
def model_for(settings: CkbSettings) -> CkbModel:
    """The model, with α as given or solved for the mean degree. No cliques are planted yet."""
    model = CkbModel(
        Affiliation.draw(settings), settings.alpha or 0, settings.gamma, settings.epsilon
    )
    if settings.mean_degree is None:
        return model
    least, most = _degree_range(model)
    if settings.mean_degree < least * (1 - 1e-9):
        raise InputError(
            f"--mean-degree is {settings.mean_degree:g}, but the background alone gives "
            f"{least:.3g}. Raise it, or lower --epsilon."
        )
    if settings.mean_degree > most * (1 + 1e-9):
        raise InputError(
            f"--mean-degree is {settings.mean_degree:g}, but even if every community were a clique "
            f"it would be {most:.3g}. Lower it, or raise --min-community or --min-memberships."
        )
    return with_degree(model, settings.mean_degree)


def with_degree(model: CkbModel, degree: float) -> CkbModel:
    """The model with the α that gives this mean degree, or comes nearest to it."""
    least, most = _degree_range(model)
    if not least < degree < most:
        return replace(model, alpha=0.0 if degree <= least else _largest_alpha(model))
    root = brentq(
        lambda log: replace(model, alpha=np.exp(log)).expected_degree() - degree,
        -50,
        np.log(_largest_alpha(model)) + 1e-6,
    )
    return replace(model, alpha=float(f"{np.exp(root):.6g}"))


@dataclass(frozen=True)
class Pilot:
    """The clustering that each amount of planting gave on a small graph of equal mean degree."""

    found: Floats

    @classmethod
    def for_model(cls, model: CkbModel, settings: CkbSettings) -> "Pilot":
        degree = model.expected_degree()
        size = int(min(_PILOT_NODES, max(2 * _PILOT_EDGES / max(1, degree), 2 * degree)))
        if size < settings.size:
            smaller = settings.with_values(
                size=size,
                max_community=min(size, max(settings.max_community, settings.min_community + 1)),
                min_community=min(size // 2, settings.min_community),
            )
            epsilon = min(1.0, settings.epsilon * (settings.size - 1) / (size - 1))
            shrunk = replace(model, affiliation=Affiliation.draw(smaller), epsilon=epsilon)
            model = with_degree(shrunk, degree)
        found = []
        for planting in _PLANTINGS.tolist():
            tried = replace(model, planting=planting)
            edges = merge_edges([tried.edges_in(piece) for piece in tried.pieces()])
            found.append(estimate_clustering_locally(edges, tried.size))
        return cls(np.maximum.accumulate(found))

    def require_within_reach(self, clustering: float) -> None:
        least, most = self.found[0], self.found[-1]
        if not least - CLUSTERING_TOLERANCE <= clustering <= most + CLUSTERING_TOLERANCE:
            remedy = "raise --min-community" if clustering < least else "lower --max-memberships"
            raise InputError(
                f"--clustering is {clustering:g}, but with these communities and this mean degree "
                f"it can only be from {least:.2f} to {most:.2f}. Choose one of those, or {remedy}."
            )

    def planting_for(self, clustering: float) -> float:
        return round(float(np.interp(clustering, self.found, _PLANTINGS)), 4)


def _largest_alpha(model: CkbModel) -> float:
    """The α at which every community is a clique."""
    return float(model.affiliation.sizes.largest) ** model.gamma


def _degree_range(model: CkbModel) -> tuple[float, float]:
    least, most = (replace(model, alpha=a).expected_degree() for a in (0, _largest_alpha(model)))
    return least, most
