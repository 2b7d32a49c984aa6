"""Reduce very many unknowns to the small subspace that the readings measure.

For the readings' matrix H and the prior covariance C, factor ``K = H C Hᵀ = T Tᵀ``. The signals
then have the same distribution as ``T θ``, for standard normal θ. This needs only one product with
C per row of H. A few targets are factored `jointly` with the rows, and many are kept `apart`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import attrs
import numpy as np

from oedsur.model.formulations.base import Formulation, Measured
from oedsur.model.formulations.linear import LinearFormulation
from oedsur.model.posteriors import LinearModel, Model
from oedsur.model.posteriors.wide import Targets, WideModel
from oedsur.numerics import linalg
from oedsur.numerics.rows import DenseRows, Rows
from oedsur.numerics.rows.composed import BLOCK, Chained, Diagonal, Stacked, Transposed
from oedsur.support import memory
from oedsur.support.arrays import Array, Indices, blocks, unit_columns

#: A row counts as dependent if its variance given the others is at most this share of its own.
_DEPENDENT = 1e-14


@attrs.frozen(eq=False, slots=False)
class ReducedFormulation(Formulation):
    """A problem whose many unknowns are replaced by the few, of mean zero, of a `small` problem.

    Attributes:
        means: Returns the prior mean of every reading (the stations' last) and of every target.
        targets: The true targets, if the small problem's target preserves only their total
            variance.
        whole: Whether the true targets determine every signal.
        ceiling: An upper bound on the largest eigenvalue of their covariance, or None.
        stored: Returns the same problem with their full covariance, if that fits in memory.
    """

    small: LinearFormulation
    means: Callable[[], tuple[Array, Array]]
    targets: Targets | None = None
    whole: bool = False
    ceiling: float | None = None
    stored: Callable[[], Formulation] | None = None

    @property
    def alone(self) -> Callable[[Indices], Formulation] | None:  # type: ignore[override]
        return self.small.alone if self.targets is None else None

    @property
    def variance_is_estimated(self) -> bool:
        return self.targets is not None and self.targets.estimated

    @cached_property
    def _means(self) -> tuple[Array, Array]:
        return self.means()

    @cached_property
    def _stored_model(self) -> Model:
        assert self.stored is not None
        return self.stored().model()

    def _stored(self) -> Model:
        return self._stored_model

    def _widened(self, core: Model, basis: Array) -> Model:
        if (targets := self.targets) is None:
            return core
        assert isinstance(core, LinearModel)
        determined = core.determined or self.whole
        unseen = float(targets.unseen.sum())
        core = attrs.evolve(core, unseen=unseen, determined=determined, ceiling=self.ceiling)
        basis = np.diag(basis) if basis.ndim == 1 else basis
        # Any rows before those of the targets' own unknowns belong to shared errors.
        basis = basis[-targets.seen.shape[1] - targets.trend.shape[1] :]
        return WideModel(core, targets, basis, self._stored, self.whole)

    def model(self) -> Model:
        return self._widened(*self.small.model_and_basis())

    def measured(self, readings: Indices) -> Measured:
        found, (means, target_mean) = self.small.measured(readings), self._means
        means = np.concatenate([means[readings], means[self.small.rows.shape[0] :]])
        model = self._widened(found.model, self.small.root)
        return Measured(model, means, found.noise_sd, target_mean)


@attrs.frozen(eq=False)
class Spread:
    """A prior's `root` R and `covariance` C, and the `target` A; None for all unknowns."""

    root: Rows
    covariance: Rows
    target: Rows | None

    def of_target(self, right: Rows) -> Rows:
        """``A @ right``."""
        return right if self.target is None else Chained(self.target, right)


def jointly(rows: Rows, spread: Spread, things: str) -> tuple[Array, Array]:
    """The rows and the target as matrices in new white unknowns, from their joint covariance.

    `things` names the rows and targets in the error if memory is short.
    """
    assert spread.target is not None
    count = spread.target.shape[0]
    memory.require(12.0 * (count + rows.shape[0]) ** 2, count + rows.shape[0], things, power=2)
    target = spread.target
    target = DenseRows(target.dense()) if target.by_solves else target
    matrix = _covariances(Stacked((target, rows)), spread, None)
    sds = _to_correlations(matrix)
    # Factor the target first, so that its rank is decided on its own. Its threshold is higher,
    # because under D a direction that is only rounding error would count in full.
    first, pivots = linalg.pivoted_root(matrix[:count, :count].copy(), 1e-11)
    shared = linalg.solve_rows(first[pivots], matrix[count:, pivots])
    own = linalg.pivoted_root(matrix[count:, count:] - linalg.gram(shared.T), _DEPENDENT)[0]
    # A last column of zeros keeps the matrices from being empty if nothing is uncertain.
    seen = np.hstack([shared, own, np.zeros((len(own), 1))]) * sds[count:, None]
    return seen, np.pad(first * sds[:count, None], ((0, 0), (0, own.shape[1] + 1)))


def apart(rows: Rows, spread: Spread, trend: Array, most_solved: int) -> tuple[Array, Targets]:
    """The rows as a matrix in new white unknowns, and `Targets` that are too many to store.

    Their variances are sampled if computing them would take more than `most_solved` entries.
    """
    count, size = rows.shape[0], len(trend)
    memory.require(12.0 * count**2, count, "readings of this many unknowns", power=2)
    cross: Rows = Transposed(spread.of_target(Chained(spread.covariance, Transposed(rows))))
    kept = np.empty((count, size)) if cross.by_solves and memory.fits(1.5 * count * size) else None
    matrix = _covariances(rows, spread, kept)
    sds = _to_correlations(matrix)
    root, pivots = linalg.pivoted_root(matrix, _DEPENDENT)
    root *= sds[:, None]
    # θ is `to_white` times the readings.
    to_white = np.zeros((max(len(pivots), 1), count))
    to_white[: len(pivots), pivots] = linalg.invert_lower(root[pivots])
    seen = Transposed(Chained(DenseRows(to_white), cross if kept is None else DenseRows(kept)))
    draw = partial(_unseen_draws, spread, Chained(DenseRows(to_white), rows), seen)
    if (variances := _target_variances(spread, most_solved)) is not None:
        unseen = (variances - seen.squares()).clip(0)
    else:
        # Each variance is then accurate to about 20%, and their total is far more accurate.
        unseen = _mean_squares(draw, size, count=64)
    root = root if len(pivots) else np.zeros((count, 1))
    return root, Targets(seen, trend, unseen, draw, estimated=variances is None)


def condensed_target(targets: Targets) -> Array:
    """A small matrix with the same Gram matrix as ``[targets.seen, targets.trend]``."""
    seen, trend = targets.seen, targets.trend
    width = seen.shape[1] + trend.shape[1]
    gram = np.empty((width, width))
    for part in blocks(width, len(trend), BLOCK):
        columns = targets.times(unit_columns(width, np.arange(width)[part]))
        gram[part] = np.vstack([seen.transposed_times(columns), linalg.dot(trend.T, columns)]).T
    return linalg.square_root((gram + gram.T) / 2).T


def _covariances(rows: Rows, spread: Spread, cross: Array | None) -> Array:
    """``K = H C Hᵀ``. If `cross` is given, it receives the rows' covariance with the target."""
    matrix = np.empty((rows.shape[0],) * 2)
    for part in blocks(*rows.shape, BLOCK):
        columns = spread.covariance.times(rows.take(part).T)
        matrix[part] = rows.times(columns).T
        if cross is not None:
            cross[part] = (columns if spread.target is None else spread.target.times(columns)).T
    matrix += matrix.T
    return matrix / 2


def _to_correlations(matrix: Array) -> Array:
    """Scale a covariance in place, and return its sds."""
    sds = np.sqrt(matrix.diagonal().clip(0))
    safe = np.where(sds > 0, sds, np.inf)
    matrix /= safe
    matrix /= safe[:, None]
    return np.asarray(sds)


def _target_variances(spread: Spread, most_solved: int) -> Array | None:
    """Each target's prior variance, unless that takes too many solves."""
    root, target = spread.root, spread.target
    if target is not None and target.by_solves:
        return None
    if target is not None and isinstance(root, Diagonal):
        return target.squares(root.entries)
    whole = spread.of_target(root)
    at_hand = target is None and not root.by_solves
    few = whole.shape[0] * max(root.shape) <= most_solved
    return whole.squares() if at_hand or few else None


def _unseen_draws(
    spread: Spread, to_white: Rows, seen: Rows, count: int, rng: np.random.Generator
) -> Array:
    """Prior draws of the targets, minus their conditional mean given all the signals."""
    unknowns = spread.root.times(rng.normal(size=(spread.root.shape[1], count)))
    targets = unknowns if spread.target is None else spread.target.times(unknowns)
    return targets - seen.times(to_white.times(unknowns))


def _mean_squares(
    draw: Callable[[int, np.random.Generator], Array], size: int, count: int
) -> Array:
    rng, total = np.random.default_rng(0), np.zeros(size)
    for part in blocks(count, size, BLOCK):
        total += linalg.row_squares(draw(part.stop - part.start, rng))
    return total / count
