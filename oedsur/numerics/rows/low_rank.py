"""Find the few directions of the unknowns that carry nearly all of the rows' energy."""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

from oedsur.numerics import linalg
from oedsur.numerics.rows.base import Rows
from oedsur.support.arrays import EPS, Array

_FIRST_BLOCK = 128
_GENEROUS = 0.01
_BLOCK_ELEMENTS = 16_000_000


@attrs.frozen(eq=False)
class Subspace:
    """Orthonormal `basis` columns V, the `image` BV, and its columns' squared norms, descending."""

    basis: Array
    image: Array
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
    # Columns that are never reached are never touched, and take no memory.
    all_basis, all_images = np.empty((max_rank, width)).T, np.empty((max_rank, count)).T
    basis = all_basis[:, :0]
    step, lost, goal = _FIRST_BLOCK, total, None
    while True:
        step = min(step, max_rank - basis.shape[1], max(_BLOCK_ELEMENTS // max(count, width), 32))
        block = rows.transposed_times(rng.random((step, count)).T - 0.5)
        block = _extend(basis, block)
        image = rows.times(block)
        added = slice(basis.shape[1], basis.shape[1] + block.shape[1])
        all_basis[:, added], all_images[:, added] = block, image
        basis, images = all_basis[:, : added.stop], all_images[:, : added.stop]
        before, lost = lost, max(lost - float(linalg.row_squares(image).sum()), 0.0)
        if goal is None:
            goal = max(allowed(linalg.eigenvalues(linalg.gram(images))), 64 * EPS * total)
        # Some way past the goal, the directions that are kept are nearly the best ones.
        if lost <= 0.75 * goal or basis.shape[1] >= max_rank or block.shape[1] < step or stop():
            break
        # The decay slows as the rank grows, so its recent rate is stretched a little.
        rate = max(np.log(before / lost), 1e-3) / step
        step = int(np.clip(1.3 * np.log(2 * lost / goal) / rate + 8, 24, 2 * basis.shape[1]))
    energies, turn = linalg.eigen(linalg.gram(images))
    dropped = np.cumsum(energies[::-1].clip(0))[::-1]
    # A rank as low as the first block's costs little, so there far less is dropped.
    generous = min(int((lost + dropped > _GENEROUS * goal).sum()), _FIRST_BLOCK)
    rank = max(1, int((lost + dropped > goal).sum()), generous)
    turn = np.ascontiguousarray(turn[:, :rank])
    return Subspace(linalg.dot(basis, turn), linalg.dot(images, turn), energies[:rank])


def _extend(basis: Array, block: Array) -> Array:
    """Orthonormal columns, orthogonal to `basis`, for the part of `block` that is new."""
    for last in (False, True):
        if basis.size:
            block = block - linalg.dot(basis, linalg.dot(basis.T, block))
        gram = linalg.gram(block)
        floor = 1e-3 if last else 1e-13 * gram.diagonal().max(initial=0.0)
        lower = linalg.cholesky(gram)
        if lower is not None and lower.diagonal().min(initial=1.0) ** 2 > 100 * floor:
            block = linalg.times_upper(block, linalg.invert_lower(lower).T)
        else:
            values, turn = linalg.eigen(gram)
            block = linalg.dot(block, turn[:, values > floor] / np.sqrt(values[values > floor]))
    return block
