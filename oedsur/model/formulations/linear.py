"""A linear problem whose prior root and target are arrays, as a whitened model.

Readings ``F u + noise`` of unknowns ``u = mean + R θ`` have the rows ``B = F R / noise_sd``.
Existing stations are folded in by changing to unknowns whose unit prior is the posterior after
those stations.
"""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

from oedsur.model.formulations.base import Formulation, Measured
from oedsur.model.posteriors import LinearModel, Model
from oedsur.model.posteriors.posterior import is_determined, left_open
from oedsur.model.posteriors.shared_errors import SharedErrors
from oedsur.numerics import linalg
from oedsur.numerics.rows import DenseRows, Rows
from oedsur.numerics.rows.composed import Beside, RepeatedRows, ScaledRows
from oedsur.support import memory
from oedsur.support.arrays import Array, Indices, blocks
from oedsur.support.errors import InputError


@attrs.frozen(eq=False)
class Sensing:
    """The readings: the candidates' `rows`, `per_site` of them each, and the `existing` stations'.

    Attributes:
        accuracy: The relative error of `rows` if it is an operator that is still to be run; else
            None.
        shared: The errors that the candidates' readings, and then the stations', share; or None.
    """

    rows: Rows
    per_site: int
    noise_sd: Array
    existing: Array
    existing_noise_sd: Array
    accuracy: float | None = None
    shared: SharedErrors | None = None

    def of(self, readings: Indices) -> Sensing:
        """Only these rows, each as a candidate of its own."""
        rows, noise_sd = DenseRows(self.rows.take(readings)), self.noise_sd[readings]
        shared = self.shared_at(readings)
        return attrs.evolve(self, rows=rows, per_site=1, noise_sd=noise_sd, shared=shared)

    def shared_at(self, readings: Indices) -> SharedErrors | None:
        """The shared errors of these rows, and then of the stations."""
        stations = self.rows.shape[0] + np.arange(len(self.existing))
        return self.shared and self.shared[np.append(readings, stations)]

    def with_errors_as_unknowns(self) -> Sensing:
        """The same readings with the rows ``[Z, X, F]``, whose first unknowns are `shared`."""
        if self.shared is None:
            return self
        errors, count = self.shared.columns(), self.rows.shape[0]
        rows = Beside((RepeatedRows(errors, np.arange(count)), self.rows))
        existing = np.hstack([errors.take(slice(count, None)), self.existing])
        return attrs.evolve(self, rows=rows, existing=existing, shared=None)


