"""A partition of the candidates into groups of any size, called bundles."""

from __future__ import annotations

import math
from functools import cached_property

import attrs
import numpy as np

from oedsur.support.arrays import Array, Indices, lock_arrays


@attrs.frozen(eq=False, slots=False, field_transformer=lock_arrays)
class Bundles:
    """`owner[i]` is the bundle of candidate i. Bundles are numbered from 0, and none is empty."""

    owner: Indices

    @classmethod
    def of(cls, labels: Array | Indices) -> Bundles:
        """Bundle together the candidates that have the same label, or the same row of numbers."""
        return cls(np.unique(labels, axis=0, return_inverse=True)[1].ravel())

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def sizes(self) -> Indices:
        return np.bincount(self.owner)

    @cached_property
    def _by_bundle(self) -> tuple[Indices, Indices]:
        """The candidates bundle by bundle, and where each bundle starts among them."""
        return np.argsort(self.owner, kind="stable"), np.cumsum(self.sizes) - self.sizes

    @cached_property
    def _largest(self) -> Indices:
        return np.append(0, np.cumsum(np.sort(self.sizes)[::-1]))

    def members(self, bundles: Indices) -> Indices:
        """The candidates of these bundles, one bundle after another."""
        (order, starts), sizes = self._by_bundle, self.sizes[bundles]
        offsets = np.repeat(starts[bundles] - (np.cumsum(sizes) - sizes), sizes)
        return np.asarray(order[offsets + np.arange(len(offsets))])

    def by_size(self) -> list[Indices]:
        """The bundles' numbers, in one array for each bundle size."""
        return [np.flatnonzero(self.sizes == size) for size in np.unique(self.sizes)]

    def subset(self, bundles: Indices) -> Bundles:
        """Only these bundles, with their candidates renumbered in the order of `members`."""
        return Bundles(np.repeat(np.arange(len(bundles)), self.sizes[bundles]))

    def most(self, count: int) -> int:
        """The most candidates that any `count` bundles contain."""
        return int(self._largest[min(count, len(self))])

    def usual(self, count: int) -> int:
        """The number of candidates in `count` bundles of average size."""
        return math.ceil(count * len(self.owner) / max(len(self), 1))

    def summed(self, values: Array) -> Array:
        """Sum one value per candidate into one value per bundle."""
        return np.asarray(np.bincount(self.owner, values, len(self)), dtype=np.float64)

    def mean(self, values: Array) -> Array:
        return np.asarray(self.summed(values) / self.sizes)
