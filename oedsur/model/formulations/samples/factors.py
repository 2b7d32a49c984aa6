"""A shrunk covariance as a few factors, and a variance of each column's own."""

from __future__ import annotations

import numpy as np

from oedsur.model.formulations.samples.ensemble import Ensemble, Shrinkage
from oedsur.model.formulations.samples.validation import sample
from oedsur.numerics import linalg
from oedsur.numerics.effort import Effort
from oedsur.support import memory
from oedsur.support.arrays import Array, blocks

_DEPENDENT = 1e-12
#: The columns on which factors are put in order, as a multiple of their number.
_WEIGHED = 8


def factors(ensemble: Ensemble, shrinkage: Shrinkage, effort: Effort) -> tuple[Array, Array]:
    """U and d, with the covariance about ``U Uᵀ + diag(d)``. That is exact, with d = 0, for the
    plain covariance and for few columns."""
    count, total = ensemble.values.shape
    rank = int(np.clip(effort.factor_entries // total, effort.fewest_factors, effort.most_factors))
    memory.require(3.0 * total * max(rank, count), total, "candidates")
    if shrinkage.keeps_the_rank and (not shrinkage.share or count <= rank < total):
        found, own = (
            ensemble.flattened(slice(None), shrinkage.power),
            np.full(total, shrinkage.share),
        )
        found = linalg.stacked_factor(found.T) if found.shape[1] > total else found
        found *= (1 - shrinkage.share) ** 0.5
    else:
        found = _from_landmarks(ensemble, shrinkage, rank)
        own = (1 - linalg.row_squares(found)).clip(0) * (total > rank)
    found *= ensemble.sds[:, None]
    return found, own * ensemble.sds**2


def _from_landmarks(ensemble: Ensemble, shrinkage: Shrinkage, rank: int) -> Array:
    """The leading factors of what some of the columns explain of all (Nyström)."""
    every = np.arange(ensemble.values.shape[1])
    sites, forecasts = (part[ensemble.sds[part] > 0] for part in np.split(every, [ensemble.size]))
    marks = np.concatenate([sample(sites, 2 * rank), sample(forecasts, rank)])
    root, pivots = linalg.pivoted_root(shrinkage.correlation(ensemble, marks, marks), _DEPENDENT)
    turn: Array = np.zeros((len(marks), len(pivots)))
    turn[pivots] = linalg.invert_lower(root[pivots]).T
    if len(pivots) > rank:
        # The forecasts, however few, count for as much as the candidates.
        gram = np.zeros((len(pivots),) * 2)
        for part in filter(len, (sample(each, _WEIGHED * rank) for each in (sites, forecasts))):
            seen = linalg.dot(shrinkage.correlation(ensemble, part, marks), turn)
            gram += linalg.gram(seen) / len(part)
        turn = linalg.dot(turn, linalg.eigen(gram, rank)[1])
    found = np.empty((len(every), turn.shape[1]))
    for some in blocks(len(every), len(marks)):
        found[some] = linalg.dot(shrinkage.correlation(ensemble, every[some], marks), turn)
    return found
