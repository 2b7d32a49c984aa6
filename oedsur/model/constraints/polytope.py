"""Linear programs and projections over weights between 0 and 1.

Both minimise over the polytope ``0 ≤ w ≤ 1, Σ w = total, A w ≤ limits``: a linear program the cost
``prices · w``, and a projection the scaled distance from a point.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import attrs
import numpy as np

from oedsur.numerics.linalg import inner
from oedsur.proofs.rules import with_multipliers
from oedsur.support.arrays import EPS, Array, indicator, largest

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult
    from scipy.sparse import csr_array


@attrs.frozen(eq=False)
class Cheapest:
    """A lower bound on a linear function over the polytope.

    Attributes:
        total: The bound. It is infinite if nothing is feasible.
        reduced: The reduced price of each free candidate. Including a candidate with a positive
            price, or excluding one with a negative price, raises the bound by the price's size.
    """

    total: float
    reduced: Array


@attrs.frozen(eq=False)
class Polytope:
    """``0 <= w <= 1``, with ``Σw = total`` unless that is None, and ``matrix @ w <= limits``.

    A linear program with more than twice `sifted` weights is solved by sifting: as a series of
    smaller programs, each with `sifted` weights.
    """

    size: int
    total: int | None
    matrix: csr_array = None
    limits: Array = attrs.field(factory=lambda: np.zeros(0))
    sifted: int = 2000

    def cheapest(self, prices: Array) -> Cheapest:
        """A lower bound on ``prices @ w``, from the dual. Any non-negative multipliers give a valid
        bound, so the solver that finds them need not be trusted."""
        if self.total is not None and not 0 <= self.total <= self.size:
            return Cheapest(np.inf, np.zeros(self.size))
        offset = 0.0
        if self.matrix is not None:
            multipliers = self.multipliers(prices)
            if multipliers is None:
                return Cheapest(np.inf, np.zeros(self.size))
            offset, worth = with_multipliers(-prices, self.matrix, self.limits, multipliers)
            prices = -worth
        if self.total is None:
            return Cheapest(float(prices.clip(None, 0).sum()) - offset, prices)
        if self.size == 0:
            return Cheapest(-offset, prices)
        edge = min(self.total, self.size - 1)
        ordered = np.partition(prices, edge)
        taken = ordered[: self.total]
        threshold = (ordered[edge] + taken.max(initial=-np.inf)) / 2 if self.total else ordered[0]
        return Cheapest(float(taken.sum()) - offset, prices - threshold)

    def vertex(self, prices: Array) -> Array | None:
        """The feasible point at which a linear function is least; None if there is none."""
        if self.matrix is not None and self.size:
            scaled = prices / (np.abs(prices).max() or 1.0)
            found = _program(scaled, self.matrix, self.limits, self.total).x
            return None if found is None else np.asarray(found.clip(0, 1))
        if self.total is None:
            return 1.0 * (prices < 0)
        return indicator(largest(-prices, self.total), self.size)

    def multipliers(self, prices: Array) -> Array | None:
        """The multipliers of `limits` that maximise the dual bound; None if nothing is feasible."""
        # Older solvers overlook an all-zero row whose limit is negative.
        if (self.limits[np.diff(self.matrix.indptr) == 0] < -1e-9).any():
            return None
        if self.size == 0:
            return np.zeros(len(self.limits))
        if self.total is None and len(self.limits) == 1 and self.matrix.min() >= 0:
            return self._knapsack_multiplier(prices)
        prices, unit = prices / (np.abs(prices).max() or 1.0), float(np.abs(prices).max()) or 1.0
        duals = self._sifted(prices) if self.size > 2 * self.sifted else None
        if duals is None:
            duals = _duals(prices, self.matrix, self.limits, self.total)
        return None if duals is None else duals[:-1] * unit

    def _sifted(self, prices: Array) -> Array | None:
        """The duals of a large program, from small programs. The first is on a random sample. The
        later ones are on the candidates whose reduced price is nearest 0, with each other candidate
        fixed at 0 or 1 by the sign of its reduced price."""
        sample = np.random.default_rng(0).permutation(self.size)[: self.sifted]
        share, matrix = self.sifted / self.size, self.matrix.tocsc()
        total = None if self.total is None else self.total * share
        duals = _duals(prices[sample], matrix[:, sample], self.limits * share, total)
        for _ in range(4):
            if duals is None:
                return None
            reduced = prices + matrix.T @ duals[:-1] + duals[-1]
            near, fixed = largest(-np.abs(reduced), self.sifted), 1.0 * (reduced < 0)
            fixed[near] = 0.0
            total = None if self.total is None else self.total - float(fixed.sum())
            duals = _duals(prices[near], matrix[:, near], self.limits - matrix @ fixed, total)
            if duals is not None:
                sides = np.delete(reduced * (prices + matrix.T @ duals[:-1] + duals[-1]), near)
                if (sides >= 0).all():
                    break
        return duals

    def _knapsack_multiplier(self, prices: Array) -> Array | None:
        if self.limits[0] < -1e-9:
            return None
        cost = self.matrix.toarray()[0]
        worth = -prices[cost > 0] / cost[cost > 0]
        order = np.argsort(-worth)
        first_out = np.searchsorted(np.cumsum(cost[cost > 0][order]), self.limits[0], side="right")
        return np.array([max(worth[order[first_out]], 0.0) if first_out < len(order) else 0.0])

    def project(self, point: Array, scale: Array | None = None) -> Array:
        """The nearest feasible point in the norm ``Σ d_i² / scale_i``."""
        plain = _onto_sum(point, scale, self.total)
        if self.matrix is None or not self.size or (self.matrix @ plain <= self.limits).all():
            return plain
        from scipy.optimize import minimize

        metric = np.ones(self.size) if scale is None else scale
        unit = 1 / np.sqrt(np.maximum(self.matrix.power(2) @ metric, 1e-300))
        columns = self.matrix.T.tocsr()

        def primal(multipliers: Array) -> Array:
            return _onto_sum(point - metric * (columns @ (unit * multipliers)), scale, self.total)

        def negative_dual(multipliers: Array) -> tuple[float, Array]:
            weights = primal(multipliers)
            over = unit * (self.matrix @ weights - self.limits)
            # Measured from `plain`, so that the change is not lost in rounding.
            moved = inner((weights - plain) / metric, (weights + plain) / 2 - point)
            return -moved - inner(multipliers, over), -over

        options = {"ftol": 0.0, "gtol": 1e-11 * float(unit.min()), "maxiter": 300, "maxls": 60}
        start, bounds = np.zeros(len(self.limits)), [(0, None)] * len(self.limits)
        found = minimize(negative_dual, start, jac=True, bounds=bounds, options=options)
        return primal(found.x)


def _program(
    prices: Array, matrix: csr_array, limits: Array, total: float | None
) -> OptimizeResult:
    from scipy.optimize import linprog

    count = {} if total is None else {"A_eq": np.ones((1, len(prices))), "b_eq": [total]}
    return linprog(prices, matrix, limits, bounds=(0, 1), options={"presolve": False}, **count)


def _duals(prices: Array, matrix: csr_array, limits: Array, total: float | None) -> Array | None:
    """The multipliers of the rows and then of the count; None if nothing is feasible."""
    found = _program(prices, matrix, limits, total)
    if found.status != 0:
        return None if found.status == 2 else np.zeros(len(limits) + 1)
    counted = 0.0 if total is None else -found.eqlin.marginals[0]
    return np.append((-found.ineqlin.marginals).clip(0), counted)


def _onto_sum(point: Array, scale: Array | None, total: float | None) -> Array:
    """``clip(point - τ scale, 0, 1)`` for the τ at which it sums to `total`."""
    if total is None:
        return point.clip(0, 1)
    if total <= 0 or total >= len(point):
        return np.full(len(point), 1.0 * (total > 0))
    return _search(point, np.broadcast_to(1.0, point.shape) if scale is None else scale, total)[0]


def _search(point: Array, scale: Array, total: float) -> tuple[Array, float]:
    """Newton's method on the piecewise linear sum, kept inside a bracket by bisection."""
    low, high = float(((point - 1) / scale).min()), float((point / scale).max())
    # Among very many weights, a sample gives a start that saves most of the passes.
    if len(point) > 50_000:
        sample = slice(None, None, 61)
        shift = _search(point[sample], scale[sample], total / len(point) * len(point[sample]))[1]
    else:
        shift = min(max(float((point.sum() - total) / scale.sum()), low), high)
    weights = np.empty(len(point))
    for attempt in range(200):
        np.multiply(scale, -shift, out=weights)
        weights += point
        np.clip(weights, 0, 1, out=weights)
        surplus = float(weights.sum()) - total
        if abs(surplus) <= 64 * EPS * total:
            return weights, shift
        low, high = (shift, high) if surplus > 0 else (low, shift)
        slope = float(scale[(weights > 0) & (weights < 1)].sum())
        guess = shift + surplus / slope if slope and (attempt < 20 or attempt % 2) else np.inf
        shift = guess if low < guess < high else (low + high) / 2
        if not low < shift < high or abs(surplus) <= 1e-12 * total:
            break
    # τ cannot be refined further, so the surplus is shared among the weights that have room.
    room = weights if surplus > 0 else 1 - weights
    inside = room * ((weights > 0) & (weights < 1))
    room = inside if inside.sum() >= abs(surplus) else room
    return weights - surplus * room / room.sum(), shift
