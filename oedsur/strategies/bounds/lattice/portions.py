"""How many maps are worked on at once. A map is a row with one number for each cell."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from oedsur.support.arrays import Array, blocks

_Result = TypeVar("_Result")
_BATCH, _HANDFUL = 1 << 26, 1 << 23


def batches(maps: int, cells: int) -> Iterator[slice]:
    """As many as share one computation of the stations' covariances."""
    return blocks(maps, cells, _BATCH)


def handfuls(maps: int, cells: int) -> Iterator[slice]:
    """So many that the threads of a dense product, which spin on after it, hinder the next step
    little."""
    return blocks(maps, cells, _HANDFUL)


def floats_held(maps: int, cells: int) -> float:
    """About the most at any time, while so many maps go through."""
    return min(maps * cells, _BATCH) + 8 * min(maps * cells, _HANDFUL) + 40.0 * cells


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def in_threads(function: Callable[[slice], _Result], maps: int, cells: int) -> Iterator[_Result]:
    """The results for as many at a time as stay in the cache, in order. It takes the threads that
    dense products may take, so the function should do none of those."""
    threads = max((library["num_threads"] for library in _blas().info()), default=1)
    with ThreadPoolExecutor(threads) as pool:
        yield from pool.map(function, blocks(maps, cells, 1 << 17))


def stacked(function: Callable[[slice], Array], maps: int, cells: int) -> Array:
    """The same, for results that are maps."""
    found = np.empty((maps, cells))
    for _ in in_threads(lambda part: np.copyto(found[part], function(part)), maps, cells):
        pass
    return found
