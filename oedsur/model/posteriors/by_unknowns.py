"""The posterior from a Cholesky factor of the information matrix ``M = P₀ + BᵀWB``.

The work grows with the cube of the number of unknowns, and only linearly with the number of rows
that have weight. If M is ill-conditioned, the factor comes from a QR factorisation of those rows.
The package's docstring defines the symbols.
"""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np

from oedsur.model.posteriors.posterior import ALL, UNMEASURED, Posterior, completed
from oedsur.numerics import linalg
from oedsur.numerics.rows import DenseRows, Rows
from oedsur.support import memory
from oedsur.support.arrays import EPS, Array, Indices, blocks

#: Beyond this condition number, forming BᵀWB would leave fewer than nine or ten correct digits.
WELL_CONDITIONED = 1e6


class _RowsAndTarget(Protocol):
    """What the posterior reads of a `LinearModel`."""

    @property
    def rows(self) -> Rows: ...
    @property
    def target(self) -> Array: ...
    @property
    def flat(self) -> int: ...
    @property
    def unseen(self) -> float: ...
    @property
    def per_site(self) -> int: ...
    @property
    def determined(self) -> bool: ...
    def target_matrix(self) -> Array: ...


def _settled(lower: Array, model: _RowsAndTarget) -> tuple[Array, bool]:
    """The factor of M to compute with, and whether the target is left undetermined.

    If M is singular, the factor may be `completed` with a prior on the unmeasured directions.
    """
    flat = slice(len(lower) - model.flat, len(lower))
    reach = np.sqrt(linalg.row_squares(lower[flat]))
    floor = UNMEASURED * np.maximum(reach, 1e-3 * reach.max(initial=0.0))
    singular = bool((lower.diagonal()[flat] <= floor).any())
    if not singular or model.determined:
        return lower, singular
    whole, determined = completed(lower[None], model.target[:, flat])
    return whole[0], not determined[0]


class UnknownPosterior(Posterior):
    """Factorises ``M = CCᵀ``, which is m × m for m unknowns."""

    cancelled = 0.0

    def __init__(self, model: _RowsAndTarget, weights: Array) -> None:
        self._model, self._weights, width = model, weights, model.rows.shape[1]
        memory.require(6.0 * width**2, width, "unknowns", power=2)
        prior = np.arange(width) < width - model.flat
        gram = model.rows.gram(weights)
        self._excess = np.ones(width) if model.flat else gram.diagonal().copy()
        size = float(gram.trace()) + prior.any()
        lower = linalg.cholesky(linalg.add_diagonal(gram, 1.0 * prior), overwrite=True)
        smallest = 0.0 if lower is None else float(lower.diagonal().min()) ** 2
        condition = size / (smallest or EPS) if model.flat else size
        self.rounding = 8 * EPS * (condition + width)
        used = np.flatnonzero(weights)
        # QR takes the rows in use block by block, which is too slow for more entries than these.
        affordable = model.rows.local and len(used) * width <= 200_000_000
        by_qr = condition > WELL_CONDITIONED and affordable
        if lower is None or by_qr:
            lower, by_qr = np.diag(1.0 * prior), True
            for part in blocks(len(used), width, 1 << 24):
                taken = model.rows.take(used[part]) * np.sqrt(weights[used[part], None])
                lower = linalg.stacked_factor(taken, lower.T)
        self._lower, self.singular = _settled(lower, model)
        if by_qr:
            smallest = float(np.abs(self._lower.diagonal()).min()) ** 2
            self.rounding = 8 * EPS * (4 * np.sqrt(size / max(smallest, EPS**2)) + width)

    @cached_property
    def root(self) -> Array:
        """The upper triangular ``C⁻ᵀ``, a square root of M⁻¹."""
        return linalg.invert_lower(self._lower).T

    @cached_property
    def target_root(self) -> Array:
        """``L C⁻ᵀ``, a square root of Γ."""
        target = self._model.target
        if target.ndim == 1:
            return target[:, None] * self.root
        return linalg.times_upper(self._model.target_matrix(), self.root)

    @cached_property
    def _to_response(self) -> Array:
        return linalg.dot(self.root, self.target_root.T)

    def information(self) -> float:
        return linalg.log_det_above_identity(self._lower, self._excess)

    def covariance(self) -> Array:
        return linalg.gram(self.target_root.T)

    def covariance_factor(self) -> Array:
        return linalg.stacked_factor(self.target_root.T)

    def explained(self) -> Array:
        signals, vectors = linalg.eigen(self._model.rows.gram(self._weights))
        shares = signals.clip(0) / (1 + signals.clip(0))
        return linalg.dot(self._model.target_matrix(), vectors * np.sqrt(shares))

    def variances(self) -> Array:
        return linalg.row_squares(self.target_root)

    def variance(self) -> float:
        return float(self.variances().sum()) + self._model.unseen

    @cached_property
    def _small(self) -> bool:
        """Whether products with all rows are kept, so that gradient and Hessian share them."""
        rows = self._model.rows
        entries = rows.shape[0] * max(self._model.target.shape)
        return type(rows) is DenseRows and entries <= 2**21

    @cached_property
    def _all_whitened(self) -> Array:
        return linalg.times_upper(self._model.rows.dense(), self.root)

    @cached_property
    def _all_responses(self) -> Array:
        return linalg.dot(self._model.rows.dense(), self._to_response)

    def leverages(self) -> Array:
        if self._small:
            return linalg.row_squares(self._all_whitened)
        return self._model.rows.quadratic(self.root, upper=True)

    def whitened(self, readings: Indices | slice) -> Array:
        """Rows of ``B C⁻ᵀ``, a square root of K(w)."""
        if "_all_whitened" in vars(self):
            return self._all_whitened[readings]
        return linalg.times_upper(self._model.rows.take(readings), self.root)

    def coupling(self, readings: Indices, precision: type = np.float64) -> Array:
        return linalg.gram(self.whitened(readings).astype(precision, copy=False).T)

    def own_coupling(self, readings: Indices) -> Array:
        return linalg.dot(self.whitened(readings), self.whitened(ALL).T)

    def slack(self, readings: Indices) -> Array:
        parts = self.whitened(readings.ravel()).reshape(*readings.shape, -1)
        return np.asarray(np.eye(readings.shape[1]) - parts @ parts.swapaxes(1, 2))

    def site_couplings(self) -> Array:
        parts = self.whitened(slice(None)).reshape(-1, self._model.per_site, len(self._lower))
        return np.asarray(parts @ parts.swapaxes(1, 2))

    def response(self, readings: Indices | slice, targets: Indices | slice = ALL) -> Array:
        if "_all_responses" in vars(self):
            return self._all_responses[readings][:, targets]
        return linalg.dot(self._model.rows.take(readings), self._to_response[:, targets])

    def sensitivities(self, factor: Array | None = None) -> Array:
        if factor is None and self._small:
            return linalg.row_squares(self._all_responses)
        right = self._to_response if factor is None else linalg.dot(self._to_response, factor)
        return self._model.rows.quadratic(right)
