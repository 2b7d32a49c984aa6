"""Order along a Hilbert curve."""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.strategies.decompositions.base import Decomposition
from oedsur.strategies.decompositions.partition import Partition
from oedsur.support.arrays import Array, Indices

# hilbertcurve takes about 10 µs per point. So the points are binned into small cubes (leaves), and
# only the leaves are put in order. There are at most 2**_LEAF_BITS of them.
_LEAF_BITS = 15
_MAX_AXES = 12


@attrs.frozen
class Hilbert(Decomposition):
    """Visit the cells along a Hilbert curve; the default for grids and for scattered points.

    The Hilbert curve fills one quadrant of a square before it enters the next, and does so at every
    scale. Cells that are close in the order are therefore close in space. The subdomains are runs
    of ⌊√N⌋ of the N cells, and the cells left over come last.

    It supports every domain, but sees only the points, so `Bisection` suits a mesh or a network
    better. In one dimension the order is that of the coordinate. Its registered name is "hilbert".

    Examples:
        On a grid of 4 × 4 cells, numbered row by row, each subdomain is one quadrant.

        >>> import oedsur as od
        >>> partition = od.Hilbert().partition(od.Box((4, 4)))
        >>> [cells.tolist() for cells in partition.subdomains]
        [[0, 1, 5, 4], [8, 12, 13, 9], [10, 14, 15, 11], [7, 6, 2, 3]]
    """

    def partition(self, domain: Domain) -> Partition:
        lattice = domain.lattice
        if lattice is None or lattice.cells is not None:
            return Partition.from_order(hilbert_order(np.asarray(domain.points, dtype=np.float64)))
        # A box is stretched over the curve's whole cube, so that the curve never leaves it.
        shape = np.array(lattice.shape)
        unit = ((lattice.positions() + 0.5) / shape)[:, shape > 1]
        if not 1 < unit.shape[1] <= _MAX_AXES:
            return Partition.from_order(np.arange(len(unit)))
        bits = math.ceil(math.log2(shape.max()))
        return Partition.from_order(np.argsort(_leaf_ranks(unit, bits), kind="stable"))


def hilbert_order(points: Array) -> Indices:
    """The order of the points along a Hilbert curve, with one scale for all axes.

    The points in a crowded leaf are ordered by a curve of their own.
    """
    extent = np.ptp(points, axis=0)
    axes = np.sort(np.argsort(-extent, kind="stable")[: min(np.count_nonzero(extent), _MAX_AXES)])
    if len(axes) < 2:
        return np.argsort(points[:, axes].sum(axis=1), kind="stable")
    unit = (points[:, axes] - points[:, axes].min(axis=0)) / extent.max()
    ranks = _leaf_ranks(unit, math.ceil(math.log2(len(points)) / len(axes)) + 3)
    order, counts = np.argsort(ranks, kind="stable"), np.bincount(ranks)
    ends = np.cumsum(counts)
    for leaf in np.flatnonzero(counts > max(2, 16 * len(points) >> _LEAF_BITS)):
        inside = order[ends[leaf] - counts[leaf] : ends[leaf]]
        inside[:] = inside[hilbert_order(points[inside])]
    return order


def evenly_spread(points: Array, count: int, weights: Array | None = None) -> Indices:
    """The indices of `count` points, at equal steps along a Hilbert curve.

    With `weights`, each step covers the same weight, so a heavy point can be returned repeatedly.
    """
    count, order = min(count, len(points)), hilbert_order(points)
    running = np.arange(1.0, len(points) + 1) if weights is None else np.cumsum(weights[order])
    steps = (np.arange(count) + 0.5) * running[-1] / count
    return np.sort(order[np.searchsorted(running, steps, side="right")])


def _leaf_ranks(unit: Array, bits: int) -> Indices:
    """For points in the unit cube, the rank along the curve of the leaf that each lies in."""
    dimension = unit.shape[1]
    budget = _LEAF_BITS if len(unit) > 1 << _LEAF_BITS else 62
    bits = max(1, min(bits, budget // dimension))
    side = (1 << bits,) * dimension
    cells = np.minimum((unit * side[0]).astype(np.intp), side[0] - 1)
    leaves, owner = np.unique(np.ravel_multi_index(tuple(cells.T), side), return_inverse=True)
    return _ranks_on_curve(tuple(leaves.tolist()), bits, dimension)[owner]


@functools.lru_cache(maxsize=2)
def _ranks_on_curve(leaves: tuple[int, ...], bits: int, dimension: int) -> Indices:
    """Each leaf's rank along the curve. Cached, as one solve orders the same leaves repeatedly."""
    from hilbertcurve.hilbertcurve import HilbertCurve

    corners = np.stack(np.unravel_index(leaves, (1 << bits,) * dimension), axis=1).tolist()
    return np.argsort(np.argsort(HilbertCurve(bits, dimension).distances_from_points(corners)))
