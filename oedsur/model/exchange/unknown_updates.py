"""Rank-one updates of a design's posterior, in the space of the unknowns."""

from __future__ import annotations

import math
from typing import TypeGuard

import numpy as np

from oedsur.model.posteriors import LinearModel, Model
from oedsur.model.posteriors.by_unknowns import WELL_CONDITIONED, UnknownPosterior
from oedsur.numerics import linalg
from oedsur.numerics.effort import CALL
from oedsur.support.arrays import Array, Indices, indicator


def suits_unknowns(model: Model, capacity: int) -> TypeGuard[LinearModel]:
    """Whether these updates are the cheaper ones for so many sensors, or the only safe ones."""
    if not isinstance(model, LinearModel):
        return False
    if model.width <= max(capacity, 32) or model.n_flat == model.width:
        return True
    return model.width <= 2000 and bool(model.variances().max() > WELL_CONDITIONED)


class UnknownUpdates:
    """Keeps square roots Z of K(w) and F of Γ, with ``Y = Z Fᵀ``. Nothing large is subtracted, so
    it serves very precise sensors and unknowns with no prior.

    Attributes:
        leverage: The diagonal of K(w).
        sensitivity: The diagonal of ``YYᵀ``.
    """

    def __init__(self, model: LinearModel, sites: Indices, trace: bool) -> None:
        posterior = UnknownPosterior(model, indicator(sites, model.size))
        self._rows = np.ascontiguousarray(posterior.whitened(slice(None)))
        self._target = np.array(posterior.target_root, order="C") if trace else None
        self.singular_below = 1e-9 if model.n_flat else 0.0
        self._measure()
        passes = 2.0 if trace else 1.0
        self.column_cost = 6 * passes * self._rows.size
        self.update_cost = 2.5 * self.column_cost
        self.set_up_cost = 1.2 * passes * self._rows.size * model.width + 8 * CALL

    def _measure(self) -> None:
        self.leverage = linalg.row_squares(self._rows)
        self.sensitivity: Array = np.zeros(len(self._rows))
        if self._target is not None:
            self.sensitivity = linalg.row_squares(linalg.dot(self._rows, self._target.T))
        self._peak = float(self.sensitivity.max())

    def column(self, site: int) -> tuple[Array, Array, float]:
        """``K(w)[:, j]``, ``Y y_j`` and ``1 - K(w)[j, j]`` for candidate j."""
        row = self._rows[site]
        coupling = overlap = linalg.dot(self._rows, row)
        if self._target is not None:
            response = linalg.dot(self._target, row)
            overlap = linalg.dot(self._rows, linalg.dot(self._target.T, response))
        return coupling, overlap, max(1 - float(coupling[site]), 0.0)

    def add(self, site: int) -> None:
        self._update(site, 1.0)

    def remove(self, site: int) -> None:
        self._update(site, -1.0)

    def _update(self, site: int, sign: float) -> None:
        """Multiply both roots by ``(I + sign z zᵀ)^-½``, for the site's row z."""
        row = self._rows[site].copy()
        coupling, overlap, _ = self.column(site)
        pivot = max(1 + sign * float(coupling[site]), 1e-16)
        shrink = -sign / (pivot + math.sqrt(pivot))
        linalg.add_outer(self._rows, shrink, coupling, row)
        if self._target is not None:
            linalg.add_outer(self._target, shrink, linalg.dot(self._target, row), row)
            share = sign * coupling / pivot
            self.sensitivity += share * (share * overlap[site] - 2 * overlap)
        self.leverage -= sign * coupling**2 / pivot
        if self._has_lost_digits(pivot):
            self._measure()

    def _has_lost_digits(self, pivot: float) -> bool:
        if self._target is None:
            return not 1e-3 < pivot < 1e3
        # At a chosen site itself, the sensitivity is not read.
        self._peak = max(self._peak, now := float(self.sensitivity.max()))
        return not 1e-7 < pivot < 1e7 or self._peak > 1e6 * now
