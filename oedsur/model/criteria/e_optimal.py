"""The E criterion: the worst variance in any direction, which is the top eigenvalue of Γ.

With v the top eigenvector, the derivative by reading i's weight is ``-(y_i·v)²``.

The criterion has kinks where eigenvalues meet, so relaxers minimise a soft maximum of the
eigenvalues. If there are too many targets to compute all eigenvalues quickly, Krylov methods find
the leading ones.
"""

from __future__ import annotations

import contextlib
import math
from functools import cached_property, partial

import attrs
import numpy as np
from scipy.linalg import blas

from oedsur.model.criteria.base import Criterion
from oedsur.model.criteria.maximum import (
    MaximumEvaluation,
    MaximumObjective,
    exponentials,
    soft_maximum,
)
from oedsur.model.criteria.model_objective import DenseEvaluation
from oedsur.model.criteria.objective import Floor, Objective, Witness
from oedsur.model.exchange.maximum import EigenvalueSwaps, Swaps
from oedsur.model.posteriors import Model
from oedsur.model.posteriors.batch import Batch
from oedsur.numerics import linalg
from oedsur.numerics.costs import Costs
from oedsur.support.arrays import Array, Indices, lock_arrays

#: Beyond this size, the top eigenvalue comes from Lanczos's method.
_LARGE = 1500


