"""Climb to the saddle point of the patch bound.

At weights w and a matrix ``0 <= Q <= I`` of trace n, the best split of the target solves
``K₀ Y + N Y Q = G``. Q is zero outside a few n directions V of the target, so Y is sought in a
basis of that many columns, which is renewed now and then. None of this needs to be accurate.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from oedsur import linalg
from oedsur.arrays import Array
from oedsur.banded import BandedFactor
from oedsur.bounds.count import DirectionCount
from oedsur.bounds.directions import Directions
from oedsur.bounds.patches.basis import Basis, leading_columns
from oedsur.bounds.patches.field import Field
from oedsur.bounds.patches.split import Split, energies, occupancy
from oedsur.bounds.weights import WeightAscent
from oedsur.problem import Constraints

# The most of the target outside the basis that is priced, and the share of the gain it may cost.
_PRICED_SHARE, _PRICED_COST = 0.45, 0.004
# Y is solved for at two eigenvalues of Q alone: 0 for those below the first, else the second.
_IDLE, _ACTIVE = 0.01, 0.2


@attrs.frozen(eq=False)
class Trial:
    """One split of the target: ``GV = K₀Y·coefficients + N·response``.

    Attributes:
        spectrum: The squared singular values of the coefficients, descending.
        priced_share: How much of the target outside the basis is priced candidate by candidate.
        constant: With the sum of `prices` over a design, about what it will prove of the gain.
        saddle: No split in this basis proves less gain.
    """

    basis: Basis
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
        self._weights = WeightAscent(start, power=1.3)
        self._leading = leading_columns(field, min(rank, field.size))
        self._basis = Basis.of(field, Split.without_patches(field), self._leading)
        self._count = DirectionCount.of(np.ones(field.size), rules)
        self._q = Directions.of_spectrum(linalg.gram(self._basis.seen), self._count.at(start))
        self._boldness, self._saddle = 0.3, -math.inf

    @property
    def weights(self) -> Array:
        """The newest feasible weights."""
        return self._weights.weights

    def cost(self, steps: int) -> float:
        """Roughly the operations of a new basis and so many steps."""
        size, rank = self._leading.shape
        step = size * rank * (4.0 * rank + 4000) + 50.0 * rank**3 + 2e8
        return float(0.5 * size**3 + 8.0 * size**2 * rank + steps * step)

    def renew_basis(self, split: Split) -> None:
        """Solve for Y afresh. This is also a step of subspace iteration on V."""
        field, shares, precision = self.field, self._q.shares, self.field.precision
        noise = split.effective_noise(self._weights.positive).tocoo()
        right = linalg.dot(self._basis.target, self._q.turn).astype(precision)
        columns = np.hstack([right, self._leading[:, : self._leading.shape[1] - len(shares)]])
        for share, these in ((0.0, shares < _IDLE), (_ACTIVE, shares >= _IDLE)):
            if not these.any():
                continue
            matrix = split.rest.astype(precision)
            matrix[noise.row, noise.col] += share * noise.data
            if (lower := linalg.cholesky(matrix, overwrite=True)) is not None:
                columns[:, np.flatnonzero(these)] = linalg.solve_factored(lower, right[:, these])
        before = linalg.dot(self._basis.directions, self._q.turn)
        self._basis = Basis.of(field, split, columns.astype(float))
        carried = linalg.orthonormal(linalg.dot(self._basis.directions.T, before))
        self._q = Directions(shares, carried)
        self._saddle = -math.inf

    def step(self) -> Trial:
        """Split the target at the present weights and Q, and then move both."""
        basis, weights, q = self._basis, self._weights.positive, self._q
        split, precision = basis.split, self.field.precision
        rows, target = (each.astype(precision) for each in (basis.rows, basis.target))
        noise = BandedFactor(split.effective_noise(weights), split.order, precision)
        solved = noise.solve(rows)
        signals, vectors = linalg.eigen(linalg.dot(rows.T, solved))
        signals = signals.astype(float).clip(1e-12 * signals[0] + 1e-300)
        right = linalg.dot(linalg.dot(vectors.T, linalg.dot(solved.T, target)), q.turn)
        # Where an eigenvalue of Q is 0, errors of the basis would grow without limit.
        least = min(0.08 * signals[: int(2 * self._count.at(weights)) + 1][-1], 0.02)
        turned = linalg.dot(vectors, right / (signals[:, None] + q.shares.clip(least)))
        coefficients, residual = linalg.dot(turned, q.turn.T), linalg.gram(turned)
        response = noise.solve(target - linalg.dot(rows, coefficients.astype(precision)))
        trial = self._trial(coefficients, residual, response)
        self._watch(trial.saddle)
        self._weights.step(self.rules, trial.prices)
        marginal = signals[: int(np.count_nonzero(q.shares)) + 1][-1]
        self._q = q.improved(residual, self._count.at(self.weights), self._boldness * marginal)
        return trial

    def _trial(self, coefficients: Array, residual: Array, response: Array) -> Trial:
        field, basis, count, weights = self.field, self._basis, self._count, self._weights.positive
        split, spectrum = basis.split, linalg.eigenvalues(residual).clip(0)
        in_patches = energies(split.patches, response) / occupancy(split.members @ weights)[0] ** 2
        alone = split.noise * linalg.row_squares(response) / weights**2
        prices, constant = split.prices(weights, in_patches, alone)
        saddle = constant + linalg.inner(residual.diagonal(), self._q.shares)
        saddle += linalg.inner(prices, weights)
        outside = (field.prizes - linalg.row_squares(basis.target)).clip(0) / split.noise
        cost, span = linalg.inner(outside, weights), min(saddle, field.total / field.unit - saddle)
        share = min(_PRICED_SHARE, (_PRICED_COST * max(span, 0.0) / (cost + 1e-300)) ** 0.5)
        unseen, for_directions = count.largest(spectrum, count.last(spectrum, weights), weights)
        prices += share**2 * outside + for_directions
        found = coefficients, response, spectrum, share, constant + unseen, prices
        return Trial(basis, count, weights, self._q, *found, saddle + share**2 * cost)

    def _watch(self, saddle: float) -> None:
        """Take shorter steps once the saddle value has fallen, for then they overshoot."""
        if saddle < self._saddle:
            self._boldness /= 3
            self._weights.slow_down()
        self._saddle = saddle
