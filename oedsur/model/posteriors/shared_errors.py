"""Errors that several readings share, such as one offset for each flight line.

    reading = signal + Z u + X β + independent noise

u is standard normal, and β has no prior. Both are further unknowns, which the target does not
involve. The readings stay independent given all the unknowns, so every solver and bound applies. A
linear model takes Z and X as further columns. A field adds ``Z Zᵀ`` to its readings' covariance,
and X to its trend.
"""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import numpy as np

from oedsur.model.posteriors.posterior import is_determined
from oedsur.model.priors import Prior
from oedsur.model.priors.base import covariance, positive_covariance
from oedsur.numerics import linalg
from oedsur.numerics.rows import DenseRows, Rows
from oedsur.numerics.rows.composed import Beside, RepeatedRows
from oedsur.support import memory
from oedsur.support.arrays import Array, Indices


@attrs.frozen(eq=False)
class SharedErrors:
    """The shared errors of some readings, with one row per reading in each array.

    Attributes:
        priors: Independent errors, whose covariances add up to ``Z Zᵀ``.
        points: For each prior, the point at which each reading meets it: a place, or the number of
            a line. Readings at one point have the same error.
        variances: The diagonal of ``Z Zᵀ``.
        flat: X.
    """

    priors: tuple[Prior, ...]
    points: tuple[Array, ...]
    variances: Array
    flat: Array

    @classmethod
    def of(cls, parts: Sequence[tuple[Prior | None, Array]]) -> SharedErrors:
        """The sum of some errors. Each is a prior and its points, or None and columns of X."""
        count = len(parts[0][1])
        random = [(prior, points) for prior, points in parts if prior is not None]
        variances = sum((Prior.variance(*each) for each in random), np.zeros(count))
        flat = np.hstack([np.zeros((count, 0)), *(x for prior, x in parts if prior is None)])
        return cls(tuple(x for x, _ in random), tuple(x for _, x in random), variances, flat)

    def __getitem__(self, which: Indices | slice) -> SharedErrors:
        points = tuple(each[which] for each in self.points)
        return SharedErrors(self.priors, points, self.variances[which], self.flat[which])

    def then(self, other: SharedErrors) -> SharedErrors:
        """These readings, followed by others that have the same kinds of error."""
        points = tuple(map(np.vstack, zip(self.points, other.points, strict=True)))
        variances = np.append(self.variances, other.variances)
        return SharedErrors(self.priors, points, variances, np.vstack([self.flat, other.flat]))

    def covariance(self, other: SharedErrors) -> Array | float:
        """The block of ``Z Zᵀ`` between these readings and others."""
        return sum(map(covariance, self.priors, self.points, other.points))

    def columns(self) -> Rows:
        """``[Z, X]``. Z has at most one column for each distinct point of each prior."""
        parts: list[Rows] = []
        for prior, points in zip(self.priors, self.points, strict=True):
            distinct, which = np.unique(points, axis=0, return_inverse=True)
            memory.require(4.0 * len(distinct) ** 2, len(distinct), "correlated errors", power=2)
            root = linalg.square_root(positive_covariance(prior, distinct))
            parts.append(RepeatedRows(DenseRows(root), which.ravel()))
        return Beside((*parts, DenseRows(self.flat)))


def hide_a_constant(flat: Array) -> bool:
    """Whether errors with no prior, of these columns, could add one number to every reading. The
    readings then cannot tell the mean of what they measure."""
    both = np.hstack([np.ones((len(flat), 1)), flat / (np.abs(flat).max(initial=0) or 1.0)])
    return not is_determined(np.eye(1, both.shape[1]), linalg.split_directions(both)[2])
