"""An even start: the arrangement that is best on a uniform map, fitted to any outline.

That is even steps on a line, hexagons in a plane, and body-centred cubes in space. All are layers,
each shifted against the last. With a step h within a layer, n sensors fill a volume

    V = n r h^d,    where the layers are r h apart, and r = 1, √3 / 2 and 1 / 2 for d = 1, 2 and 3

The targets are cut into such layers. Each gets a whole number of sensors, and as many targets as
that is worth, so that any count fits without a gap.
"""

from __future__ import annotations

import numpy as np

from oedsur.solve.maps.coarse import CoarseMap
from oedsur.support.arrays import Array, Indices, largest


def lattice_points(coarse: CoarseMap, count: int) -> Array:
    """So many points, spread evenly over the targets whatever their weights."""
    dimension, points = coarse.dimension, coarse.targets.points @ coarse.stretch
    volume = float(np.sum(coarse.cells.sides**dimension))
    ratio = {1: 1.0, 2: 3**0.5 / 2, 3: 0.5}[dimension]
    steps = np.full(dimension, (volume / count / ratio) ** (1 / dimension))
    steps[-1] *= ratio
    return _layered(points, count, steps, (volume / len(points)) ** (1 / dimension), None)


def _layered(points: Array, count: int, steps: Array, cell: float, shift: float | None) -> Array:
    """Layers along the last axis. Within the outermost, all else is shifted by a share of a step,
    to either side in turn."""
    along = points[:, -1]
    if len(steps) == 1:
        shares = (np.arange(count) + 0.5 + (shift or 0.0)) / count
        return np.asarray(np.sort(along)[(shares * len(along)).astype(np.intp), None])
    # Steps of the golden ratio share out a row of cells on the border of two layers, along its
    # whole length.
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
    """The sensors of each layer."""
    layers = int(np.clip(round(np.ptp(along) / step), 1, count))
    shares = np.histogram(along, layers)[0] * count / len(along)
    counts = shares.astype(np.intp)
    # Layers of equal count interlock, so those with one more are kept together.
    counts[largest(shares - counts - np.linspace(0, 2, layers), count - int(counts.sum()))] += 1
    return np.asarray(counts)
