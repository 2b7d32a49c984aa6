"""A rectangular grid of equal cells."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.model.domains.base import Domain, DomainLike, Lattice, as_domain
from oedsur.support import memory
from oedsur.support.arrays import Array, as_floats
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.support.scalars import as_count, as_length, as_number


def _as_shape(shape: int | Iterable[int]) -> tuple[int, ...]:
    counts = tuple(shape) if np.iterable(shape) else (shape,)
    if not counts:
        raise InputError("A Box needs at least one axis, as in shape=(40, 40).")
    return tuple(as_count(count, "Each entry of a Box's shape", least=1) for count in counts)


def _as_bounds(bounds: ArrayLike | None) -> tuple[tuple[float, ...], ...]:
    if bounds is None:
        return ()
    return tuple(map(tuple, np.atleast_2d(as_floats(bounds, "A Box's bounds")).tolist()))


@attrs.frozen(slots=False)
class Box(Domain):
    """A rectangular grid of equal cells, in any number of dimensions.

    The points are the cells' centres. Along an axis with n cells between the edges low and high,
    centre i lies at

        low + (i + 1/2) (high - low) / n,    for i = 0, ..., n - 1

    Cells are numbered with the first axis running fastest. In two dimensions, cell (i, j) has the
    index i + shape[0] · j. A box has no coordinate system of its own.

    Args:
        shape: The number of cells along each axis, such as (30, 20). One number gives a line.
        bounds: The outer edges, as one (low, high) pair per axis, in the units of the coordinates.
            By default every axis runs from 0 to 1.

    Examples:
        >>> import oedsur as od
        >>> box = od.Box((3, 2), bounds=[(0, 300), (0, 100)])
        >>> box.points.tolist()
        [[50.0, 25.0], [150.0, 25.0], [250.0, 25.0], [50.0, 75.0], [150.0, 75.0], [250.0, 75.0]]
        >>> print(len(box), box.volumes[0])
        6 5000.0
    """

    shape: tuple[int, ...] = attrs.field(converter=_as_shape)
    bounds: tuple[tuple[float, ...], ...] = attrs.field(default=None, converter=_as_bounds)

    def __attrs_post_init__(self) -> None:
        if not self.bounds:
            object.__setattr__(self, "bounds", ((0.0, 1.0),) * len(self.shape))
        if np.shape(self.bounds) != (len(self.shape), 2):
            raise InputError(
                f"A Box of shape {self.shape} needs {len(self.shape)} (low, high) pairs as "
                f"bounds, but got {self.bounds}."
            )
        if any(low >= high for low, high in self.bounds):
            raise InputError(f"A Box's bounds must each have low < high, but are {self.bounds}.")
        memory.require(len(self) * (8.0 + 3 * len(self.shape)), len(self), "grid cells")

    @classmethod
    def around(cls, sites: DomainLike, cell: float | str, *, pad: float | str = 0.0) -> Box:
        """Make a two-dimensional grid of square cells that covers some sites, centred on them.

        Use it for a layer of sources under a survey. Sites in longitude and latitude are projected
        first, and the box is in the metres of that projection.

        Args:
            sites: The sites to cover: a domain, an array or a table. A third coordinate is ignored.
            cell: The side of a cell, in the units of the coordinates, or a text such as "8km".
            pad: A margin to add on every side, in the same units. It is rounded up to whole cells,
                so the cells of the box without a margin are among those of the padded box.

        Examples:
            >>> import oedsur as od
            >>> od.Box.around([[0, 0], [300, 200]], cell=100, pad=50)
            Box(shape=(5, 4), bounds=((-100.0, 400.0), (-100.0, 300.0)))
        """
        domain = as_domain(sites)
        if getattr(domain.crs, "is_geocentric", False):
            raise InputError(
                "The sites lie too far apart for a flat map, so no flat layer covers them. Give "
                f"{option('sources', ...)} in longitude and latitude, or plan a smaller region."
            )
        points = domain.points[:, :2]
        step = as_number(as_length(cell, "cell"), "cell", above=0)
        if (margin := as_length(pad, "pad")) < 0:
            raise InputError(f"pad must not be negative, but is {margin:g}.")
        covering = np.maximum(np.ceil(np.ptp(points, axis=0) / step), 1)
        counts = covering + 2 * math.ceil(margin / step)
        middle, half = (points.min(axis=0) + points.max(axis=0)) / 2, counts * step / 2
        return cls(tuple(counts.tolist()), np.column_stack([middle - half, middle + half]))

    @cached_property
    def lattice(self) -> Lattice:
        low, high = np.array(self.bounds).T
        return Lattice(self.shape, low, (high - low) / self.shape)

    @cached_property
    def points(self) -> Array:
        return self.lattice.centres()

    @property
    def volumes(self) -> Array:
        return np.broadcast_to(self.lattice.step.prod(), (len(self),))

    def __len__(self) -> int:
        return math.prod(self.shape)
