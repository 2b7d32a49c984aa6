"""Low-rank approximation of a matrix by random sketches.

`dominant_subspace` is a randomised range finder, for a matrix whose products are cheap. It keeps
the directions that carry nearly all of the *energy*, the squared Frobenius norm. `solved` recovers
an operator whose products are expensive (each is a *solve*), in as few solves as its rank allows.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator

import attrs
import numpy as np
import scipy.linalg

from oedsur.numerics import linalg
from oedsur.numerics.rows.base import DenseRows, Rows
from oedsur.numerics.rows.composed import BLOCK, LowRankRows, ScaledRows, Transposed
from oedsur.support import memory
from oedsur.support.arrays import EPS, Array, blocks, unit_columns

log = logging.getLogger(__name__)

#: An operator's rank counts as found once this many solves in a block add no new direction.
_PROBES = 8


@attrs.frozen(eq=False)
class _Subspace:
    """Orthonormal `basis` columns V, the `image` BV, and its columns' squared norms, descending."""

    basis: Array
    image: Array
    energies: Array


def dominant_subspace(
    rows: Rows,
    allowed: Callable[[Array], float],
    max_rank: int,
    stop: Callable[[], bool],
    first_block: int = 128,
) -> _Subspace:
    """Grow a random sketch of the row space until the energy outside it is within what
    ``allowed(energies)`` returns, `max_rank` is reached or ``stop()`` is true. Then drop the
    directions that were not needed. The sketch starts with `first_block` columns."""
    count, width = rows.shape
    rng = np.random.default_rng(0)
    total = float(rows.squares().sum())
    # Pages of `np.empty` that are never written take no memory.
    all_basis, all_images = np.empty((max_rank, width)).T, np.empty((max_rank, count)).T
    basis = all_basis[:, :0]
    step, lost, goal = first_block, total, None
    while True:
        # A block has up to 16 million entries, but enough columns for BLAS.
        step = min(step, max_rank - basis.shape[1], max(16_000_000 // max(count, width), 32))
        block = rows.transposed_times(rng.random((step, count)).T - 0.5)
        block = _extend(basis, block)
        image = rows.times(block)
        added = slice(basis.shape[1], basis.shape[1] + block.shape[1])
        all_basis[:, added], all_images[:, added] = block, image
        basis, images = all_basis[:, : added.stop], all_images[:, : added.stop]
        before, lost = lost, max(lost - float(linalg.row_squares(image).sum()), 0.0)
        if goal is None:
            goal = max(allowed(linalg.eigenvalues(linalg.gram(images))), 64 * EPS * total)
        # Overshoot the goal, so that the directions kept after truncation are nearly optimal.
        if lost <= 0.75 * goal or basis.shape[1] >= max_rank or block.shape[1] < step or stop():
            break
        # Give up if, even at this block's rate, half the energy would be missed at `max_rank`.
        if lost - (before - lost) / step * (max_rank - basis.shape[1]) > total / 2:
            break
        # Size the next block from the last rate of decay, with a margin since the decay slows.
        rate = max(np.log(before / lost), 1e-3) / step
        step = int(np.clip(1.3 * np.log(2 * lost / goal) / rate + 8, 24, 2 * basis.shape[1]))
    energies, turn = linalg.eigen(linalg.gram(images))
    dropped = np.cumsum(energies[::-1].clip(0))[::-1]
    # A rank up to `first_block` is cheap, so within it aim for a hundredth of the allowed loss.
    generous = min(int((lost + dropped > goal / 100).sum()), first_block)
    rank = max(1, int((lost + dropped > goal).sum()), generous)
    turn = np.ascontiguousarray(turn[:, :rank])
    return _Subspace(linalg.dot(basis, turn), linalg.dot(images, turn), energies[:rank])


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


def solved(
    rows: Rows, noise_sd: Array, prior_sd: Array | None, accuracy: float, most_entries: int
) -> Rows:
    """Recover an operator as a dense or low-rank matrix; return it unchanged if that is too large.

    For r rows, the adjoint is applied to the columns of a random orthogonal r × r matrix, a few at
    a time. Each result is a *mixture* of the rows, and all r mixtures give the matrix exactly. If
    several add no new direction, the k directions so far span the rows, and k forward solves
    complete a low-rank factorisation. Both cases begin with the same solves, so none is wasted on
    finding the rank. A tall matrix is transposed first.

    `noise_sd` and `prior_sd` give the scales of the rows and columns, and `accuracy` is the
    operator's own relative error. At most `most_entries` numbers are stored.
    """
    count, width = rows.shape
    storable = count * width <= most_entries and memory.fits(2.0 * count * width)
    if prior_sd is None or min(count, width) <= 4 * _PROBES:
        # Skip the search for a low rank, and take one solve per row or column, whichever is fewer.
        return DenseRows(Transposed(rows).dense().T) if storable else rows
    scaled, tall = ScaledRows(rows, 1 / noise_sd, prior_sd), count > width
    found = _from_mixtures(Transposed(scaled) if tall else scaled, accuracy, storable, most_entries)
    if found is None:
        return rows
    if isinstance(found, tuple):
        left, right = (found[1].T, found[0].T) if tall else found
        log.info("the operator has rank %d", len(right))
        return LowRankRows(left * noise_sd[:, None], right / prior_sd)
    found = found.T if tall else found
    found *= noise_sd[:, None]
    found /= prior_sd
    return DenseRows(found)


def _from_mixtures(
    rows: Rows, accuracy: float, storable: bool, most_entries: int
) -> Array | tuple[Array, Array] | None:
    """Recover a matrix that has no more rows than columns, as `solved` describes.

    The result is two thin factors if the rank is low, else the array if `storable`, else None.
    """
    from scipy.fft import idct

    (count, width), rng = rows.shape, np.random.default_rng(0)
    signs, order = rng.choice([-1.0, 1.0], (count, 1)), rng.permutation(count)
    # A rank counts as low while it saves half of the solves, and its SVDs stay quick.
    most = min(count // 2, 1000, most_entries // (4 * width))
    span = _Span(rows.shape, most, accuracy)
    found = np.empty((count if storable else 0, width))
    for part in _steps(count, most, width):
        if part.start >= most and not storable:
            return None
        mixtures = signs * idct(unit_columns(count, order[part]), norm="ortho", axis=0)
        block = rows.transposed_times(mixtures).T
        if part.start < most and span.is_complete_with(block):
            return rows.times(span.basis.T), span.basis
        if storable:
            found[order[part]] = block
        if part.stop >= most:
            span.clear()
    for part in blocks(width, count):
        found[:, part] = signs * idct(found[:, part], norm="ortho", axis=0)
    return found


def _steps(count: int, most: int, width: int) -> Iterator[slice]:
    """Slices of ``range(count)``. They are short up to `most`, the largest useful rank."""
    done, widest = 0, max(BLOCK // width, 2 * _PROBES)
    while done < count:
        step = min(max(2 * _PROBES, done // 4), most - done) if done < most else count
        yield slice(done, done := min(done + min(step, widest), count))


class _Span:
    """An orthonormal basis, as rows, of the random combinations of rows seen so far."""

    def __init__(self, shape: tuple[int, int], most: int, accuracy: float) -> None:
        self._count, self._floor = shape[0], 10 * max(accuracy, 1e-14)
        self._rows, self._rank = np.empty((most, shape[1])), 0

    @property
    def basis(self) -> Array:
        return self._rows[: self._rank] if self._rank else np.eye(1, self._rows.shape[1])

    def clear(self) -> None:
        self._rows = self._rows[:0].copy()

    def is_complete_with(self, block: Array) -> bool:
        """Extend the basis by the rows of `block`, and say whether `_PROBES` added nothing new."""
        # Each mixture holds about one part in `count` of all rows' energy.
        norm = float(linalg.row_squares(block).mean() * self._count) ** 0.5
        # The residual of the whole matrix may be 1e-7 of its norm, and at most 1e-5 noise sd, but
        # need not be below the operator's own error.
        allowed = max(1e-7 * min(norm, 100.0), self._floor * norm) / self._count**0.5
        _, sizes, new = scipy.linalg.svd(self._beyond(block), False, check_finite=False)
        new = self._beyond(new[sizes > allowed])
        self._rows[self._rank : self._rank + len(new)] = new
        self._rank += len(new)
        return len(block) - len(new) >= _PROBES

    def _beyond(self, block: Array) -> Array:
        known = self._rows[: self._rank]
        return block - linalg.dot(linalg.dot(block, known.T), known)
