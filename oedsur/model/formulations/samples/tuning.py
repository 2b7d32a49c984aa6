"""Choose the shrinkage that predicts held-out samples best, and is most honest about that."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache

import attrs
import numpy as np

from oedsur.model.formulations.samples.ensemble import Ensemble, Shrinkage
from oedsur.model.formulations.samples.validation import Folds, sample
from oedsur.model.kernels.base import squared_distances
from oedsur.model.priors import Exponential, Matern, SquaredExponential
from oedsur.model.priors.stationary import Stationary
from oedsur.numerics.effort import Effort
from oedsur.support.arrays import Indices

#: Where samples are few, each that is held out is missed, so the folds are many.
_FEW_SAMPLES, _MANY_FOLDS, _FEW_FOLDS = 100, 10, 4
#: The number of sensors is not known yet, so all of these count.
_SENSORS = np.array([2, 4, 8, 16, 24, 32, 48, 64])
_POWERS = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5)
_TAPERS = (100.0, 20.0, 6.0, 2.5, 1.2, 0.6)
_DIAGONAL_SHARES = (0.0, 5e-4, 0.002, 0.006, 0.015, 0.04, 0.1, 0.2, 0.35, 0.55, 0.75, 0.9)
_FIELD_SHARES = (0.05, 0.25, 0.6, 0.85, 0.99)


def tuned(ensemble: Ensemble, effort: Effort) -> Shrinkage:
    """Each of a few choices is settled in turn."""
    varying = np.flatnonzero(ensemble.sds[: ensemble.size])
    sites = sample(varying, effort.validated_sites)
    few = len(ensemble.values) <= _FEW_SAMPLES
    folds = Folds.of(ensemble, sites, _MANY_FOLDS if few else _FEW_FOLDS, effort.validated_sites)
    counts = np.unique(_SENSORS.clip(max=max(len(sites) // 2, 1)))

    @cache
    def loss(shrinkage: Shrinkage) -> float:
        """The log of the error, and the square of that of its ratio to the promise."""
        promised, found = folds.chosen(shrinkage, np.isin(folds.columns, sites), counts[-1])
        return float(np.mean((np.log(found) + np.log(promised / found) ** 2)[counts]))

    def along(choices: Iterable[Shrinkage]) -> Shrinkage:
        """The best of a series, which is left once two in a row are worse."""
        tried: list[Shrinkage] = []
        for choice in choices:
            tried.append(choice)
            if min(tried, key=loss) not in tried[-2:]:
                break
        return min(tried, key=loss)

    tapers = [along(Shrinkage(0, taper, sign) for taper in _TAPERS) for sign in (True, False)]
    powers = _POWERS if len(ensemble.values) <= effort.most_factors else (1.0,)
    starts = along(Shrinkage(power=power) for power in powers), min(tapers, key=loss)
    found = [along(attrs.evolve(s, share=share) for share in _DIAGONAL_SHARES) for s in starts]
    if fields := _fitted_fields(ensemble, sites):
        field = min((Shrinkage(0.6, toward=each) for each in fields), key=loss).toward
        for start in starts:
            found.append(along(attrs.evolve(start, share=s, toward=field) for s in _FIELD_SHARES))
    return min(found, key=loss)


def _fitted_fields(ensemble: Ensemble, sites: Indices) -> list[Stationary]:
    """A rough, a smoother and a smooth field, each with the length whose correlations are nearest
    to the samples'. Near pairs count for most, as they do in kriging."""
    if ensemble.points is None:
        return []
    points = ensemble.points[sites]
    distances = np.sqrt(squared_distances(points, points))
    if not (apart := distances > 0).any():
        return []
    correlations = Shrinkage().correlation(ensemble, sites, sites)[apart]
    edges = np.geomspace(distances[apart].min(), distances.max() * (1 + 1e-9), 40)
    bins = np.searchsorted(edges[1:], distances[apart])
    pairs = np.bincount(bins)
    lags, seen = (np.bincount(bins, x) / pairs.clip(1) for x in (distances[apart], correlations))
    weights = np.sqrt(pairs) / (1.05 - seen) ** 2
    lengths = np.geomspace(edges[0] / 3, edges[-1] * 10, 200)
    fields: list[Stationary] = []
    for family in (Exponential(1, 1), Matern(1, 1, 1.5), SquaredExponential(1, 1)):
        misfits = np.square(family.correlation(lags / lengths[:, None]) - seen) @ weights
        fields.append(attrs.evolve(family, length=float(lengths[misfits.argmin()])))
    return fields
