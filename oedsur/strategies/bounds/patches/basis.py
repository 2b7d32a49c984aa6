"""The few directions of the signal and of the target in which the patch bound is sought."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.numerics import linalg
from oedsur.strategies.bounds.patches.field import Field
from oedsur.strategies.bounds.patches.split import Split
from oedsur.support.arrays import Array


@attrs.frozen(eq=False)
class Basis:
    """Columns Y with ``YᵀK₀Y = I``, and orthonormal directions V that span ``GᵀY``.

    Attributes:
        rows: ``K₀Y``.
        directions: V.
        target: ``GV``.
        seen: ``YᵀGV``.
    """

    split: Split
    rows: Array
    directions: Array
    target: Array
    seen: Array

    @classmethod
    def of(cls, field: Field, split: Split, columns: Array) -> Basis:
        """The first directions follow the first columns, and all is in their precision."""
        cross, rest = (each.astype(columns.dtype, copy=False) for each in (field.cross, split.rest))
        directions = _orthonormal(linalg.dot(cross.T, columns))
        columns = _orthonormal(columns)
        rows, target = linalg.dot(rest, columns), linalg.dot(cross, directions)
        values, vectors = linalg.eigen(linalg.dot(columns.T, rows))
        # Rounding must not decide a column's length.
        kept = values > 100 * np.finfo(columns.dtype).eps * values[0]
        unit = vectors[:, kept] / np.sqrt(values[kept])
        seen = linalg.dot(unit.T, linalg.dot(columns.T, target)).astype(float)
        return cls(split, linalg.dot(rows, unit), directions, target, seen)

    @property
    def complete(self) -> bool:
        """Whether no part of the target is left outside."""
        return len(self.directions.T) == min(len(self.directions), len(self.rows))


def _orthonormal(columns: Array) -> Array:
    """By a Cholesky factor where that is accurate, as it is once the basis has settled."""
    columns = columns / (np.sqrt(linalg.row_squares(columns.T)) + 1e-30)
    if (lower := linalg.cholesky(linalg.gram(columns))) is not None:
        found = linalg.times_upper(columns, linalg.invert_lower(lower).T)
        if (
            np.abs(linalg.add_diagonal(linalg.gram(found), -1.0)).max()
            < 500 * np.finfo(found.dtype).eps
        ):
            return found
    return linalg.orthonormal(columns)


def leading_columns(field: Field, rank: int) -> Array:
    """Roughly the leading eigenvectors of ``GGᵀ``, or of K where the targets are few."""
    matrix = field.overlap if field.cross.shape[1] >= rank else field.signal.astype(field.precision)
    probes = np.random.default_rng(0).standard_normal((field.size, rank)).astype(matrix.dtype)
    for _ in range(2):
        probes = linalg.orthonormal(linalg.dot(matrix, probes))
    return probes
