"""An order of cells that is cut into subdomains, and the bound on the error of rounding along it.

`tiled` cuts a grid into rectangular subdomains, for `RowWise` and `BlockGrid`.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.model.domains.base import Domain, Lattice, has_own_distance, true_lattice
from oedsur.model.kernels.base import squared_distances
from oedsur.support.arrays import Array, Indices, Mask, blocks, read_only
from oedsur.support.errors import InputError
from oedsur.support.scalars import as_count


def _whole_numbers(value: ArrayLike) -> Indices:
    array = np.array(value)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise InputError(
            f"A Partition takes one-dimensional arrays of integers, not {array.dtype} of shape "
            f"{array.shape}. For an order from keys, use keys.argsort(kind='stable')."
        )
    return read_only(array.astype(np.intp))


@attrs.frozen(eq=False, slots=False)
class Partition:
    """An order of a domain's cells, cut into consecutive runs called subdomains.

    A `Decomposition` returns one. Build it with `from_order` or `from_subdomains`. Cell i is row i
    of `domain.points`.

    A valid partition contains every cell exactly once, and has no empty subdomain. Some subdomains
    are marked as regular, and these must all have the same number of cells. The other subdomains
    may have any size, and together form the remainder. Yu and Anitescu (2019) call this a two-level
    decomposition, in their Definition 1.

    Sum-up rounding follows `order` alone. The subdomains determine `error_bound`, which is small
    when they are narrow, contain many cells each, and leave a small remainder.

    Args:
        order: The cells' indices in the order in which they are rounded: a permutation of 0 to N -
            1, such as `numpy.argsort` returns.
        sizes: The number of cells in each subdomain, in that order. The sizes sum to N.
        n_regular: The number of regular subdomains; k(n) in the paper.
        regular: The positions in `sizes` of the regular subdomains. By default they are the first
            `n_regular`.

    Examples:
        Seven cells in runs of three give two regular subdomains and a remainder of one cell.

        >>> import oedsur as od
        >>> partition = od.Partition.from_order([6, 5, 4, 3, 2, 1, 0], subdomain_size=3)
        >>> [cells.tolist() for cells in partition.subdomains]
        [[6, 5, 4], [3, 2, 1], [0]]
        >>> partition.n_regular, partition.subdomain_size
        (2, 3)
        >>> line = od.Box(7, bounds=[(0, 7)])
        >>> round(partition.diameter(line), 6), round(partition.remainder(line), 6)
        (3.0, 1.0)
    """

    order: Indices = attrs.field(converter=_whole_numbers)
    sizes: Indices = attrs.field(converter=_whole_numbers)
    n_regular: int = attrs.field(converter=int)
    regular: Indices = attrs.field(converter=_whole_numbers, kw_only=True, repr=False)

    @regular.default
    def _the_first(self) -> Indices:
        return np.arange(min(self.n_regular, len(self.sizes)))

    @classmethod
    def from_order(cls, order: ArrayLike, subdomain_size: int | None = None) -> Partition:
        """Cut an order of the cells into equal runs. The cells left at the end are the remainder.

        The cuts take no account of where the cells lie. A run that straddles a jump in the order is
        as wide as the jump, and can fail `check_convergence`. `Decomposition` shows how to avoid
        that.

        Args:
            order: The indices of the N cells, in the order in which they are rounded. To sort the
                cells by a key, pass ``np.argsort(key, kind="stable")``.
            subdomain_size: The number of cells in each run; by default ⌊√N⌋.
        """
        count = len(_whole_numbers(order))
        size = max(math.isqrt(count), 1) if subdomain_size is None else subdomain_size
        regular, rest = divmod(count, as_count(size, "subdomain_size", least=1))
        sizes = [int(size)] * regular
        return cls(order, [*sizes, rest] if rest else sizes, regular)

    @classmethod
    def from_subdomains(
        cls, regular: Sequence[ArrayLike], remainder: Sequence[ArrayLike] = ()
    ) -> Partition:
        """Build a partition from lists of cells. They are rounded in the order given.

        Args:
            regular: One array of cell indices for each regular subdomain, all of the same length.
            remainder: Arrays of the other cells' indices, of any length but 0. They come last.

        Examples:
            >>> import oedsur as od
            >>> od.Partition.from_subdomains([[0, 1], [3, 4]], remainder=[[2]]).order.tolist()
            [0, 1, 3, 4, 2]
        """
        parts = [_whole_numbers(part) for part in [*regular, *remainder]]
        order = np.concatenate([np.zeros(0, dtype=np.intp), *parts])
        return cls(order, [len(part) for part in parts], len(regular))

    @cached_property
    def subdomains(self) -> list[Indices]:
        """The indices of the cells in each subdomain, in the order of rounding."""
        return np.split(self.order, np.cumsum(self.sizes)[:-1])

    @property
    def subdomain_size(self) -> int:
        """The number of cells in a regular subdomain, r(n) in the paper; 0 if there is none."""
        return int(self.sizes[self.regular[0]]) if self.n_regular else 0

    @cached_property
    def _is_regular(self) -> Mask:
        """Whether each cell of `order` lies in a regular subdomain."""
        return np.repeat(np.isin(np.arange(len(self.sizes)), self.regular), self.sizes)

    def fault(self, count: int) -> str | None:
        """Say why this is not a valid partition, or return None if it is valid.

        Args:
            count: The number of cells in the domain.

        Examples:
            >>> import oedsur as od
            >>> od.Partition.from_order([0, 1, 1]).fault(3)
            'each cell must appear once, but cell 1 is repeated'
        """
        if self.order.size and not 0 <= self.order.min() <= self.order.max() < count:
            return f"each cell must appear once, but its order names cells beyond 0 to {count - 1}"
        visits = np.bincount(self.order, minlength=count)
        if (visits > 1).any():
            return f"each cell must appear once, but cell {visits.argmax()} is repeated"
        if (visits == 0).any():
            return f"each cell must appear once, but cell {visits.argmin()} is dropped (missing)"
        if self.sizes.sum() != count or (self.sizes < 1).any():
            return "the subdomains must hold all cells, and none may be empty"
        marked = np.intersect1d(self.regular, np.arange(len(self.sizes)))
        if not self.n_regular == len(marked) == len(self.regular):
            return f"it counts {self.n_regular} regular subdomains among {len(self.sizes)}"
        if len(sizes := np.unique(self.sizes[self.regular])) > 1:
            return (
                f"the regular subdomains must be of equal size, but hold {sizes.tolist()} cells. "
                "Trim them to one size, and give the cells left over to Partition.from_subdomains "
                "as remainder="
            )
        return None

    def diameter(self, domain: Domain) -> float:
        """The largest diameter of a regular subdomain, in the units of the coordinates.

        It is measured in the domain's own distance, such as that along the edges of a `Mesh`. On a
        grid it is measured between the cells' outer corners, and otherwise between points.

        Args:
            domain: The domain that was partitioned.
        """
        if has_own_distance(domain):
            widest = 0.0
            for part in self.regular:
                widest = _own_diameter(domain, self.subdomains[part], widest)
            return widest
        lattice, points = true_lattice(domain), np.asarray(domain.points, dtype=np.float64)
        step = np.zeros(points.shape[1]) if lattice is None else lattice.step
        cells = points[self.order[self._is_regular]]
        if not cells.size:
            return 0.0
        parts = cells.reshape(self.n_regular, self.subdomain_size, -1)
        at_most = np.linalg.norm(np.ptp(parts, axis=1) + step, axis=1)
        widest = 0.0
        for part in np.argsort(-at_most):
            if at_most[part] <= widest * (1 + 1e-12):
                break
            widest = max(widest, _diameter(parts[part], step))
        return widest

    def remainder(self, domain: Domain) -> float:
        """The volume that lies outside the regular subdomains.

        For a `Region`, this includes the part of its area that no cell covers.

        Args:
            domain: The domain that was partitioned.
        """
        rest = self.order[~self._is_regular]
        return float(np.asarray(domain.volumes)[rest].sum()) + domain.uncovered

    def error_bound(self, domain: Domain, *, lipschitz: float, maximum: float) -> float:
        """Bound how much sum-up rounding along this partition can change a weighted integral.

        Take any weights wᵢ, their rounding zᵢ, and a function f at the cells' points xᵢ. Theorem 1
        of Yu and Anitescu (2019) states that

            |Σᵢ f(xᵢ) (wᵢ - zᵢ) Δx| ≤ (M / r + 2 L ρ) V + 2 M R

        Δx is the volume of a cell, M the `maximum`, L the `lipschitz` constant, r the
        `subdomain_size`, ρ the `diameter`, V the total volume of the regular subdomains, and R the
        volume of the `remainder`. This method returns the right-hand side.

        The cells of a mesh differ in volume. Then Δx is each cell's own, and M V / r becomes
        M (k Δ + U). There are k regular subdomains, Δ is the largest volume of a cell, and U sums
        how far the volume of each of their cells is from the mean in its subdomain. The bound holds
        whether `sum_up` was given the volumes or not.

        Args:
            domain: The domain that was partitioned.
            lipschitz: A number L with |f(x) - f(y)| ≤ L d(x, y) for all x and y, where d is the
                domain's distance.
            maximum: A number M with |f(x)| ≤ M for all x.

        Examples:
            On the unit interval with 100 cells, r = 10, ρ = 0.1, V = 1 and R = 0.

            >>> import oedsur as od
            >>> line = od.Box(100)
            >>> partition = od.RowWise().partition(line)
            >>> round(partition.error_bound(line, lipschitz=1, maximum=1), 6)
            0.3
        """
        volumes = np.asarray(domain.volumes)
        inside = volumes[self.order[self._is_regular]].reshape(-1, max(self.subdomain_size, 1))
        uneven = np.abs(inside - inside.mean(axis=1, keepdims=True)).sum()
        steps = self.n_regular * volumes.max() + uneven + 2 * self.remainder(domain)
        return float(maximum * steps + 2 * lipschitz * self.diameter(domain) * inside.sum())


def _diameter(centres: Array, step: Array) -> float:
    signs = itertools.product((-1, 1), repeat=len(step)) if step.any() else [(0,) * len(step)]
    squared = max(
        squared_distances(centres[part] + np.multiply(sign, step), centres).max()
        for sign in signs
        for part in blocks(len(centres), len(centres))
    )
    return math.sqrt(squared)


def _own_diameter(domain: Domain, cells: Indices, at_least: float) -> float:
    """The largest distance between two of the cells, or `at_least` if that is larger.

    If no cell is farther than e from the cell c, then none is farther than e + d(c, x) from x, and
    some cell is at least e - d(c, x) and d(c, x) away. Measuring in turn from the most remote and
    the most central cell so settles the diameter with few cells.
    """
    upper, lower = np.full(len(cells), math.inf), np.zeros(len(cells))
    is_open, widest = np.ones(len(cells), dtype=bool), at_least
    for turn in itertools.count():
        if not len(left := np.flatnonzero(is_open)):
            break
        pick = left[lower[left].argmin() if turn % 2 else upper[left].argmax()]
        apart = np.asarray(domain.distances_from(cells[[pick]], 2 * widest))[0, cells]
        if np.isinf(apart).any():
            apart = np.asarray(domain.distances_from(cells[[pick]], math.inf))[0, cells]
        if math.isinf(widest := max(widest, reach := float(apart.max()))):
            break
        upper = np.minimum(upper, reach + apart)
        lower = np.maximum(lower, np.maximum(apart, reach - apart))
        is_open &= upper > widest
        is_open[pick] = False
    return widest


def lattice_of(domain: Domain, name: str) -> Lattice:
    """The domain's grid. If it has none, raise an error that names the decomposition."""
    if domain.lattice is None:
        raise InputError(
            f"{name} needs a box or a gridded region (Box, Region, or a raster), but these are "
            "scattered points. Use the Hilbert decomposition, or Bisection on a mesh or a graph."
        )
    return domain.lattice


def tiled(lattice: Lattice, grouped: Sequence[bool], *, in_line: bool = False) -> Partition:
    """Cut a grid into rectangular tiles.

    A `grouped` axis of n cells is split into ⌊√n⌋ groups of ⌊√n⌋ cells, and one group of the cells
    left over. Any other axis is split into single cells. The tiles, and the cells within a tile,
    are ordered with the first axis running fastest. Tiles of leftover cells, and tiles that a
    region's edge cuts, are the remainder. They come last, or keep their places if `in_line`.
    """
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
    order = np.lexsort([key] if lattice.cells is None else [lattice.cells, key])
    return Partition(order, sizes, len(regular), regular=regular)
