"""Sum-up rounding."""

from __future__ import annotations

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur import registry
from oedsur.arrays import Array, Mask
from oedsur.decompositions import Decomposition, Hilbert
from oedsur.decompositions.base import checked_partition
from oedsur.rounding.base import Rounding, as_weights
from oedsur.task import Task


def sum_up(weights: ArrayLike) -> Mask:
    """Round weights in the order given: a cell gets a sensor when the running deficit is more
    than ½. Every partial sum stays within ½, and entries of 0 and 1 never change."""
    array = as_weights(weights)
    # Integer sums do not drift. Decimal weights that tie to within 2⁻⁴⁰ count as a tie.
    bits = min(52, 62 - len(array).bit_length())
    running = np.cumsum(np.rint(np.ldexp(array, bits)).astype(np.int64))
    placed = (running + (1 << (bits - 1)) - (1 << max(bits - 40, 0))) >> bits
    return np.diff(placed, prepend=0).astype(bool)


def _as_decomposition(
    given: Decomposition | type[Decomposition] | str | None,
) -> Decomposition | None:
    return None if given is None else registry.resolve("decomposition", given)


@attrs.frozen
class SumUp(Rounding):
    """Sum-up rounding along a decomposition: the method of Yu and Anitescu.

    By default it follows `Hilbert`, or the order of the rows where there are no coordinates.
    """

    decomposition: Decomposition | None = attrs.field(default=None, converter=_as_decomposition)

    def select(self, weights: Array, task: Task) -> Mask:
        if self.decomposition is None and task.domain is None:
            return sum_up(weights)
        order = checked_partition(self.decomposition or Hilbert(), task.domain).order
        mask = np.empty(len(weights), dtype=bool)
        mask[order] = sum_up(weights[order])
        return mask
