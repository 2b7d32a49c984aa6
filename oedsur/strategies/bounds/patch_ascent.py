"""Climb to the saddle point of the patch bound.

At weights w and a matrix ``0 <= Q <= I`` of trace n, the best split of the target solves

    K₀ Y + N Y Q = G

where N is the noise that the patches make at w. Q is zero outside a few n directions V of the
target, so Y is sought in a `_Basis` of that many columns. A `Saddle` steps on w and Q in a given
basis, and an `Ascent` renews the basis now and then. None of this needs to be accurate.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.numerics import linalg
from oedsur.numerics.banded import BandedFactor
from oedsur.strategies.bounds.ascent import WeightAscent
from oedsur.strategies.bounds.directions import DirectionCount, Directions
from oedsur.strategies.bounds.patch_split import Field, Split, energies, occupancy
from oedsur.support.arrays import Array

#: The most of the target outside the basis that is priced, and the share of the gain it may cost.
_PRICED_SHARE, _PRICED_COST = 0.45, 0.004
#: Y is solved for at two eigenvalues of Q alone: 0 for those below the first, else the second.
_IDLE, _ACTIVE = 0.01, 0.2


@attrs.frozen(eq=False)
class _Basis:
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
    def of(cls, field: Field, split: Split, columns: Array) -> _Basis:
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
        error = np.abs(linalg.add_diagonal(linalg.gram(found), -1.0)).max()
        if error < 500 * np.finfo(found.dtype).eps:
            return found
    return linalg.orthonormal(columns)


def _leading_columns(field: Field, rank: int) -> Array:
    """Roughly the leading eigenvectors of ``GGᵀ``, or of K where the targets are few."""
    matrix = field.overlap if field.cross.shape[1] >= rank else field.signal.astype(field.precision)
    probes = np.random.default_rng(0).standard_normal((field.size, rank)).astype(matrix.dtype)
    for _ in range(2):
        probes = linalg.orthonormal(linalg.dot(matrix, probes))
    return probes


@attrs.frozen(eq=False)
class _Regression:
    """One split: ``target = rows·coefficients + N·response``.

    Attributes:
        residual: The coefficients' Gram matrix, in the eigenvectors of Q.
        signals: The eigenvalues of ``rowsᵀN⁻¹rows``, descending.
    """

    coefficients: Array
    response: Array
    residual: Array
    signals: Array


class Saddle:
    """The weights and Q, which starts from the `covariance` of the target's directions."""

    def __init__(self, rules: Constraints, start: Array, covariance: Array) -> None:
        self.rules, self.ascent = rules, WeightAscent(start, power=1.3)
        self.count = DirectionCount.of(np.ones(rules.size), rules)
        self.q = Directions.of_spectrum(covariance, self.count.at(start))
        self._boldness, self._value = 0.3, -math.inf

    def carry(self, turn: Array) -> None:
        """Go on in another basis, in which Q has these eigenvectors."""
        self.q, self._value = Directions(self.q.shares, turn), -math.inf

    def fit(self, rows: Array, target: Array, over_noise: Callable[[Array], Array]) -> _Regression:
        """The split at the present Q. `over_noise` applies ``N⁻¹`` at the present weights."""
        q, solved = self.q, over_noise(rows)
        signals, vectors = linalg.eigen(linalg.dot(rows.T, solved))
        signals = signals.astype(float).clip(1e-12 * signals[0] + 1e-300)
        right = linalg.dot(linalg.dot(vectors.T, linalg.dot(solved.T, target)), q.turn)
        # Where an eigenvalue of Q is 0, errors of the basis would grow without limit.
        least = min(0.08 * signals[: int(2 * self.count.at(self.ascent.positive)) + 1][-1], 0.02)
        turned = linalg.dot(vectors, right / (signals[:, None] + q.shares.clip(least)))
        coefficients = linalg.dot(turned, q.turn.T)
        response = over_noise(target - linalg.dot(rows, coefficients.astype(rows.dtype)))
        return _Regression(coefficients, response, linalg.gram(turned), signals)

    def move(self, fit: _Regression, prices: Array, value: float) -> None:
        """Move the weights and Q. Once the saddle's `value` has fallen, steps get shorter, for they
        overshoot."""
        if value < self._value:
            self._boldness /= 3
            self.ascent.slow_down()
        self._value = value
        self.ascent.step(self.rules, prices)
        marginal = fit.signals[: int(np.count_nonzero(self.q.shares)) + 1][-1]
        count = self.count.at(self.ascent.weights)
        self.q = self.q.improved(fit.residual, count, self._boldness * marginal)


