"""What a split of the target proves, however it was found.

With ``K₀ = K - P``, the modes' part ``KY`` is split into ``K₀YA``, the tents' part, and a rest that
is priced with the tail. Each tent is charged to every sensor in it.
"""

from __future__ import annotations

from functools import cached_property, partial

import attrs
import numpy as np

from oedsur.numerics import linalg
from oedsur.strategies.bounds.lattice.portions import handfuls, in_threads
from oedsur.strategies.bounds.lattice.target import ModalTarget, Tick
from oedsur.strategies.bounds.lattice.tents import Tents
from oedsur.support.arrays import Array


@attrs.frozen(eq=False, slots=False)
class SplitPrices:
    """`noise` is the least variance of a sensor's in each cell, and infinite where none may go."""

    target: ModalTarget
    tents: Tents
    noise: Array

    @cached_property
    def _open(self) -> Array:
        return np.asarray(1.0 * np.isfinite(self.noise))

    @cached_property
    def _shares(self) -> list[Array]:
        return [1 / held.clip(1) for held in self.tents.held(self._open)]

    def _means(self, maps: Array) -> list[Array]:
        return [a * b for a, b in zip(self.tents.sums(maps), self._shares, strict=True)]

    @cached_property
    def effective_noise(self) -> Array:
        """A map that is smooth across a tent is priced as if the tents were noise."""
        return np.asarray(self.noise + self.tents.built(self._means(self._open[None]))[0])

    @cached_property
    def for_tail(self) -> Array:
        return np.asarray(self.target.tail / (self.noise + self.tents.strengths[0].ravel()))

    def split(self, leading: Array, tick: Tick) -> tuple[Array, Array]:
        """The squared singular values that ``K₀YA`` stands for, and each cell's price. `leading`
        is ``Aᵀ`` on the first modes, and on the others it is the identity."""
        target, tents, size = self.target, self.tents, len(self.noise)
        mix = np.eye(len(target.modes))
        mix[: len(leading), : len(leading)] = leading
        mixed, taken = target.modes.combined(mix), np.empty_like(mix)
        left = np.eye(len(leading), len(mix)) - mix[: len(leading)]
        squares = [np.zeros(each.shape) for each in (self.noise, *tents.strengths)]
        unmatched = target.covariances(left)
        for part in handfuls(len(mix), size):
            maps = tents.times(mixed.maps(part))
            taken[part] = target.modes.inner(maps)
            for row, more in zip(maps, unmatched, strict=False):
                row += more
            for found in in_threads(partial(self._squares, maps), *maps.shape):
                for total, each in zip(squares, found, strict=True):
                    total += each
            tick(len(maps))
        spectrum = linalg.eigenvalues(linalg.dot(mix * target.variances - taken, mix.T))
        prices = squares[0] / self.noise + tents.at_cells(squares[1:])
        return spectrum.clip(0), prices + self.for_tail

    def _squares(self, maps: Array, part: slice) -> list[Array]:
        """Of some maps: what the tents leave at each cell, and then the heights of each size."""
        heights = self._means(maps[part] / self.effective_noise)
        rest = maps[part] - self.tents.built(heights)
        return [np.einsum("i...,i...->...", each, each) for each in (rest, *heights)]
