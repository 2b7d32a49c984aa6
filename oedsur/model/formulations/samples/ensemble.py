"""Samples, and the covariance that they give once it is shrunk."""

from __future__ import annotations

import math
from functools import cached_property

import attrs
import numpy as np

from oedsur.model.priors.stationary import Stationary
from oedsur.numerics import linalg
from oedsur.support.arrays import EPS, Array, Indices

_NO_MODE = 1e-12


@attrs.frozen(eq=False, slots=False)
class Ensemble:
    """One row a realisation. The candidates' columns come first, and any forecasts' after them.

    Attributes:
        noise_sd: One for each candidate.
        points: The candidates' places, or None.
    """

    values: Array
    noise_sd: Array
    points: Array | None

    @property
    def size(self) -> int:
        """The number of candidates."""
        return len(self.noise_sd)

    @property
    def targets(self) -> Indices:
        """The forecasts' columns, or else the candidates'."""
        total = self.values.shape[1]
        return np.arange(self.size if total > self.size else 0, total)

    @cached_property
    def mean(self) -> Array:
        return np.asarray(self.values.mean(axis=0))

    @cached_property
    def sds(self) -> Array:
        """0 for a column that varies by no more than rounding."""
        sds = self.values.std(axis=0, ddof=1)
        return np.where(sds > 8 * EPS * np.abs(self.mean), sds, 0.0)

    def unit(self, columns: Indices | slice) -> Array:
        """Some columns as rows, centred and scaled so that their products are correlations."""
        lengths = self.sds[columns] * math.sqrt(len(self.values) - 1)
        centred = self.values[:, columns] - self.mean[columns]
        return np.asarray((centred / np.where(lengths > 0, lengths, np.inf)).T)

    @cached_property
    def _modes(self) -> tuple[Array, Array]:
        """The correlation's eigenvalues, and the mixtures of samples that are its modes."""
        values, vectors = linalg.eigen(linalg.gram(self.unit(slice(None))))
        kept = values > _NO_MODE * values[0]
        return values[kept], vectors[:, kept]

    def flattened(self, columns: Indices | slice, power: float) -> Array:
        """As `unit`, once each eigenvalue of the correlation is raised to this power."""
        if power == 1:
            return self.unit(columns)
        values, vectors = self._modes
        rows = linalg.dot(self.unit(columns), vectors * values ** ((power - 1) / 2))
        return np.asarray(rows / np.sqrt(linalg.row_squares(rows)).clip(1e-300)[:, None])

    def among(self, columns: Indices) -> Ensemble:
        """Only these columns, in ascending order."""
        sites = columns[columns < self.size]
        points = None if self.points is None else self.points[sites]
        return Ensemble(self.values[:, columns], self.noise_sd[sites], points)


@attrs.frozen
class Shrinkage:
    """From the samples' correlation ρ to ``(1 - share) ρ exp((ρ - 1) / taper) + share B``.

    The taper damps the weak correlations, which few samples get most wrong, and needs no places.
    Unless it is `signed`, it takes ρ² for ρ. B is the correlation of the field `toward`, or else
    the identity. Each factor and term is positive semidefinite, and so is the whole.

    Few samples also spread the eigenvalues of ρ too far. A `power` below 1 first draws those
    together, and adds no pattern that the samples lack.
    """

    share: float = 0.0
    taper: float = math.inf
    signed: bool = True
    toward: Stationary | None = None
    power: float = 1.0

    @property
    def keeps_the_rank(self) -> bool:
        """Whether it adds no pattern but a diagonal."""
        return self.taper == math.inf and self.toward is None

    def correlation(self, ensemble: Ensemble, first: Indices, second: Indices) -> Array:
        found = linalg.dot(
            ensemble.flattened(first, self.power), ensemble.flattened(second, self.power).T
        )
        if self.taper < math.inf:
            found *= np.exp(((found if self.signed else found**2) - 1) / self.taper)
        if not self.share:
            return found
        base = 1.0 * (first[:, None] == second)
        if self.toward is not None and (points := ensemble.points) is not None:
            # Forecasts have no place, and come last.
            x, y = (points[each[each < ensemble.size]] for each in (first, second))
            base[: len(x), : len(y)] = self.toward.covariance(x, y)
        return np.asarray((1 - self.share) * found + self.share * base)

    def __str__(self) -> str:
        steps = ["flattened"] * (self.power < 1) + ["tapered"] * (self.taper < math.inf)
        if self.share:
            field = "its diagonal" if self.toward is None else "a fitted stationary field"
            steps.append(f"shrunk {100 * self.share:.3g}% toward {field}")
        return " and ".join(steps) or "taken as it is"
