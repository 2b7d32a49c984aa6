"""The data of the patch bound: a field's covariances, and their split into patches.

In units of the noise, K is the covariance of the candidates' signals, and G is their covariance
with the target. A `Field` holds both. A `Split` separates patches φ_c from K:

    K + I = K₀ + Σ_c φ_c φ_cᵀ + diag(noise)

At the weights w, the last two terms act as noise with the covariance

    Ω = Σ_c φ_c φ_cᵀ / min(1, the total weight in c) + diag(noise / w)

Ω links only near neighbours, so it is factored as a banded matrix. A `Trial` is a split of G that
goes with a `Split` of K.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import attrs
import numpy as np
from scipy.linalg import blas

from oedsur.model.criteria.objective import Witness
from oedsur.model.posteriors import CovarianceModel, FieldModel, Model
from oedsur.model.priors.stationary import isotropic
from oedsur.numerics import linalg
from oedsur.numerics.banded import BandedFactor, narrow_order
from oedsur.strategies.bounds.base import named
from oedsur.support.arrays import EPS, Array, Indices, Mask, blocks

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def source_of(model: Model) -> FieldModel | None:
    """The field behind a model, if the two have the same candidates."""
    source = model.source if isinstance(model, CovarianceModel) else model
    return source if isinstance(source, FieldModel) and source.size == model.size else None


def rounding_of(variances: Array) -> float:
    """How far rounding may move an eigenvalue of a covariance with this diagonal."""
    return 1e-9 + 16 * EPS * float(variances.sum())


@attrs.frozen(eq=False, slots=False)
class Field:
    """The covariances of the candidates' readings, in units of their noise.

    Attributes:
        signal: K.
        cross: G.
        overlap: ``GGᵀ``.
        unit: The largest entry of ``GGᵀ``. Trials measure variance in this unit, so that their
            numbers stay within the range of single precision.
        total: The target's variance with no new sensor.
        points: The candidates' coordinates.
        stations: The existing stations' coordinates.
        stretch: The matrix that maps coordinates to ones in which the prior is isotropic.
        amplitude: The prior sd at each candidate, divided by the noise sd.
        precision: The floating-point type of the search. The proof always uses double precision.
    """

    signal: Array
    cross: Array
    overlap: Array
    unit: float
    total: float
    points: Array
    stations: Array
    stretch: Array
    amplitude: Array
    precision: type[np.floating]

    @classmethod
    def of(cls, model: CovarianceModel, sites: Indices) -> Field:
        """Restrict a stored field to some of its candidates."""
        source = source_of(model)
        assert source is not None
        part = model if len(sites) == model.size else model.subset(sites)
        signal, cross, total = part.signal, part.to_target, model.target_variance()
        overlap = part.cross_gram()
        unit, points = float(overlap.diagonal().max()) or 1.0, source.sites.points[sites]
        stretch = isotropic(source.prior, np.eye(points.shape[1]))
        amplitude = np.sqrt(source.prior.variance(points)) / source.noise_sd[sites]
        places = points, source.station_points, stretch, amplitude
        # With a stronger signal, the unit noise would be lost in single precision.
        precision = np.float32 if signal.diagonal().max() < 300 else np.float64
        return cls(signal, cross, overlap, unit, total, *places, precision)

    @property
    def size(self) -> int:
        return len(self.signal)

    @cached_property
    def rounded_signal(self) -> Array:
        """K in the search's precision."""
        return self.signal.astype(self.precision, copy=False)

    @cached_property
    def rounded_cross(self) -> Array:
        """G in the search's precision and unit."""
        rounded: Array = np.empty_like(self.cross, self.precision)
        return np.asarray(np.multiply(self.cross, self.unit**-0.5, out=rounded))

    @cached_property
    def jitter(self) -> float:
        """A variance, larger than rounding error, that is moved from the noise to K's diagonal."""
        variances = self.signal.diagonal()
        return rounding_of(variances) + 30 * float(np.finfo(self.precision).eps * variances.max())

    @cached_property
    def weak(self) -> Mask:
        """Which candidates are far noisier than the most precise one.

        Each counts as only a fraction of a sensor in a patch, since it measures the patch poorly.
        """
        return np.asarray(self.amplitude < min(self.amplitude.max() / 4, 3.0))

    def resolving(self, weights: Array) -> Array:
        """The weights, each `weak` one scaled by about the share of a patch that it measures."""
        return weights * np.where(self.weak, self.amplitude**2 / (self.amplitude**2 + 3), 1.0)

    def bound(self, gain: float) -> float:
        """The variance that is left after this gain, which is given as a multiple of `unit`."""
        return self.total * (1 - 64 * EPS * self.size) - gain * self.unit


