"""An order of cells, cut into subdomains, and the quantities of the paper's Theorem 1.

With regular subdomains of r cells and a diameter of at most ρ, sum-up rounding changes the weighted
integral of a function f with Lipschitz constant L by at most

    (max|f| / r + 2 L ρ) · regular volume + 2 max|f| · remainder

`tiled` cuts a grid into rectangular subdomains, as both of the paper's algorithms do.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.model.domains.base import Domain, Lattice, true_lattice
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
    """Cells in the order of rounding, cut into consecutive subdomains.

    Attributes:
        order: Each cell's position in the domain, in the order of rounding.
        sizes: The number of cells in each subdomain.
        n_regular: k(n), how many subdomains are regular: all of one size. The rest are the
            remainder.
        regular: Which subdomains those are; by default the first.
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
        """Consecutive runs of `subdomain_size` cells, by default ⌊√N⌋, with the remainder last."""
        count = len(_whole_numbers(order))
        size = max(math.isqrt(count), 1) if subdomain_size is None else subdomain_size
        regular, rest = divmod(count, as_count(size, "subdomain_size", least=1))
        sizes = [int(size)] * regular
        return cls(order, [*sizes, rest] if rest else sizes, regular)

    @classmethod
    def from_subdomains(
        cls, regular: Sequence[ArrayLike], remainder: Sequence[ArrayLike] = ()
    ) -> Partition:
        """From the cells of each regular subdomain, and of each that belongs to the remainder."""
        parts = [_whole_numbers(part) for part in [*regular, *remainder]]
        order = np.concatenate([np.zeros(0, dtype=np.intp), *parts])
        return cls(order, [len(part) for part in parts], len(regular))

    @cached_property
    def subdomains(self) -> list[Indices]:
        """The cells of each subdomain, in the order of rounding."""
        return np.split(self.order, np.cumsum(self.sizes)[:-1])

    @property
    def subdomain_size(self) -> int:
        """r(n), the number of cells in a regular subdomain; 0 if there is none."""
        return int(self.sizes[self.regular[0]]) if self.n_regular else 0

    @cached_property
    def _is_regular(self) -> Mask:
        """Whether each cell of `order` lies in a regular subdomain."""
        return np.repeat(np.isin(np.arange(len(self.sizes)), self.regular), self.sizes)

    def fault(self, count: int) -> str | None:
        """How this fails Definition 1 for a domain of `count` cells, or None."""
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
            return f"the regular subdomains must be of equal size, but hold {sizes.tolist()} cells"
        return None

    def diameter(self, domain: Domain) -> float:
        """The largest diameter of a regular subdomain: of its cells on a grid, else of its
        points."""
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
        """The volume outside the regular subdomains, a region's uncovered part included."""
        rest = self.order[~self._is_regular]
        return float(np.asarray(domain.volumes)[rest].sum()) + domain.uncovered

    def error_bound(self, domain: Domain, *, lipschitz: float, maximum: float) -> float:
        """Theorem 1's bound on ``|Σ f(x_i) (w_i - rounded_i) Δx|`` for cells of equal volume Δx.

        It holds for any weights, and any f with this Lipschitz constant and ``|f| <= maximum``.
        """
        volumes = np.asarray(domain.volumes)
        if np.ptp(volumes) > 1e-9 * volumes.max():
            raise InputError("Theorem 1 needs cells of equal volume, and these differ.")
        main = float(volumes[0]) * self.n_regular * self.subdomain_size
        inside = maximum / max(self.subdomain_size, 1) + 2 * lipschitz * self.diameter(domain)
        return main * inside + 2 * maximum * self.remainder(domain)


def _diameter(centres: Array, step: Array) -> float:
    signs = itertools.product((-1, 1), repeat=len(step)) if step.any() else [(0,) * len(step)]
    squared = max(
        squared_distances(centres[part] + np.multiply(sign, step), centres).max()
        for sign in signs
        for part in blocks(len(centres), len(centres))
    )
    return math.sqrt(squared)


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
    order = np.lexsort([key] if lattice.cells is None else [lattice.cells, key])
    return Partition(order, sizes, len(regular), regular=regular)
