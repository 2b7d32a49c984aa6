"""Rows held in a Dask array. Each pass runs where the blocks are."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from oedsur.numerics import passes
from oedsur.numerics.rows.base import DenseRows, Rows
from oedsur.support.arrays import Array, Indices, check_finite
from oedsur.support.errors import InputError


def _call(block: Any, method: str, *arguments: Any) -> Any:
    return getattr(DenseRows(block), method)(*arguments)


def _fault(block: Any, first_row: int) -> str:
    try:
        check_finite(block, "The matrix", first_row)
    except InputError as error:
        return str(error)
    return ""


@attrs.frozen(eq=False)
class DaskRows(Rows):
    """A Dask array whose blocks hold whole rows. The client receives only the rows that it takes,
    small matrices, and one number a row."""

    array: Any

    @classmethod
    def checked(cls, array: Any) -> DaskRows:
        """Wrap a two-dimensional Dask array, after one pass that refuses NaN and infinity."""
        if array.numblocks[1] > 1:
            array = array.rechunk({0: "auto", 1: -1}, block_size_limit=1 << 25)
        rows = cls(array)
        for fault in rows._on_blocks(_fault, lambda span: (span.start,)):
            if fault:
                raise InputError(fault)
        return rows

    @property
    def shape(self) -> tuple[int, int]:
        return self.array.shape[0], self.array.shape[1]

    @property
    def local(self) -> bool:
        return False

    def _on_blocks(
        self, function: Callable[..., Any], arguments: Callable[[slice], tuple[Any, ...] | None]
    ) -> list[Any]:
        """Run ``function(block, *arguments(span))`` on each block for which that is not None."""
        import dask

        passes.require_workers()
        edges = np.cumsum([0, *self.array.chunks[0]]).tolist()
        tasks = []
        for block, start, stop in zip(
            self.array.to_delayed()[:, 0], edges, edges[1:], strict=False
        ):
            if stop > start and (given := arguments(slice(start, stop))) is not None:
                tasks.append(dask.delayed(function)(block, *given))
        return list(dask.compute(*tasks))

    def _each(self, method: str, matrix: Array | None) -> Array:
        import dask

        shared = dask.delayed(matrix, traverse=False)
        return np.concatenate(self._on_blocks(_call, lambda span: (method, shared)))

    def take(self, which: Indices | slice) -> Array:
        wanted, back = np.unique(np.arange(self.shape[0])[which], return_inverse=True)

        def within(span: slice) -> tuple[Any, ...] | None:
            local = wanted[slice(*np.searchsorted(wanted, [span.start, span.stop]))] - span.start
            return ("take", local) if local.size else None

        parts = self._on_blocks(_call, within)
        return np.vstack([np.zeros((0, self.shape[1])), *parts])[back]

    def dense(self) -> Array:
        passes.require_workers()
        return np.asarray(self.array.compute(), dtype=np.float64)

    def gram(self, weights: Array) -> Array:
        if np.ptp(weights) == 0:
            parts = self._on_blocks(
                _call, lambda span: ("gram", np.broadcast_to(weights[0], span.stop - span.start))
            )
        else:
            parts = self._on_blocks(
                _call, lambda span: ("gram", weights[span]) if weights[span].any() else None
            )
        return sum(parts, np.zeros((self.shape[1], self.shape[1])))

    def quadratic(self, factor: Array, *, upper: bool = False) -> Array:
        return self._each("quadratic", factor)

    def squares(self, columns: Array | None = None) -> Array:
        return self._each("squares", columns)

    def times(self, right: Array) -> Array:
        return self._each("times", right)

    def transposed_times(self, right: Array) -> Array:
        parts = self._on_blocks(_call, lambda span: ("transposed_times", right[span]))
        return sum(parts, np.zeros((self.shape[1], right.shape[1])))

    def projected(self, right: Array) -> Rows:
        return DaskRows(self.array @ right)
