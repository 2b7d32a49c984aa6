"""A starting design in the pattern that is best on a uniform map, fitted to any outline.

The pattern is equal steps on a line, hexagonal in a plane, and body-centred cubic in space. Each
consists of layers, with each layer shifted relative to the one before. With the step h within a
layer, n sensors in d dimensions fill the volume

    V = n r h^d,    where the layers are r h apart, and r = 1, √3 / 2, 1 / 2 for d = 1, 2, 3 or more

The targets are cut into such layers. Each layer gets a whole number of sensors, and a proportional
number of targets. So any number of sensors covers the map without leaving a hole.
"""

from __future__ import annotations

import numpy as np

from oedsur.solve.maps.coarse import CoarseMap
from oedsur.support.arrays import Array, Indices, largest


def lattice_points(coarse: CoarseMap, count: int) -> Array:
    """`count` points that are spread evenly over the targets, ignoring the targets' weights."""
    dimension, points = coarse.dimension, coarse.targets.points @ coarse.stretch
    volume = float(np.sum(coarse.cells.sides**dimension))
    ratio = {1: 1.0, 2: 3**0.5 / 2}.get(dimension, 0.5)
    steps = np.full(dimension, (volume / count / ratio) ** (1 / dimension))
    steps[-1] *= ratio
    return _layered(points, count, steps, (volume / len(points)) ** (1 / dimension), None)


def _layered(points: Array, count: int, steps: Array, cell: float, shift: float | None) -> Array:
    """Cut the points into layers along the last axis, and place each layer's sensors recursively.

    The outermost call has no `shift`. It shifts its layers by a quarter of a step along all other
    axes, to alternate sides.
    """
    along = points[:, -1]
    if len(steps) == 1:
        shares = (np.arange(count) + 0.5 + (shift or 0.0)) / count
        return np.asarray(np.sort(along)[(shares * len(along)).astype(np.intp), None])
    # A row of cells may lie on the border between two layers. This jitter, by multiples of the
    # golden ratio, divides it between them evenly along its whole length.
    along = along + cell * (np.arange(len(along)) * (5**0.5 - 1) / 2 % 1 - 0.5)
    order, counts = np.argsort(along), _counts(along, count, float(steps[-1]))
    ends = np.append(0, np.cumsum(counts)) * len(along) // count
    found = []
    for layer in np.flatnonzero(counts):
        held = points[np.sort(order[ends[layer] : max(ends[layer + 1], ends[layer] + 1)])]
        side = (layer % 2 - 0.5) / 2 if shift is None else shift
        within = _layered(held[:, :-1], counts[layer], steps[:-1], cell, side)
        level = held[:, -1].mean() + (shift or 0.0) * steps[-1]
        found.append(np.column_stack([within, np.full(len(within), level)]))
    return np.vstack(found)


def _counts(along: Array, count: int, step: float) -> Indices:
    """The number of sensors in each layer."""
    layers = int(np.clip(round(np.ptp(along) / step), 1, count))
    shares = np.histogram(along, layers)[0] * count / len(along)
    counts = shares.astype(np.intp)
    # Adjacent layers interlock if their counts are equal. So the layers that get an extra sensor
    # are kept next to each other.
    counts[largest(shares - counts - np.linspace(0, 2, layers), count - int(counts.sum()))] += 1
    return np.asarray(counts)
