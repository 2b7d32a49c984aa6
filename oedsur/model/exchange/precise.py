"""A stand-in for a model with very precise sensors, on which swaps under A keep their digits.

Rank-one updates lose digits in two ways. Where noise is negligible, ``1 - K(w)[j, j]`` cancels at a
chosen site: the stand-in has more noise, though still next to none. And where a design leaves only
a sliver of the variance, ``GGᵀ`` squares that sliver away: the stand-in then holds a square root of
K. It only steers, as every design is judged on the model itself.
"""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.exchange.sensor_updates import Pairs
from oedsur.model.posteriors import LinearModel, Model
from oedsur.numerics import linalg
from oedsur.numerics.rows import DenseRows

#: The most signal over noise that a reading keeps, of what the other sensors leave it.
_PRECISE = 1e5
#: Pairs serve while a design leaves the readings this share of their variance.
_SLIVER = 1e-2
_MOST_READINGS = 6000
_WIDEST = 2000


def stand_in(model: Model, sensors: int) -> LinearModel | Pairs | None:
    """What to update for designs of this size; None where the model itself serves."""
    variances = model.variances()
    by_rows = isinstance(model, LinearModel) and model.width <= _WIDEST
    if variances.max() <= _PRECISE or model.n_rows > _MOST_READINGS or sensors >= model.most_rank:
        return None
    spread = np.sqrt(variances) + 1e-300
    correlations = model.covariance(slice(None), slice(None)) / spread / spread[:, None]
    root, pivots = linalg.pivoted_root(correlations, 1e-14, 10 * sensors + 100)
    left = float(np.mean(1 - linalg.row_squares(root[:, :sensors]), where=variances > 0))
    scale = np.minimum((_PRECISE / max(left, 1e-16)) ** 0.5 / spread, 1.0)[:, None]
    if by_rows:
        assert isinstance(model, LinearModel)
        return attrs.evolve(model, rows=DenseRows(model.rows.dense() * scale))
    if left > _SLIVER:
        return Pairs.of(model, trace=True).scaled(scale)
    every = slice(None)
    target = linalg.solve_rows(root[pivots], model.cross(pivots).T / spread[pivots])
    if not model.n_flat and len(target) > len(pivots):
        target = linalg.stacked_factor(target).T
    if model.n_flat:
        target = np.hstack([target, model.flat_target()])
    rows = np.hstack([root * spread[:, None], model.flat_rows(every)]) * scale
    return LinearModel(DenseRows(rows), target, flat=model.n_flat)
