"""A lattice's target after the stations: its part in some modes, and the tail that they leave."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import attrs
import numpy as np

from oedsur.numerics import linalg
from oedsur.strategies.bounds.lattice.modes import Modes
from oedsur.strategies.bounds.lattice.portions import batches, handfuls
from oedsur.strategies.bounds.lattice.products import Conditioned
from oedsur.support.arrays import EPS, Array, Indices

#: Is told how many more maps have been through a product.
Tick = Callable[[int], None]


@attrs.frozen(eq=False)
class ModalTarget:
    """Modes Y that make ``YᵀKY`` diagonal, with these `variances`, descending.

    Attributes:
        total: No more than the target's variance with no new sensor.
        tail: At each cell, no less than its squared covariance with what the modes leave.
        weights: ``YᵀcH``.
        sampled: ``KY`` at some cells, one row a mode.
    """

    field: Conditioned
    modes: Modes
    variances: Array
    total: float
    tail: Array
    weights: Array
    sampled: Array

    @classmethod
    def of(cls, field: Conditioned, modes: Modes, sample: Indices, tick: Tick) -> ModalTarget:
        each, count = field.layout.weights, len(field.stations)
        whole = field.before.squared().times(each[None])[0]
        tail, gram = whole.copy(), np.empty((len(modes),) * 2)
        sampled = np.empty((len(modes), len(sample)))
        for part in handfuls(len(modes), field.size):
            maps = field.before.times(modes.maps(part))
            gram[part], sampled[part] = modes.inner(maps), maps[:, sample]
            tail -= linalg.row_squares(maps.T)
            tick(len(maps))
        seen, overlap = np.empty((count, len(modes))), np.zeros((count, count))
        for part, rows in field.by_cells():
            overlap += linalg.gram(rows * np.sqrt(each[part, None]))
        for batch in batches(count, field.size):
            seen[batch], crossed = _crossed(field, modes, batch, tick)
            tail -= 2 * crossed
        precision = field.precision
        outside = linalg.dot(linalg.dot(precision, overlap - linalg.gram(seen.T)), precision)
        for part, rows in field.by_cells():
            tail[part] += np.einsum("ij,ij->i", linalg.dot(rows, outside), rows)
        weights = linalg.dot(seen.T, precision)
        sampled -= linalg.dot(weights, field.between(field.stations, field.points[sample]))
        variances, turn = linalg.eigen(gram - linalg.dot(weights, seen))
        slack = rounding(field.prior.sd, field.noise)
        total = field.prior.sd**2 * each.sum() * (1 - slack) - linalg.inner(precision, overlap)
        turned = (linalg.dot(turn.T, rows) for rows in (weights, sampled))
        tail = tail.clip(0) + slack * whole.max()
        return cls(field, modes.combined(turn.T), variances, total, tail, *turned)

    def covariances(self, rows: Array) -> Iterator[Array]:
        """K times a combination of the modes for each row, one map after another."""
        field = self.field
        for batch in batches(len(rows), field.size):
            modes = self.modes.combined(rows[batch])
            explained = field.mixed(linalg.dot(rows[batch], self.weights))
            for part in handfuls(len(modes), field.size):
                yield from field.before.times(modes.maps(part)) - explained[part]


def rounding(sd: float, noise: Array) -> float:
    """The share of the prior's terms that rounding may leave in a difference of them."""
    return 1e-8 + 64 * EPS * float(np.sum(sd**2 / noise))


def _crossed(field: Conditioned, modes: Modes, batch: slice, tick: Tick) -> tuple[Array, Array]:
    """``cᵀY`` for some stations, and their part in the diagonal of ``cHcᵀ(D - YYᵀ)C``."""
    stations, kriging = field.stations[batch], field.mixed(field.precision[batch])
    seen, crossed = np.empty((len(stations), len(modes))), np.zeros(field.size)
    for part in handfuls(len(stations), field.size):
        outside = field.between(stations[part], field.points)
        seen[part] = modes.inner(outside)
        outside *= modes.weights
        outside -= modes.combined(seen[part]).maps(slice(None))
        crossed += np.einsum("ij,ij->j", kriging[part], field.before.times(outside))
        tick(len(outside))
    return seen, crossed