@attrs.frozen(eq=False, slots=False)
class Split:
    """A split of ``K + I`` into K₀, patches and noise. It is exact on any feasible design.

    Attributes:
        taken: ``K - K₀``. Only the final proof guarantees that K₀ is positive semidefinite.
        patches: The vectors φ_c, one per row.
        members: How much a sensor at each candidate counts towards each patch, from 0 to 1.
        narrow: The patches that count as noise, since no design has two sensors in one.
        noise: Each candidate's noise variance, including the narrow patches, less the part that a
            weak sensor has `lent` to its other patches.
        priced_share: An estimate of the share α of G outside a trial's directions that the proof
            will have to price candidate by candidate.
    """

    field: Field
    taken: csr_array
    patches: csr_array
    members: csr_array
    narrow: csr_array
    noise: Array
    lent: Array
    priced_share: float

    @classmethod
    def of(cls, field: Field, patches: csr_array, narrow: Mask, priced_share: float) -> Split:
        """Take these patches out of K. Those marked as `narrow` are added to the noise."""
        from scipy.sparse import eye_array

        taken = (patches.T @ patches - field.jitter * eye_array(field.size)).tocsr()
        noise = 1 - field.jitter + patches.power(2).T @ (1.0 * narrow)
        patches, plain = patches[np.flatnonzero(~narrow)], patches[np.flatnonzero(narrow)]
        # A weak sensor lends most of its noise variance to its patches. It then counts as P / (P +
        # lent) of a sensor in each, where P is the patches' total variance at its site.
        variance = patches.power(2).sum(axis=0)
        lent = 0.8 * noise * field.weak * (variance > 0)
        resolved = np.where(lent > 0, variance / (variance + lent + 1e-300), 1.0)
        held = members(patches).multiply(resolved).tocsr()
        return cls(field, taken, patches, held, plain, noise - lent, lent, priced_share)

    @classmethod
    def without_patches(cls, field: Field) -> Split:
        from scipy.sparse import csr_array

        return cls.of(field, csr_array((0, field.size)), np.zeros(0, dtype=bool), 0.0)

    @cached_property
    def rest_factor(self) -> Array | None:
        """The Cholesky factor of K₀ in the search's precision; None if that is not positive."""
        rest = subtract(self.field.rounded_signal.copy(), self.taken)
        return linalg.cholesky(rest, overwrite=True)

    def noisy_factor(self, weights: Array, share: float) -> Array | None:
        """The Cholesky factor of ``K₀ + share · Ω``; None if that is not positive definite."""
        taken = self.taken - share * self._patch_noise(weights)
        matrix = subtract(self.field.rounded_signal.copy(), taken)
        linalg.add_diagonal(matrix, share * self.noise / weights)
        return linalg.cholesky(matrix, overwrite=True)

    def noise_factor(self, weights: Array) -> BandedFactor:
        """The banded Cholesky factor of Ω."""
        own = self.noise / weights
        return BandedFactor(self._patch_noise(weights), own, self._order, self.field.precision)

    @cached_property
    def _order(self) -> Indices:
        return narrow_order(self.members.T @ self.members)

    def _patch_noise(self, weights: Array) -> csr_array:
        scaled = self.patches.T.tocsr()
        scaled.data /= self.held(weights)[scaled.indices]
        return scaled @ self.patches

    def held(self, weights: Array) -> Array:
        """The total weight in each patch, capped smoothly at 1."""
        return occupancy(self.members @ weights)[0]

    def prices(self, weights: Array, in_patches: Array, alone: Array) -> tuple[Array, float]:
        """Prices and a constant, from the tangents of ``min(1, ·)`` near these weights.

        Every design S satisfies

            Σ_c in_patches_c min(1, |S ∩ c|) + Σ_{i∈S} alone_i ≤ constant + Σ_{i∈S} price_i
        """
        slopes = occupancy(self.members @ weights)[1]
        return alone + self.members.T @ (slopes * in_patches), linalg.inner(1 - slopes, in_patches)


