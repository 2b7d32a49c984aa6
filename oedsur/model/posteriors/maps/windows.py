"""Cut a map into windows, and find the sensors that matter to each."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from oedsur.support.arrays import Array, Indices, Mask, blocks

_DEEPEST = 60
_FINEST_LEVEL = 20


@attrs.frozen(eq=False)
class Window:
    """Some points, and the `low` and `high` corners of the box around them."""

    members: Indices
    low: Array
    high: Array

    @classmethod
    def around(cls, points: Array, members: Indices) -> Window:
        return cls(members, *corners(points[members]))


def corners(points: Array) -> tuple[Array, Array]:
    """The least and the largest of each coordinate."""
    # Reducing each column alone is ten times faster than along the long axis.
    return np.array([x.min() for x in points.T]), np.array([x.max() for x in points.T])


def cut(
    points: Array, marks: Array, most: int, rng: np.random.Generator | None = None
) -> list[Window]:
    """Share the points out among boxes that each hold about `most` of the `marks`, or fewer. With
    `rng`, the borders fall elsewhere each time."""
    low, high = corners(points)
    inside = marks[((marks >= low) & (marks <= high)).all(axis=1)]
    axes, found = np.ascontiguousarray(points.T), []
    stack = [(np.arange(len(points)), inside, low, high, 0)]
    while stack:
        members, held, low, high, depth = stack.pop()
        if len(held) <= most or len(members) <= 1 or depth == _DEEPEST:
            found += [Window.around(points, members)] if len(members) else []
            continue
        axis, parts = int(np.argmax(high - low)), math.ceil(len(held) / (0.85 * most))
        share = parts // 2 / parts + (0.0 if rng is None else rng.uniform(-0.5, 0.5) / parts**0.5)
        inner_high, inner_low = high.copy(), low.copy()
        border = inner_high[axis] = inner_low[axis] = low[axis] + share * (high[axis] - low[axis])
        below, marks_below = axes[axis].take(members) < border, held[:, axis] < border
        stack.append((members[~below], held[~marks_below], inner_low, high, depth + 1))
        stack.append((members[below], held[marks_below], low, inner_high, depth + 1))
    return found


def distances(points: Array, low: Array, high: Array) -> Array:
    """From each point to a box; 0 within it."""
    beyond = np.maximum(np.maximum(low - points, points - high), 0.0)
    return np.asarray(np.sqrt(np.einsum("...i,...i", beyond, beyond)))


def cell_numbers(points: Array, low: Array, side: float) -> Indices:
    """One number for each cube of this side that holds points."""
    numbers = np.zeros(len(points), dtype=np.int64)
    for along, start in zip(points.T, low, strict=True):
        steps = ((along - start) / side).astype(np.int64)
        numbers = numbers * (steps.max(initial=0) + 1) + steps
    return numbers


class Halo:
    """Orders the sensors by how much they matter to a window.

    Near sensors screen far ones. But a dense cluster, such as a flight line, must not crowd out all
    else. So the sensors are thinned to ever coarser grids, and one that stands for a wider cell
    counts as nearer.
    """

    def __init__(self, sensors: Array) -> None:
        from scipy.spatial import KDTree

        self._sensors = sensors
        self._levels = [
            (members, KDTree(sensors[members]), 2 ** (level / 2))
            for level, members in enumerate(_coarse_to_fine(sensors))
            if len(members)
        ]

    def of(self, windows: Sequence[Window], count: int) -> Iterator[Indices]:
        """For each window, so many sensors: those within it first, and then the others."""
        for part in blocks(len(windows), count * len(self._levels), 1 << 19):
            low = np.array([window.low for window in windows[part]])[:, None]
            high = np.array([window.high for window in windows[part]])[:, None]
            found: list[Indices] = [np.zeros((len(low), 0), dtype=np.intp)]
            keys: list[Array] = [np.zeros((len(low), 0))]
            for members, tree, factor in self._levels:
                ranks = np.arange(min(count, len(members))) + 1
                found.append(members[tree.query((low + high)[:, 0] / 2, ranks)[1]])
                keys.append(factor * distances(self._sensors[found[-1]], low, high))
            order = np.argsort(np.hstack(keys), axis=1, kind="stable")[:, :count]
            yield from np.take_along_axis(np.hstack(found), order, axis=1)


def _coarse_to_fine(points: Array) -> Iterator[Indices]:
    """At each level, one point of each cell that has none yet. The cells halve in each."""
    if not len(points):
        return
    (low, high), taken = corners(points), np.zeros(len(points), dtype=bool)
    for level in range(_FINEST_LEVEL):
        cells = cell_numbers(points, low, 1.001 * ((high - low).max() or 1.0) / 2**level)
        yield (new := _firsts(cells, taken))
        taken[new] = True
        if taken.all():
            return
    yield np.flatnonzero(~taken)


def _firsts(cells: Indices, taken: Mask) -> Indices:
    open_ = np.flatnonzero(~np.isin(cells, cells[taken]))
    return open_[np.unique(cells[open_], return_index=True)[1]]
