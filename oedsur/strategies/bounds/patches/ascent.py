"""Climb to the saddle point of the patch bound.

Q is zero outside a few n directions V of the target, so Y is sought in a basis of that many
columns, which is renewed now and then.
"""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.numerics import linalg
from oedsur.numerics.banded import BandedFactor
from oedsur.strategies.bounds.count import DirectionCount
from oedsur.strategies.bounds.directions import Directions
from oedsur.strategies.bounds.patches.basis import Basis, leading_columns
from oedsur.strategies.bounds.patches.field import Field
from oedsur.strategies.bounds.patches.saddle import Regression, Saddle
from oedsur.strategies.bounds.patches.split import Split, energies, occupancy
from oedsur.support.arrays import Array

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
        self._leading = leading_columns(field, min(rank, field.size))
        self._basis = Basis.of(field, Split.without_patches(field), self._leading)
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
        self._basis = Basis.of(field, split, columns.astype(float))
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

    def _trial(self, fit: Regression, weights: Array) -> Trial:
        field, basis, count, q = self.field, self._basis, self._saddle.count, self._saddle.q
        split, response = basis.split, fit.response
        spectrum = linalg.eigenvalues(fit.residual).clip(0)
        in_patches = energies(split.patches, response) / occupancy(split.members @ weights)[0] ** 2
        alone = split.noise * linalg.row_squares(response) / weights**2
        prices, constant = split.prices(weights, in_patches, alone)
        saddle = constant + linalg.inner(fit.residual.diagonal(), q.shares)
        saddle += linalg.inner(prices, weights)
        outside = (field.prizes - linalg.row_squares(basis.target)).clip(0) / split.noise
        cost, span = linalg.inner(outside, weights), min(saddle, field.total / field.unit - saddle)
        share = min(_PRICED_SHARE, (_PRICED_COST * max(span, 0.0) / (cost + 1e-300)) ** 0.5)
        unseen, for_directions = count.largest(spectrum, count.last(spectrum, weights), weights)
        prices += share**2 * outside + for_directions
        found = fit.coefficients, response, spectrum, share, constant + unseen, prices
        return Trial(basis, count, weights, q, *found, saddle + share**2 * cost)
