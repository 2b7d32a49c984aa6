"""Cut a grid into rectangular tiles, as both of the paper's algorithms do."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from oedsur.model.domains.base import Domain, Lattice
from oedsur.strategies.decompositions.partition import Partition
from oedsur.support.errors import InputError


def lattice_of(domain: Domain, name: str) -> Lattice:
    """The domain's grid, which the decomposition `name` cannot do without."""
    if domain.lattice is None:
        raise InputError(
            f"{name} needs a box or a gridded region (Box, Region, or a raster), but these are "
            "scattered points. Use the Hilbert decomposition."
        )
    return domain.lattice


def tiled(lattice: Lattice, grouped: Sequence[bool], *, in_line: bool = False) -> Partition:
    """Along each grouped axis of n cells, ⌊√n⌋ groups of ⌊√n⌋ cells and one of what is left; along
    the others, single cells. Tiles follow each other first axis fastest, as do a tile's cells.
    Those that hold leftovers, or that a region's edge cuts, come last, or stay `in_line`."""
    positions = lattice.positions()
    tile, stride = np.zeros(len(positions), dtype=np.intp), 1
    leftover, full = np.zeros(len(positions), dtype=bool), 1
    for along, count, is_grouped in zip(positions.T, lattice.shape, grouped, strict=True):
        width = math.isqrt(count) if is_grouped else 1
        groups = width if is_grouped else count
        group = np.minimum(along // width, groups)
        leftover |= group == groups
        tile += group * stride
        stride, full = stride * (groups + 1), full * width
    leftover |= np.bincount(tile)[tile] != full
    key = tile if in_line else tile + leftover * stride
    _, first, sizes = np.unique(key, return_index=True, return_counts=True)
    regular = np.flatnonzero(~leftover[first])
    order = (
        np.argsort(key, kind="stable")
        if lattice.cells is None
        else np.lexsort([lattice.cells, key])
    )
    return Partition(order, sizes, len(regular), regular=regular)