@attrs.frozen
class EOptimal(Criterion):
    """Criterion E: the largest variance of any combination of the targets.

        value = the largest eigenvalue of Γ = max of cᵀ Γ c over all c with |c| = 1

    Γ is the targets' posterior covariance, so the value is in their unit squared.

    Its name is "E", and it takes no arguments. Use it when the worst case among a few targets
    matters. With many targets the value barely moves, because n readings cannot reduce the variance
    in more than n directions. It works on the whole of Γ, which suits up to about a thousand
    targets. More than 4,000 are refused at normal effort.

    Examples:
        The eigenvalues of this covariance are 3 and 1:

        >>> import numpy as np
        >>> import oedsur as od
        >>> round(od.EOptimal().value(np.array([[2.0, 1.0], [1.0, 2.0]])), 3)
        3.0

        Two unknowns have the variances 4 and 1. Reading the first, with noise of variance 1, lowers
        its variance to 0.8. The second unknown is then the worst known:

        >>> problem = od.Problem.from_matrix(np.eye(2), od.White(sd=[2, 1]), noise_sd=1)
        >>> best = od.design(problem, n=1, criterion="E")
        >>> print(best.indices, round(best.baseline, 3), round(best.value, 3))
        [0] 4.0 1.0
    """

    def value(self, covariance: Array) -> float:
        return float(np.linalg.eigvalsh(covariance)[-1])

    def gradient(self, covariance: Array) -> Array:
        top = np.linalg.eigh(covariance)[1][:, -1]
        return np.asarray(np.outer(top, top), dtype=np.float64)

    def _objective(self, model: Model) -> Objective:
        if model.isotropic is not None:
            spectrum = np.full(model.n_targets, model.isotropic)
        else:
            spectrum = largest_eigenvalues(model.target_covariance())
        baseline = math.inf if model.unbounded else float(spectrum[0])
        return _LargestObjective(baseline, model, spectrum)


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class _LargestObjective(MaximumObjective):
    """The largest eigenvalue of Γ. `spectrum` holds the leading eigenvalues with no new sensor."""

    spectrum: Array

    def evaluate(self, weights: Array) -> MaximumEvaluation:
        return _LargestEvaluation(self, weights)

    def _of_batch(self, posteriors: Batch) -> Array:
        return soft_maximum(np.linalg.eigvalsh(posteriors.covariance()), self.width)

    def _design_cost(self, sensors: int) -> float:
        count = self.model.n_targets
        return super()._design_cost(sensors) + 40 * count**2 * (80 + sensors + count / 8)

    def costs(self, sensors: int) -> Costs:
        return super().costs(sensors) + Costs(12.0 * self.model.n_targets**3)

    @property
    def scored(self) -> int:
        """How many of the swaps in a table are scored exactly. The best swap is nearly always among
        the first dozen. With many targets each score is slow, and the time is better spent on more
        moves."""
        return min(max(400 // self.model.n_targets, 2), 12)

    def swap_cost(self, sensors: int, leaving: int) -> float:
        count, rows = self.model.n_targets, self.model.n_rows
        spectra = (self.scored + 5) * count**2 * (2000.0 + 4 * count)
        responses = rows * count * (300.0 + 2 * (count + self.readings(sensors + leaving)))
        responses += self.costs(sensors).covariances
        return super().swap_cost(sensors, leaving) + spectra + responses

    def floor(self, sensors: int) -> Floor:
        # Each reading lowers Γ by a matrix of rank one, so the eigenvalues interlace.
        model, spectrum, readings = self.model, self.spectrum, self.readings(sensors)
        if readings >= model.n_targets:
            return Floor(0.0)
        if readings >= len(spectrum):
            spectrum = eigenvalues_from_below(model.target_covariance(), readings + 1)
        slack = 0.0 if model.isotropic else 1e-14 * model.n_targets * spectrum[0]
        return Floor(max(float(spectrum[readings] - slack), 0.0))


class _LargestEvaluation(MaximumEvaluation, DenseEvaluation):
    objective: _LargestObjective

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        return linalg.eigen(self.covariance)

    @property
    def _terms(self) -> Array:
        return self._spectrum[0]

    @cached_property
    def _factor(self) -> Array:
        active, shares = self._active
        return self._spectrum[1][:, active] * np.sqrt(shares)

    def witness(self) -> Witness:
        return super().witness() | {"witness_tangent_mix": self._factor}

    def _raw_value(self) -> float:
        if self.objective.width == 0 and "_spectrum" not in vars(self):
            return max(float(largest_eigenvalues(self.covariance)[0]), 0.0)
        return super()._raw_value()

    def worst(self, width: float) -> Array:
        values, vectors = self._spectrum
        return linalg.dot(vectors * exponentials(values, width), vectors.T)

    def _swaps(self, leaving: Indices, penalty: Array | float) -> Swaps:
        spectrum = linalg.eigen(self.covariance + penalty) if np.any(penalty) else self._spectrum
        return EigenvalueSwaps(
            self.posterior, self.model.per_site, leaving, spectrum, self.objective.scored
        )

    def _rises(self, spreads: Array) -> Array:
        # With F = D V, Γ's top eigenvalue rises by r where that of F (r + λ₁ - Λ)⁻¹ Fᵀ is 1.
        values, vectors = self._spectrum
        turned = linalg.dot(spreads.reshape(-1, spreads.shape[2]), vectors).reshape(spreads.shape)
        low, high = np.zeros(len(turned)), np.square(turned).sum(axis=(1, 2)) + 1e-300
        for _ in range(50):
            middle = (low + high) / 2
            scaled = turned / (middle[:, None, None] + (values[0] - values))
            above = np.linalg.eigvalsh(scaled @ turned.swapaxes(1, 2))[:, -1] > 1
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        return np.asarray(low)

    def _own_curvature(self, response: Array, weighted: Array) -> Array | float:
        width, (values, vectors), shares = self.objective.width, self._spectrum, self._active[1]
        if width == 0:
            return 0.0
        turned = linalg.dot(response, vectors)
        matrix = self._spread(np.square(turned[:, : len(shares)]))
        # The Hessian includes the rotation of the leading eigenvectors only, because each one
        # costs a product with all rows.
        for first in range(min(len(shares), 24)):
            # The divided difference of two shares, in a form that is safe for equal eigenvalues.
            apart = np.maximum(values[first] - values[first + 1 :], 1e-12 * width)
            slopes = -2 * shares[first] * np.expm1(-apart / width) / apart
            matrix += linalg.gram((turned[:, first + 1 :] * np.sqrt(slopes) * turned[:, [first]]).T)
        return matrix


def largest_eigenvalues(matrix: Array) -> Array:
    """Eigenvalues, descending: all of a small matrix, and at least the first of a large one."""
    if (size := len(matrix)) > _LARGE:
        from scipy.sparse import linalg as sparse

        product = partial(blas.dsymv, 1.0, np.asfortranarray(matrix.T))
        start = np.random.default_rng(0).standard_normal(size)
        # With these limits, Lanczos gives up after about the time that all eigenvalues would take.
        vectors = 30
        limits = {"ncv": vectors, "maxiter": size // (3 * vectors), "tol": 1e-12}
        with contextlib.suppress(sparse.ArpackError):
            operator = sparse.LinearOperator(matrix.shape, product, dtype=float)
            return np.asarray(sparse.eigsh(operator, 1, which="LA", v0=start, **limits)[0])
    return linalg.eigenvalues(matrix)


def eigenvalues_from_below(matrix: Array, count: int, blocks: int = 6) -> Array:
    """Lower bounds on at least the first `count` eigenvalues, descending. They are the Ritz values
    on a Krylov space of `blocks` blocks, so they are close unless the spectrum is flat."""
    size, width = len(matrix), count + 8
    if 2 * blocks * width > size:
        return linalg.eigenvalues(matrix)
    block = linalg.orthonormal(np.random.default_rng(0).standard_normal((size, width)))
    basis, image = block, linalg.dot(matrix, block)
    for _ in range(blocks - 1):
        # Once the basis spans the matrix's whole range, a new block is only rounding error. A QR of
        # the basis and the block together still keeps that block orthogonal to the basis.
        block = linalg.orthonormal(np.hstack([basis, image[:, -width:]]))[:, -width:]
        basis, image = np.hstack([basis, block]), np.hstack([image, linalg.dot(matrix, block)])
    return linalg.eigenvalues(linalg.dot(basis.T, image))
