"""An example of a domain that has its own neighbours, and a name."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array

import oedsur as od

_INTEGER = attrs.validators.instance_of(int)
_SIZE = [attrs.validators.gt(0.0), attrs.validators.lt(np.inf)]


@attrs.frozen(slots=False)
class Tube(od.Domain):
    """The wall of a straight pipe, in rectangular cells. Distances run along the wall.

    Each cell's neighbours are the next ones around the pipe and along it.

    Args:
        around: The number of cells around the pipe.
        along: The number of cells along it.
        radius: The pipe's radius.
        length: Its length.
    """

    around: int = attrs.field(default=12, validator=[_INTEGER, attrs.validators.ge(3)])
    along: int = attrs.field(default=24, validator=[_INTEGER, attrs.validators.ge(1)])
    radius: float = attrs.field(default=0.08, converter=float, validator=_SIZE)
    length: float = attrs.field(default=1.0, converter=float, validator=_SIZE)

    @property
    def _sides(self) -> tuple[float, float]:
        """The size of a cell around the pipe, and along it."""
        return 2 * np.pi * self.radius / self.around, self.length / self.along

    @property
    def points(self) -> NDArray[np.float64]:
        ring, step = np.divmod(np.arange(self.along * self.around), self.around)
        angle = 2 * np.pi * step / self.around
        across = self.radius * np.array([np.cos(angle), np.sin(angle)])
        return np.column_stack([(ring + 0.5) * self._sides[1], *across])

    @property
    def volumes(self) -> NDArray[np.float64]:
        return np.full(self.along * self.around, np.prod(self._sides))

    def neighbour_distances(self) -> Any:
        return self._neighbours

    @cached_property
    def _neighbours(self) -> Any:
        cells = np.arange(self.along * self.around).reshape(self.along, self.around)
        first = np.append(cells, cells[:-1])
        second = np.append(np.roll(cells, 1, axis=1), cells[1:])
        lengths = np.repeat(self._sides, [cells.size, cells.size - self.around])
        links = coo_array((lengths, (first, second)), shape=(cells.size, cells.size))
        return (links + links.T).tocsr()
