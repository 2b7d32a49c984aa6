"""Sum-up rounding."""

from __future__ import annotations

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.strategies.decompositions import Decomposition, Hilbert
from oedsur.strategies.decompositions.base import checked_partition
from oedsur.strategies.roundings.base import Rounding, as_weights, settled
from oedsur.strategies.task import Task
from oedsur.support import registry
from oedsur.support.arrays import Array, Mask, as_positive

# Decimal weights that tie to within 2 to the minus this count as a tie.
_TIE_BITS = 40


def sum_up(weights: ArrayLike, *, volumes: ArrayLike | None = None) -> Mask:
    """Round weights in the order given: a cell gets a sensor when the running deficit is more
    than ½. Every partial sum stays within ½, and entries of 0 and 1 never change.

    With `volumes`, the paper's μ(V_k), the deficit is one of volume, and must be more than half
    the cell's. Partial sums of volume then stay within half the largest cell; the count is free.
    """
    array = as_weights(weights)
    if volumes is not None:
        sizes = as_positive(volumes, "volumes", len(array))
        if (sizes != sizes[:1]).any():
            return _by_volume(array, sizes)
    # Integer sums do not drift.
    bits = min(52, 62 - len(array).bit_length())
    running = np.cumsum(np.rint(np.ldexp(array, bits)).astype(np.int64))
    placed = (running + (1 << (bits - 1)) - (1 << max(bits - _TIE_BITS, 0))) >> bits
    return np.diff(placed, prepend=0).astype(bool)


def _by_volume(weights: Array, volumes: Array) -> Mask:
    # A weight of 0 or 1 that stays leaves the deficit as it is, and so within its limit.
    mask, open_ = weights >= 1, np.flatnonzero((weights > 0) & (weights < 1))
    deficit, half, placed = 0.0, 0.5 + 2.0**-_TIE_BITS, []
    for weight, volume in zip(weights[open_].tolist(), volumes[open_].tolist(), strict=True):
        deficit += weight * volume
        placed.append(deficit > half * volume)
        deficit -= volume * placed[-1]
    mask[open_] = placed
    return mask


def _by_cost(weights: Array, cost: Array) -> Mask:
    """What is spent so far follows the weights. Sensors that cost nothing go by their count."""
    weights = settled(weights)
    mask, free = np.empty(len(weights), dtype=bool), cost == 0
    mask[free], mask[~free] = sum_up(weights[free]), sum_up(weights[~free], volumes=cost[~free])
    return mask


def as_decomposition(
    given: Decomposition | type[Decomposition] | str | None,
) -> Decomposition | None:
    return None if given is None else registry.resolve("decomposition", given)


@attrs.frozen
class SumUp(Rounding):
    """Sum-up rounding along a decomposition: the method of Yu and Anitescu.

    By default it follows `Hilbert`, or the order of the rows where there are no coordinates. On a
    budget with no count, it sums costs as `sum_up` does volumes.
    """

    decomposition: Decomposition | None = attrs.field(default=None, converter=as_decomposition)

    def select(self, weights: Array, task: Task) -> Mask:
        order, cost = np.arange(len(weights)), task.constraints.cost
        if self.decomposition is not None or task.domain is not None:
            order = checked_partition(self.decomposition or Hilbert(), task.domain).order
        if task.first is not None:
            order = np.roll(order, -int((order == task.first).argmax()))
        mask = np.empty(len(weights), dtype=bool)
        if task.n is None and cost is not None:
            mask[order] = _by_cost(weights[order], cost[order])
        else:
            mask[order] = sum_up(weights[order])
        return mask
