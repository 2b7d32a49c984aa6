"""A good split of the leading modes, from steps on a sample of the candidates."""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.budget import Budget
from oedsur.numerics import linalg
from oedsur.strategies.bounds.lattice.portions import handfuls
from oedsur.strategies.bounds.lattice.products import Conditioned
from oedsur.strategies.bounds.lattice.proof import SplitPrices
from oedsur.strategies.bounds.lattice.target import Tick
from oedsur.strategies.bounds.patches.saddle import Saddle
from oedsur.support.arrays import Array, Indices

_STEPS = 14


def sample_of(
    field: Conditioned, cell: Indices, noise: Array, rules: Constraints, count: int
) -> tuple[Indices, Constraints]:
    """About `count` candidates, the best of each block of cells; and their count or budget."""
    sites, layout = rules.free, field.layout
    sides = field.side_of(max(len(np.unique(cell[sites])) / count, 1.0)) / field.pitch
    within, block = np.modf(
        (np.column_stack(np.unravel_index(cell[sites], layout.cells)) + 0.5) / sides.clip(1)
    )
    number = np.ravel_multi_index(tuple(block.astype(int).T), layout.cells)
    cost = np.ones(len(sites)) if rules.cost is None else rules.cost[sites]
    order = np.lexsort((linalg.row_squares(within - 0.5), noise[sites], cost))
    best = sites[order[np.unique(number[order], return_index=True)[1]]]
    kept = np.union1d(best if len(best) > rules.most else sites, np.flatnonzero(rules.included))
    budget = rules.rule(Budget) if rules.n is None else None
    return kept, attrs.evolve(rules, rules=(budget,) if budget else ()).subset(kept)


def climb(
    pricing: SplitPrices, cells: Indices, rules: Constraints, count: int, tick: Tick
) -> Array:
    """``Aᵀ`` on the first `count` modes. `cells` are those of the sample, which `rules` are for."""
    target, noise = pricing.target, pricing.effective_noise[cells]
    # In units of the noise and of the first mode's variance, single precision serves.
    unit, spread = target.variances[0], np.sqrt(noise)[:, None]
    goal = (target.sampled[:count].T / spread / unit**0.5).astype(np.float32)
    rows, whiten = _rows(pricing, cells, count, tick)
    rows, extra = (rows / spread).astype(np.float32), pricing.for_tail[cells] / unit
    saddle = Saddle(rules, rules.centre(), np.diag(target.variances[:count]))
    least = math.inf
    best: Array = np.zeros((rows.shape[1], count))
    for _ in range(_STEPS):
        weights = saddle.ascent.positive
        over_noise = functools.partial(np.multiply, weights.astype(np.float32)[:, None])
        fit = saddle.fit(rows, goal, over_noise)
        prices = linalg.row_squares(fit.response) / weights**2 + extra
        spectrum, directions = linalg.eigenvalues(fit.residual).clip(0), saddle.count
        unseen, each = directions.largest(spectrum, directions.last(spectrum, weights), weights)
        if (gain := unseen - rules.cheapest(-prices - each).total) < least:
            least, best = gain, fit.coefficients
        value = linalg.inner(fit.residual.diagonal(), saddle.q.shares)
        saddle.move(fit, prices + each, value + linalg.inner(prices, weights))
        tick(count // _STEPS)
    return linalg.dot(best.T, whiten.T) * math.sqrt(unit)


def _rows(pricing: SplitPrices, cells: Indices, count: int, tick: Tick) -> tuple[Array, Array]:
    """``K₀YW`` at these cells, and a W for which ``WᵀYᵀK₀YW = I``."""
    target = pricing.target
    modes = target.modes.combined(np.eye(count, len(target.modes)))
    rows, gram = target.sampled[:count].copy(), np.diag(target.variances[:count])
    for part in handfuls(count, target.field.size):
        maps = pricing.tents.times(modes.maps(part))
        rows[part] -= maps[:, cells]
        gram[part] -= modes.inner(maps)
        tick(len(maps))
    values, vectors = linalg.eigen(gram)
    kept = values > 1e-10 * values[0]
    whiten = vectors[:, kept] / np.sqrt(values[kept])
    return linalg.dot(rows.T, whiten), whiten
