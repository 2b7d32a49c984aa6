"""The posteriors of many small designs at once, for enumeration.

A `Batch` gives each design's information, variances and covariance, as a `Posterior` would, from
one stack of small factorisations. Normally these are Cholesky factors of ``I + K`` on each design's
rows. With very precise readings or unknowns with no prior, they are QR factors of those rows of B
stacked on the square root of the prior precision. The package's docstring defines the symbols.
"""

from __future__ import annotations

from typing import TypeGuard

import numpy as np

from oedsur.model.posteriors import LinearModel, Model
from oedsur.model.posteriors.by_unknowns import WELL_CONDITIONED
from oedsur.model.posteriors.posterior import completed
from oedsur.numerics.effort import CALL
from oedsur.support.arrays import Array, Indices


def _forward(lower: Array, right: Array) -> Array:
    """Solve each lower triangular system of a stack."""
    solved = np.array(right)
    for row in range(lower.shape[1]):
        solved[:, row] -= np.einsum("bk,bkp->bp", lower[:, row, :row], solved[:, :row])
        solved[:, row] /= lower[:, row, row, None]
    return solved


class _SensorBatch:
    """One kriging system per design."""

    def __init__(self, model: Model, readings: Indices) -> None:
        used, places = np.unique(readings, return_inverse=True)
        self._model, self._used, self._places = model, used, places.reshape(readings.shape)
        signal = model.covariance(used, used)[self._places[:, :, None], self._places[:, None, :]]
        self._excess = np.einsum("bii->bi", signal)
        self._lower = np.linalg.cholesky(signal + np.eye(readings.shape[1]))
        self.singular = np.zeros(len(readings), dtype=bool)

    def information(self) -> Array:
        explained = np.square(np.tril(self._lower, -1)).sum(axis=2)
        return np.asarray(np.log1p((self._excess - explained).clip(0)).sum(axis=1))

    def _explained(self) -> Array:
        return _forward(self._lower, self._model.cross(self._used)[self._places])

    def variance(self) -> Array:
        explained = self._explained()
        gains: Array = np.einsum("bsp,bsp->b", explained, explained)
        return self._model.target_variance() - gains

    def variances(self) -> Array:
        explained = self._explained()
        gains: Array = np.einsum("bsp,bsp->bp", explained, explained)
        return self._model.target_variances() - gains

    def covariance(self) -> Array:
        explained = self._explained()
        return self._model.target_covariance() - explained.swapaxes(1, 2) @ explained


class _UnknownBatch:
    """One QR factorisation per design, which also works for unknowns with no prior."""

    def __init__(self, model: LinearModel, readings: Indices) -> None:
        self._model, width = model, model.width
        used, places = np.unique(readings, return_inverse=True)
        taken = model.rows.take(used)[places.reshape(readings.shape)]
        prior = np.eye(max(width - model.n_flat, width - readings.shape[1]), width)
        prior[width - model.n_flat :] = 0.0
        priors = np.broadcast_to(prior, (len(readings), *prior.shape))
        stack = np.concatenate([taken, priors], axis=1)
        self._lower: Array = np.asarray(np.linalg.qr(stack, mode="r")).swapaxes(1, 2)
        pivots = np.abs(np.einsum("bii->bi", self._lower))[:, width - model.n_flat :]
        self.singular = (pivots <= 1e-12 * pivots.max(initial=0.0)).any(axis=1)
        if len(open_ := np.flatnonzero(self.singular)) and not model.determined:
            self._lower[open_], determined = completed(self._lower[open_], model.flat_target())
            self.singular[open_] = ~determined
        self._lower[self.singular] = np.eye(width)

    def information(self) -> Array:
        return np.asarray(2 * np.log(np.abs(np.einsum("bii->bi", self._lower))).sum(axis=1))

    def _root(self) -> Array:
        target = self._model.target_matrix().T
        return _forward(self._lower, np.broadcast_to(target, (len(self._lower), *target.shape)))

    def variances(self) -> Array:
        return np.asarray(np.square(self._root()).sum(axis=1))

    def variance(self) -> Array:
        return np.asarray(self.variances().sum(axis=1) + self._model.unseen)

    def covariance(self) -> Array:
        root = self._root()
        return root.swapaxes(1, 2) @ root


Batch = _SensorBatch | _UnknownBatch


def _by_unknowns(model: Model) -> TypeGuard[LinearModel]:
    """Whether this is a `LinearModel` that needs QR, for unknowns with no prior or for accuracy."""
    if not isinstance(model, LinearModel):
        return False
    return model.n_flat > 0 or bool(model.variances().max() > WELL_CONDITIONED)


def batch(model: Model, designs: Indices) -> Batch | None:
    """The posteriors of designs of one size, or None where they must be taken one by one."""
    rows = model.rows_of(designs.ravel()).reshape(len(designs), -1)
    if _by_unknowns(model):
        return _UnknownBatch(model, rows)
    try:
        return None if model.n_flat else _SensorBatch(model, rows)
    except np.linalg.LinAlgError:
        return None


def batch_cost(model: Model, sensors: int) -> float:
    """Roughly the operations that one design of a batch takes. Small stacked products run far
    below the speed of BLAS, and count for that much more."""
    readings, targets = sensors * model.per_site, int(model.cross(slice(0)).shape[1])
    if _by_unknowns(model):
        # A singular design is factorised twice more, to see whether it determines the target.
        open_ = readings < model.n_flat and not model.determined
        return 8e4 + 5e5 * open_ + 20.0 * model.width**2 * (readings + model.width + targets)
    if model.n_flat:
        return 12 * CALL
    return 2e4 + 40.0 * readings * (readings * (20 + targets) + 4 * targets)
