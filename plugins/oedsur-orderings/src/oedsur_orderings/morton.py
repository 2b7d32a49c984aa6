"""The Z curve."""

import math

import attrs
import numpy as np

import oedsur as od


@attrs.frozen
class Morton(od.Decomposition):
    """Visit the cells along the Z-order curve, which interleaves the coordinates' bits.

    The curve fills one small cube and then jumps to the next. A run of cells that crossed a long
    jump would not shrink as the grid is refined. So each regular subdomain is a run within one
    cube, and the cells left over in each cube come last. In one dimension the curve never jumps,
    and N cells are cut into runs of ⌊√N⌋. It supports every domain.
    """

    def partition(self, domain: od.Domain) -> od.Partition:
        points = np.asarray(domain.points, dtype=float)
        count, dimension = points.shape
        extent = np.ptp(points, axis=0)
        bits = max(1, min(20, 62 // dimension))
        unit = (points - points.min(axis=0)) / np.where(extent > 0, extent, 1)
        cells = np.minimum(unit * 2**bits, 2**bits - 1).astype(np.int64)
        keys = np.zeros(count, dtype=np.int64)
        for bit in range(bits):
            for axis in range(min(dimension, 62)):
                keys |= (cells[:, axis] >> bit & 1) << (bit * dimension + axis)
        order = np.argsort(keys, kind="stable")
        if dimension == 1:
            return od.Partition.from_order(order)
        # About √N cubes, each cut into runs of about the fourth root of N cells.
        depth = min(bits, round(math.log2(count) / (2 * dimension)))
        cubes = keys[order] >> (bits - depth) * dimension
        size = max(1, math.isqrt(count >> depth * dimension))
        regular, remainder = [], []
        for cube in np.split(order, np.flatnonzero(np.diff(cubes)) + 1):
            whole = len(cube) - len(cube) % size
            regular += list(cube[:whole].reshape(-1, size))
            remainder += [cube[whole:]] if whole < len(cube) else []
        return od.Partition.from_subdomains(regular, remainder)