@attrs.frozen(eq=False)
class LinearFormulation(Formulation):
    """Measurements ``F u + noise`` of unknowns ``u = mean + R θ``, with the target ``A u + a``.

    Any shared errors are the first of the unknowns u.

    Attributes:
        root: R, or its diagonal. Its last `flat` columns belong to the θ with no prior.
        target: ``A R``, or its diagonal.
        whole: Whether the target is all of u.
        from_covariance: Whether R is a factor of the prior's covariance matrix.
    """

    rows: Rows
    per_site: int
    noise_sd: Array
    root: Array
    flat: int
    mean: Array
    target: Array
    target_mean: Array
    whole: bool
    existing: Array
    existing_noise_sd: Array
    alone: Callable[[Indices], Formulation] | None = None
    from_covariance: bool = False

    def _whitened(self, rows: Rows, noise_sd: Array, per_site: int) -> LinearModel:
        scaled = ScaledRows(rows, 1 / noise_sd, self.root)
        model = LinearModel(scaled, self.target, per_site, self.whole, self.flat)
        return attrs.evolve(model, from_covariance=self.from_covariance)

    def model(self) -> Model:
        return self.model_and_basis()[0]

    def model_and_basis(self) -> tuple[LinearModel, Array]:
        """The model, and the matrix or diagonal that maps its unknowns to u."""
        model, basis = self._whitened(self.rows, self.noise_sd, self.per_site), self.root
        if len(self.existing):
            change, flat = self._folding()
            basis, target = _product(self.root, change), _product(self.target, change)
            rows = ScaledRows(self.rows, 1 / self.noise_sd, basis)
            if flat:
                # Zero the rounding left in determined targets, or their variance would be infinite.
                target[:, -flat:] *= left_open(self.target[:, -self.flat :], target[:, -flat:])
            model = attrs.evolve(model, rows=rows, target=target, flat=flat)
        if not model.determined and model.target.ndim == 2 and model.n_targets >= model.width:
            full_rank = len(linalg.split_directions(model.target)[0]) == model.width
            model = attrs.evolve(model, determined=full_rank)
        return model, basis

    def _folding(self) -> tuple[Array, int]:
        """New unknowns whose prior is the posterior after the existing stations: the matrix that
        maps them to the old ones, and how many of them still have no prior."""
        width = self.root.shape[-1]
        memory.require(6.0 * width**2, width, "unknowns with existing stations", power=2)
        known = self._whitened(DenseRows(self.existing), self.existing_noise_sd, 1).rows.dense()
        proper = width - self.flat
        _, seen, free = linalg.split_directions(known[:, proper:])
        turn = np.eye(width)
        turn[proper:, proper:] = np.hstack([seen, free])
        fixed = proper + seen.shape[1]
        lower = linalg.stacked_factor(linalg.dot(known, turn[:, :fixed]), np.eye(proper, fixed))
        turn[:, :fixed] = linalg.solve_rows(lower, turn[:, :fixed])
        return turn, width - fixed

    def measured(self, readings: Indices) -> Measured:
        count = len(readings) + len(self.existing)
        memory.require(3.0 * count * self.rows.shape[1], count, "measurements")
        matrix = np.vstack([self.rows.take(readings), self.existing])
        noise_sd = np.concatenate([self.noise_sd[readings], self.existing_noise_sd])
        model = self._whitened(DenseRows(matrix), noise_sd, 1)
        return Measured(model, linalg.dot(matrix, self.mean), noise_sd, self.target_mean)


def _product(left: Array, right: Array) -> Array:
    return left[:, None] * right if left.ndim == 1 else linalg.dot(left, right)


def balancing(rows: Rows, noise_sd: Array, existing: Array, basis: Array, target: Array) -> Array:
    """Recombine the columns of `basis`, for unknowns with no prior, to be well scaled.

    Afterwards, their columns in the whitened rows of all candidates and stations are orthonormal.
    So a test of a design's rank does not depend on the units. Combinations that nothing measures
    are dropped, and the problem is refused if the `target` (given in terms of `basis`) needs them.
    """
    width = basis.shape[1]
    scaled = ScaledRows(rows, 1 / noise_sd, basis)
    lower = linalg.stacked_factor(linalg.dot(existing, basis))
    if rows.local:
        for part in blocks(*rows.shape, 1 << 23):
            lower = linalg.stacked_factor(scaled.take(part), lower.T)
    else:
        spread = linalg.square_root(scaled.gram(np.ones(rows.shape[0])))
        lower = linalg.stacked_factor(spread.T, lower.T)
    sizes = np.sqrt(linalg.row_squares(lower))
    # A tiny scale magnifies any dependence of the target on a column that is never measured.
    unmeasured = sizes == 0
    sizes[unmeasured] = 1e-100
    values, seen, free = linalg.split_directions(lower.T / sizes)
    if not free.size:
        return linalg.solve_rows(lower, basis)
    if not (seen.size and is_determined(target / sizes, free)):
        raise InputError(
            f"Even all candidates together determine only {len(values)} of the {width} unknowns "
            "that have no prior, and not the target, so every design is singular. Drop dependent "
            "columns, ask for a forecast that they do determine, or give a prior."
        )
    seen[unmeasured] = 0.0
    return linalg.dot(basis, seen / values / sizes[:, None])
