"""Find the few directions of the unknowns that carry nearly all of the rows' energy."""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

from oedsur import linalg
from oedsur.arrays import EPS, Array
from oedsur.rows.base import Rows

_FIRST_BLOCK = 128


@attrs.frozen(eq=False)
class Subspace:
    """Orthonormal `basis` columns V, and the eigenvalues of ``(BV)ᵀ BV``, descending."""

    basis: Array
    energies: Array


def dominant_subspace(
    rows: Rows, allowed: Callable[[Array], float], max_rank: int, stop: Callable[[], bool]
) -> Subspace:
    """Grow a random sketch of the row space until the energy outside it is within what
    ``allowed(energies)`` returns, `max_rank` is reached or ``stop()`` is true. Then drop the
    directions that were not needed."""
    count, width = rows.shape
    rng = np.random.default_rng(0)
    total = float(rows.squares().sum())
    basis, images = np.zeros((width, 0)), np.zeros((count, 0))
    step, lost, goal = _FIRST_BLOCK, total, None
    while True:
        step = min(step, max_rank - basis.shape[1])
        block = rows.transposed_times(rng.random((step, count)).T - 0.5)
        block = _extend(basis, block)
        image = rows.times(block)
        basis, images = np.hstack([basis, block]), np.hstack([images, image])
        before, lost = lost, max(lost - float(linalg.row_squares(image).sum()), 0.0)
        if goal is None:
            goal = max(allowed(linalg.eigenvalues(linalg.gram(images))), 64 * EPS * total)
        if lost <= goal or basis.shape[1] >= max_rank or block.shape[1] < step or stop():
            break
        # The decay slows as the rank grows, so its recent rate is stretched a little.
        rate = max(np.log(before / lost), 1e-3) / step
        step = int(np.clip(1.25 * np.log(lost / goal) / rate + 8, 24, basis.shape[1]))
    energies, turn = linalg.eigen(linalg.gram(images))
    dropped = np.cumsum(energies[::-1].clip(0))[::-1]
    rank = max(1, int((lost + dropped > goal).sum()))
    return Subspace(linalg.dot(basis, turn[:, :rank]), energies[:rank])


def _extend(basis: Array, block: Array) -> Array:
    """Orthonormal columns, orthogonal to `basis`, for the part of `block` that is new."""
    for last in (False, True):
        block = block - linalg.dot(basis, linalg.dot(basis.T, block))
        values, turn = linalg.eigen(linalg.gram(block))
        keep = values > (1e-3 if last else 1e-14 * values.max(initial=0.0))
        block = linalg.dot(block, turn[:, keep] / np.sqrt(values[keep]))
    return block