@attrs.frozen(eq=False)
class Trial:
    """One split of the target: ``GV = K₀Y·coefficients + N·response``.

    Attributes:
        spectrum: The squared singular values of the coefficients, descending.
        priced_share: How much of the target outside the basis is priced candidate by candidate.
        constant: With the sum of `prices` over a design, about what it will prove of the gain.
        saddle: No split in this basis proves less gain.
    """

    basis: _Basis
    count: DirectionCount
    weights: Array
    q: Directions
    coefficients: Array
    response: Array
    spectrum: Array
    priced_share: float
    constant: float
    prices: Array
    saddle: float

    @property
    def last(self) -> float:
        """The smallest squared singular value that counts."""
        return self.count.last(self.spectrum, self.weights)

    def gain(self, rules: Constraints) -> float:
        return self.constant - rules.cheapest(-self.prices).total


class Ascent:
    """The weights, Q and the basis. The first basis has no patches, and is too rough for proofs."""

    def __init__(self, field: Field, rules: Constraints, rank: int, start: Array) -> None:
        self.field, self.rules = field, rules
        self._leading = _leading_columns(field, min(rank, field.size))
        self._basis = _Basis.of(field, Split.without_patches(field), self._leading)
        self._saddle = Saddle(rules, start, linalg.gram(self._basis.seen))

    @property
    def weights(self) -> Array:
        """The newest feasible weights."""
        return self._saddle.ascent.weights

    def cost(self, steps: int) -> float:
        """Roughly the operations of a new basis and so many steps."""
        size, rank = self._leading.shape
        step = size * rank * (4.0 * rank + 4000) + 50.0 * rank**3 + 2e8
        return float(0.5 * size**3 + 8.0 * size**2 * rank + steps * step)

    def renew_basis(self, split: Split) -> None:
        """Solve for Y afresh. This is also a step of subspace iteration on V."""
        field, precision = self.field, self.field.precision
        shares, turn = self._saddle.q.shares, self._saddle.q.turn
        noise = split.effective_noise(self._saddle.ascent.positive).tocoo()
        right = linalg.dot(self._basis.target, turn).astype(precision)
        columns = np.hstack([right, self._leading[:, : self._leading.shape[1] - len(shares)]])
        for share, these in ((0.0, shares < _IDLE), (_ACTIVE, shares >= _IDLE)):
            if not these.any():
                continue
            matrix = split.rest.astype(precision)
            matrix[noise.row, noise.col] += share * noise.data
            if (lower := linalg.cholesky(matrix, overwrite=True)) is not None:
                columns[:, np.flatnonzero(these)] = linalg.solve_factored(lower, right[:, these])
        before = linalg.dot(self._basis.directions, turn)
        self._basis = _Basis.of(field, split, columns.astype(float))
        self._saddle.carry(linalg.orthonormal(linalg.dot(self._basis.directions.T, before)))

    def step(self) -> Trial:
        """Split the target at the present weights and Q, and then move both."""
        basis, weights, precision = self._basis, self._saddle.ascent.positive, self.field.precision
        noise = BandedFactor(basis.split.effective_noise(weights), basis.split.order, precision)
        rows, target = (each.astype(precision) for each in (basis.rows, basis.target))
        fit = self._saddle.fit(rows, target, noise.solve)
        trial = self._trial(fit, weights)
        self._saddle.move(fit, trial.prices, trial.saddle)
        return trial

    def _trial(self, fit: _Regression, weights: Array) -> Trial:
        field, basis, count, q = self.field, self._basis, self._saddle.count, self._saddle.q
        split, response = basis.split, fit.response
        spectrum = linalg.eigenvalues(fit.residual).clip(0)
        in_patches = energies(split.patches, response) / occupancy(split.members @ weights)[0] ** 2
        alone = split.noise * linalg.row_squares(response) / weights**2
        prices, constant = split.prices(weights, in_patches, alone)
        saddle = constant + linalg.inner(fit.residual.diagonal(), q.shares)
        saddle += linalg.inner(prices, weights)
        outside = (field.cross_squares - linalg.row_squares(basis.target)).clip(0) / split.noise
        cost, span = linalg.inner(outside, weights), min(saddle, field.total / field.unit - saddle)
        share = min(_PRICED_SHARE, (_PRICED_COST * max(span, 0.0) / (cost + 1e-300)) ** 0.5)
        unseen, for_directions = count.largest(spectrum, weights)
        prices += share**2 * outside + for_directions
        found = fit.coefficients, response, spectrum, share, constant + unseen, prices
        return Trial(basis, count, weights, q, *found, saddle + share**2 * cost)
