"""The smoothest directions of a target on a lattice: cosines, made orthonormal on its cells."""

from __future__ import annotations

import itertools

import attrs
import numpy as np

from oedsur.numerics import linalg
from oedsur.strategies.bounds.torus.embedding import lengths
from oedsur.strategies.bounds.torus.layout import Layout
from oedsur.support.arrays import Array, Indices, blocks

#: Under a mask, the cosines are picked from up to this multiple of their number.
_SPARE = 2.5
#: A cosine is left out if the others leave less than this share of the most that any has.
_LEAST = 1e-6


@attrs.frozen(eq=False)
class Modes:
    """The maps ``Y = DΨM``, for the targets' `weights` D, cosines Ψ and a `mix` M, such that the
    directions ``D^½ΨM`` are orthonormal.

    Attributes:
        waves: The cosines along each axis, one a column.
        picked: The numbers of Ψ among all products of those.
    """

    weights: Array
    waves: list[Array]
    picked: Indices
    mix: Array

    @classmethod
    def of(cls, layout: Layout, pitch: Array, count: int) -> Modes:
        """Up to `count`. A step along each axis is a `pitch` long, in units of the length."""
        weights, cells = layout.weights, layout.cells
        frequencies = lengths([np.arange(side) / side for side in cells], np.diag(1 / pitch))
        wanted = int(count * min(len(weights) / np.count_nonzero(weights), _SPARE))
        lowest = np.unravel_index(np.argsort(frequencies, None, "stable")[:wanted], cells)
        counts = [int(along.max()) + 1 for along in lowest]
        # With these sizes, the pivots take the smoothest first.
        sizes = np.arange(1.0, len(lowest[0]) + 1) ** -0.5
        gram = _gram(weights.reshape(cells), lowest) * np.outer(sizes, sizes)
        root, kept = linalg.pivoted_root(gram, _LEAST * gram.diagonal().max(), count)
        waves, picked = list(map(_waves, cells, counts)), np.ravel_multi_index(lowest, counts)
        return cls(weights, waves, picked[kept], linalg.invert_lower(root[kept]) * sizes[kept])

    def __len__(self) -> int:
        return len(self.mix)

    def combined(self, rows: Array) -> Modes:
        """A combination of them for each row."""
        return attrs.evolve(self, mix=linalg.dot(rows, self.mix))

    def maps(self, which: slice) -> Array:
        return self._cosines(self.mix[which])

    def inner(self, maps: Array) -> Array:
        """Each map's products with them."""
        return linalg.dot(self._on_cosines(maps), self.mix.T)

    def _cosines(self, coefficients: Array) -> Array:
        found: Array = np.zeros((len(coefficients), *(wave.shape[1] for wave in self.waves)))
        found.reshape(len(found), -1)[:, self.picked] = coefficients
        for axis, wave in enumerate(self.waves, 1):
            found = _along(found, axis, wave.T)
        maps = found.reshape(len(found), -1)
        return np.multiply(maps, self.weights, out=maps)

    def _on_cosines(self, maps: Array) -> Array:
        found: Array = (maps * self.weights).reshape(-1, *map(len, self.waves))
        for axis in range(len(self.waves), 0, -1):
            found = _along(found, axis, self.waves[axis - 1])
        return np.asarray(found.reshape(len(found), -1)[:, self.picked])


def _waves(side: int, count: int) -> Array:
    return np.cos(np.pi / side * np.outer(np.arange(side) + 0.5, np.arange(count)))


def _gram(weights: Array, numbers: tuple[Indices, ...]) -> Array:
    """``ΨᵀDΨ``. Two cosines multiply to the mean of those of their sum and their difference."""
    moments = weights
    for axis, along in enumerate(numbers):
        moments = _along(moments, axis, _waves(weights.shape[axis], 2 * along.max() + 1) / 2)
    gram = np.zeros((len(numbers[0]),) * 2)
    for part in blocks(len(gram), len(gram), 1 << 18):
        pairs = [(each[part, None] + each, abs(each[part, None] - each)) for each in numbers]
        gram[part] = sum(moments[at] for at in itertools.product(*pairs))
    return gram


def _along(boxes: Array, axis: int, matrix: Array) -> Array:
    """A product along one axis. Along any but the last, it takes a copy."""
    boxes = np.moveaxis(boxes, axis, -1)
    found = linalg.dot(boxes.reshape(-1, len(matrix)), matrix)
    return np.moveaxis(found.reshape(*boxes.shape[:-1], -1), -1, axis)
