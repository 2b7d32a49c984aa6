"""Random sketches that find the few directions in which a matrix's rows lie.

`dominant_subspace` approximates rows whose products are cheap: it keeps the directions that carry
nearly all of their energy. `solved` recovers an operator, each of whose products is a solve, from
as few solves as its rank allows.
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

#: So many solves must bring nothing new, before an operator's rank counts as found.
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
    # Columns that are never reached are never touched, and take no memory.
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
        # Some way past the goal, the directions that are kept are nearly the best ones.
        if lost <= 0.75 * goal or basis.shape[1] >= max_rank or block.shape[1] < step or stop():
            break
        # Later directions carry no more than these. If most would still be lost, none are of use.
        if lost - (before - lost) / step * (max_rank - basis.shape[1]) > total / 2:
            break
        # The decay slows as the rank grows, so its recent rate is stretched a little.
        rate = max(np.log(before / lost), 1e-3) / step
        step = int(np.clip(1.3 * np.log(2 * lost / goal) / rate + 8, 24, 2 * basis.shape[1]))
    energies, turn = linalg.eigen(linalg.gram(images))
    dropped = np.cumsum(energies[::-1].clip(0))[::-1]
    # A rank as low as the first block's costs little, so there a hundredth as much is dropped.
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
    """An operator's rows as arrays, or as they are if they are too many for that.

    The adjoint is applied to the columns of a random orthogonal matrix, a few at a time. All r of
    them give the r rows exactly. But once several bring no new direction, the k directions so far
    span the rows, and k forward solves do the rest. So no solve is lost in finding out which case
    it is.

    `prior_sd` gives each column's scale, and `accuracy` is the operator's own relative error. No
    more than `most_entries` numbers are kept.
    """
    count, width = rows.shape
    storable = count * width <= most_entries and memory.fits(2.0 * count * width)
    if prior_sd is None or min(count, width) <= 4 * _PROBES:
        # By products alone, from the narrower side.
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
    """A matrix with no more rows than columns: whole, as two thin factors, or None if it has no
    low rank and is not `storable`."""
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
    """Small steps while a low rank may yet be found."""
    done, widest = 0, max(BLOCK // width, 2 * _PROBES)
    while done < count:
        step = min(max(2 * _PROBES, done // 4), most - done) if done < most else count
        yield slice(done, done := min(done + min(step, widest), count))


class _Span:
    """Orthonormal rows that span the mixtures so far."""

    def __init__(self, shape: tuple[int, int], most: int, accuracy: float) -> None:
        self._count, self._floor = shape[0], 10 * max(accuracy, 1e-14)
        self._rows, self._rank = np.empty((most, shape[1])), 0

    @property
    def basis(self) -> Array:
        return self._rows[: self._rank] if self._rank else np.eye(1, self._rows.shape[1])

    def clear(self) -> None:
        self._rows = self._rows[:0].copy()

    def is_complete_with(self, block: Array) -> bool:
        """Take in what is new in some mixtures, and say whether enough of them had nothing new."""
        # Each mixture holds about one part in `count` of all rows' energy.
        norm = float(linalg.row_squares(block).mean() * self._count) ** 0.5
        # What may be left of all rows is a tiny share of their norm, or of a hundred noise sd.
        allowed = max(1e-7 * min(norm, 100.0), self._floor * norm) / self._count**0.5
        _, sizes, new = scipy.linalg.svd(self._beyond(block), False, check_finite=False)
        new = self._beyond(new[sizes > allowed])
        self._rows[self._rank : self._rank + len(new)] = new
        self._rank += len(new)
        return len(block) - len(new) >= _PROBES

    def _beyond(self, block: Array) -> Array:
        known = self._rows[: self._rank]
        return block - linalg.dot(linalg.dot(block, known.T), known)