@attrs.frozen(eq=False)
class Trial:
    """One split of G, at some `weights`: ``target = rows · coefficients + Ω · response``.

    Attributes:
        split: The split of K that goes with it.
        rows: ``K₀Y``, for a basis Y with ``YᵀK₀Y = I``.
        directions: Orthonormal directions V of the target.
        target: ``GV``.
        spectrum: The squared singular values of the coefficients, descending.
        last: The n-th entry of `spectrum`, which is the smallest that counts in the bound.
    """

    split: Split
    rows: Array
    directions: Array
    target: Array
    weights: Array
    coefficients: Array
    response: Array
    spectrum: Array
    last: float

    @property
    def complete(self) -> bool:
        """Whether no part of the target is left outside V."""
        return len(self.directions.T) == min(len(self.directions), len(self.rows))

    def witness(self) -> Witness:
        """The witness for `with_patches`, without its threshold and share."""
        from scipy.sparse import vstack

        split, field, root = self.split, self.split.field, self.split.field.unit**0.5
        held, slopes = occupancy(split.members @ self.weights)
        patches, zeros = (
            vstack([split.patches, split.narrow]).tocoo(),
            np.zeros(split.narrow.shape[0]),
        )
        return named(
            "patches",
            spare=2 * field.jitter,
            at=np.column_stack(patches.coords).astype(np.int32),
            values=patches.data,
            narrow=np.append(0 * held, zeros + 1),
            scales=np.append(root / held, zeros),
            slopes=np.append(slopes, zeros),
            lent=split.lent,
            rows=self.rows,
            coefficients=self.coefficients * root,
            directions=self.directions.astype(field.precision),
            response=self.response,
        )

    def largest_outside(self, *, roughly: bool = False) -> float:
        """Estimate the smallest ν with ``E ⪯ νK₀``, where E is the part of ``GGᵀ`` outside V.

        The estimate errs low, since it takes only a few steps of subspace iteration. They are on
        ``K₀⁻¹E``, or with `roughly` on E.
        """
        field = self.split.field
        cross, basis = field.rounded_cross, self.directions.astype(field.precision)

        def outside(vectors: Array) -> Array:
            return vectors - linalg.dot(basis, linalg.dot(basis.T, vectors))

        if self.complete:
            return 0.0
        image = outside(np.random.default_rng(0).standard_normal((len(basis), 8), field.precision))
        for _ in range(2 if roughly else 5):
            vectors = linalg.dot(cross, linalg.orthonormal(image))
            if not roughly and self.split.rest_factor is not None:
                vectors = linalg.solve_factored(self.split.rest_factor, vectors)
            vectors = vectors.astype(field.precision)
            image = outside(linalg.dot(cross.T, vectors))
        rest = linalg.dot(field.rounded_signal, vectors) - self.split.taken @ vectors
        sizes = np.einsum("ij,ij->j", vectors, rest)
        return float((linalg.row_squares(image.T) / sizes.clip(1e-100)).max())


def members(patches: csr_array) -> csr_array:
    """The sparsity pattern of the patches: 1 for each candidate that a patch contains."""
    found = patches.copy()
    found.data = np.ones(found.nnz)
    return found


def energies(patches: csr_array, columns: Array) -> Array:
    """``|φ_cᵀ columns|²`` for each patch c."""
    patches, columns = patches.astype(columns.dtype, copy=False), np.ascontiguousarray(columns)
    found = np.zeros(patches.shape[0])
    for part in blocks(columns.shape[1], len(found), 1 << 21):
        found += linalg.row_squares(patches @ columns[:, part])
    return found


def occupancy(weight: Array) -> tuple[Array, Array]:
    """``min(1, weight)`` with its kink rounded off from 0.8 to 1.2, and the slope of that."""
    slope = np.clip((1.2 - weight) / 0.4, 0, 1)
    return np.where(weight < 0.8, weight, 1 - 0.2 * slope**2), slope


def subtract(matrix: Array, sparse: csr_array) -> Array:
    """Subtract a sparse matrix in place, and return the dense one."""
    entries = sparse.tocoo()
    matrix[entries.row, entries.col] -= entries.data
    return matrix


def add_gram(matrix: Array, scale: float, columns: Array) -> Array:
    """Add ``scale · columns columnsᵀ`` in place, and return the matrix. Only the lower triangle is
    changed, which is all that `linalg.cholesky` reads."""
    if not columns.size:
        return matrix
    syrk = blas.get_blas_funcs("syrk", dtype=matrix.dtype)
    return np.asarray(syrk(scale, columns.T, 1.0, matrix.T, trans=True, overwrite_c=True).T)
