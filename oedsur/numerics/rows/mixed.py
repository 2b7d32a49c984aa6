"""Rows that are mixed site by site as they are read, to make a site's errors independent."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.numerics.rows.base import Rows
from oedsur.support.arrays import Array, Indices, lock_arrays


def mixed(mixers: Array, values: Array) -> Array:
    """Each site's rows of `values`, times its own square matrix in the stack, or the only one."""
    sites = len(values) // mixers.shape[-1]
    stack = values.reshape(sites, mixers.shape[-1], *values.shape[1:] or (1,))
    return np.asarray(mixers @ stack).reshape(values.shape)


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class MixedRows(Rows):
    """The block diagonal matrix of the `mixers`, one a site, times `inner`."""

    inner: Rows
    mixers: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.inner.shape

    def take(self, which: Indices | slice) -> Array:
        each = self.mixers.shape[-1]
        site, turn = np.divmod(np.arange(self.shape[0])[which], each)
        sites, place = np.unique(site, return_inverse=True)
        whole = self.inner.take((sites[:, None] * each + np.arange(each)).ravel())
        return np.asarray(mixed(self.mixers[sites], whole)[place * each + turn])

    def times(self, right: Array) -> Array:
        return mixed(self.mixers, self.inner.times(right))

    def transposed_times(self, right: Array) -> Array:
        return self.inner.transposed_times(mixed(self.mixers.swapaxes(1, 2), right))
