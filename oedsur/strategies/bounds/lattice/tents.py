"""Patches of a few widths around every cell, applied by a chain of short filters."""

from __future__ import annotations

import functools
import itertools
import math

import attrs
import numpy as np

from oedsur.numerics import linalg
from oedsur.strategies.bounds.lattice.portions import stacked
from oedsur.strategies.bounds.lattice.products import Conditioned
from oedsur.strategies.bounds.torus.embedding import Embedding
from oedsur.strategies.bounds.torus.gain import Spectra, best_split
from oedsur.support.arrays import Array, Indices

#: The widest tent has at most this share of the area for each sensor.
_WIDEST = 0.8
#: The torus on which they are sized has at most this multiple of the least number of cells.
_PADDING = 8


@attrs.frozen(eq=False)
class Tents:
    """``P = Σ strength φφᵀ``. Along each axis, φ falls straight to 0 at `halves` cells from its
    centre. The first size is a single cell, and each next one is twice as wide along some axes.

    Attributes:
        halves: One row a size.
        strengths: For each size, at every centre from which it reaches the lattice.
    """

    cells: tuple[int, ...]
    halves: Indices
    strengths: list[Array]

    @classmethod
    def under(cls, field: Conditioned, density: float, noise: float) -> Tents:
        """As strong as suits sensors of this density and noise, such that ``P ⪯ K``."""
        layout = field.layout
        places = (field.stations - layout.low) / layout.step
        cells, corners = np.array(layout.cells), _corners(places)
        spanned = np.vstack([0 * cells, cells - 1, *(at for at, _ in corners)])
        extent = tuple((np.ptp(spanned, axis=0) + 1).tolist())
        most = _PADDING * 2 ** len(cells) * field.size
        torus = Embedding.of(field.prior, extent, layout.step, 1e-6 * noise, most)
        if torus is None or torus.spectrum.min() < 1e3 * torus.deficit:
            return cls(layout.cells, np.ones((1, len(cells)), dtype=int), [np.zeros(layout.cells)])
        halves = _halves(cells, field.pitch, density)
        profiles = list(map(_profile, halves))
        spectra = Spectra.of(torus, profiles)
        strengths = best_split(spectra, spectra.sampled(), density, noise)[0]
        strengths *= spectra.patches[:, 0] / [profile.sum() ** 2 for profile in profiles]
        strengths /= 1 + _misread(field, corners)
        read = np.vstack([at[share > 0] for at, share in corners])
        found = [s * _clear_of(read, cells, h) for s, h in zip(strengths, halves, strict=True)]
        return cls(layout.cells, halves, found)

    def sums(self, maps: Array) -> list[Array]:
        """``φᵀ map`` for each size and centre."""
        margins = 2 * (self.halves[-1] - 1)
        maps = np.pad(maps.reshape(-1, *self.cells), [(0, 0), *zip(margins, margins, strict=True)])
        found = []
        for before, half in itertools.pairwise([self.halves[0], *self.halves]):
            maps = _widened(maps, half - before)
            spare = margins - 2 * (half - 1)
            found.append(maps[:, *(slice(each, -each or None) for each in spare)])
        return found

    def built(self, heights: list[Array]) -> Array:
        """The maps ``Σ strength height φ``."""
        found: Array = heights[-1] * self.strengths[-1]
        for size in reversed(range(len(heights) - 1)):
            found = _widened(found, self.halves[size + 1] - self.halves[size])
            found += heights[size] * self.strengths[size]
        return np.asarray(found.reshape(len(found), -1))

    def times(self, maps: Array) -> Array:
        return stacked(lambda part: self.built(self.sums(maps[part])), *maps.shape)

    def held(self, values: Array) -> list[Array]:
        """The plain sum of a map over each tent's cells."""
        values = values.reshape(self.cells)
        return [_boxed(np.pad(values, 2 * (half[:, None] - 1)), half) for half in self.halves]

    def at_cells(self, squares: list[Array]) -> Array:
        """At each cell, the sum of ``strength square`` over the tents that hold it."""
        sizes = zip(squares, self.strengths, self.halves, strict=True)
        return np.ravel(sum(_boxed(square * strength, half) for square, strength, half in sizes))


def _halves(cells: Indices, pitch: Array, density: float) -> Indices:
    """About round in units of the length, and none wider than the lattice."""
    found = [np.ones(len(cells), dtype=int)]
    while (room := 4 * found[-1] - 1 <= cells).any():
        widths = found[-1] * pitch
        wider = found[-1] * (1 + (room & (widths < 1.5 * widths[room].min())))
        if math.prod(2 * wider - 1) * density > _WIDEST:
            break
        found.append(wider)
    return np.array(found)


def _profile(half: Indices) -> Array:
    sides = [each - np.abs(np.arange(1.0 - each, each)) for each in half]
    return np.asarray(functools.reduce(np.multiply.outer, sides))


def _widened(maps: Array, shifts: Indices) -> Array:
    """Filtered by 1, 2, 1 at these distances along each axis, and that much shorter at each end."""
    for axis, shift in enumerate(shifts, 1):
        for _ in range(2 if shift else 0):
            lead = (slice(None),) * axis
            maps = maps[*lead, shift:] + maps[*lead, :-shift]
    return maps


def _boxed(values: Array, half: Indices) -> Array:
    for axis, each in enumerate(half):
        values = np.lib.stride_tricks.sliding_window_view(values, 2 * each - 1, axis).sum(axis=-1)
    return values


def _corners(places: Array) -> list[tuple[Indices, Array]]:
    """The cells around places that are given in steps, with their shares in an interpolation."""
    below = np.floor(places + 1e-9)
    part = np.where(places - below < 1e-9, 0.0, places - below)
    return [
        ((below + up).astype(int), np.where(up, part, 1 - part).prod(axis=1))
        for up in itertools.product((0, 1), repeat=places.shape[1])
    ]


def _clear_of(read: Indices, cells: Indices, half: Indices) -> Array:
    """1 for each centre of a tent that holds none of these cells."""
    margin = 2 * (half - 1)
    taken = np.zeros(cells + 2 * margin)
    inside = ((read >= -margin) & (read < cells + margin)).all(axis=1)
    taken[tuple((read[inside] + margin).T)] = 1.0
    return np.asarray(1.0 * (_boxed(taken, half) == 0))


def _misread(field: Conditioned, corners: list[tuple[Indices, Array]]) -> float:
    """The largest variance, over that of the noise, of any combination of what the stations read
    beside the interpolation from their cells."""
    layout, noise_sd = field.layout, np.sqrt(field.noise)
    around = [(layout.low + at * layout.step, share / noise_sd) for at, share in corners]
    terms = [*around, (field.stations, -1 / noise_sd)]
    total = np.zeros((len(noise_sd),) * 2)
    for (first, left), (second, right) in itertools.product(terms, repeat=2):
        total += left[:, None] * field.between(first, second) * right
    return float(linalg.eigenvalues(total).max(initial=0.0))
