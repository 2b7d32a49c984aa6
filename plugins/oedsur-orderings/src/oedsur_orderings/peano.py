"""Peano's curve."""

import math

import attrs
import numpy as np

import oedsur as od


@attrs.frozen
class Peano(od.Decomposition):
    """Visit the cells along Peano's curve, which splits each axis in three at every scale.

    The cells are sorted by the base-3 digits of their coordinates, taking the axes in turn. A digit
    d is replaced by 2 - d if the earlier digits of the other axes have an odd sum, which keeps the
    curve continuous. The subdomains are runs of ⌊√N⌋ of the N cells. It supports every domain.
    """

    def partition(self, domain: od.Domain) -> od.Partition:
        points, lattice = np.asarray(domain.points, dtype=float), domain.lattice
        if lattice is not None and lattice.cells is None:
            # A box is stretched over the curve's whole cube, so that the curve never leaves it.
            shape = np.array(lattice.shape)
            unit = ((lattice.positions() + 0.5) / shape)[:, shape > 1]
            depth = math.ceil(math.log(shape.max(), 3) - 1e-9)
        else:
            extent = np.ptp(points, axis=0)
            unit = (points - points.min(axis=0))[:, extent > 0] / (extent.max() or 1)
            depth = 20
        cells = np.minimum(unit * 3**depth, 3**depth - 1).astype(np.int64)
        sums = np.zeros_like(cells)
        keys = []
        for level in reversed(range(depth)):
            for axis, digit in enumerate((cells // 3**level % 3).T):
                backward = (sums.sum(axis=1) - sums[:, axis]) % 2 == 1
                keys.append(np.where(backward, 2 - digit, digit).astype(np.int8))
                sums[:, axis] += digit
        return od.Partition.from_order(np.lexsort([np.arange(len(points)), *keys[::-1]]))
