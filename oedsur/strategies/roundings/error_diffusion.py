"""Rounding by error diffusion, the method that turns a grey image into black and white dots."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.domains.base import Domain, Lattice
from oedsur.strategies.roundings.base import Rounding, settled
from oedsur.strategies.task import Task
from oedsur.support.arrays import Array, Indices, Mask, blocks
from oedsur.support.errors import InputError

# Floyd and Steinberg's shares of the error. A key is (cells ahead in the row, rows ahead).
_SHARES = {(1, 0): 7.0, (-1, 1): 3.0, (0, 1): 5.0, (1, 1): 1.0}


def plane_grid(domain: Domain | None) -> Lattice | None:
    """The domain's grid, if it has one of two dimensions."""
    lattice = None if domain is None else domain.lattice
    return lattice if lattice is not None and len(lattice.shape) == 2 else None


@attrs.frozen
class ErrorDiffusion(Rounding):
    """Round cell by cell, passing each rounding error to the neighbours; for 2-D grids.

    This is Floyd and Steinberg's halftoning. The sweep goes along one row and back along the next.
    A cell of weight w, which has received the error e from earlier cells, gets a sensor if

        w + e > (½ + w) / 2

    With the usual threshold of ½, sparse sensors would lag behind their weights. The new error is w
    + e - 1 if the cell gets a sensor, and w + e if not. The next cell in the row receives 7/16 of
    it. In the next row, the cells behind, beside and ahead receive 3/16, 5/16 and 1/16. At an edge,
    the neighbours that exist share all of it.

    The count is exact: where the sweep would miss it, the last cells are forced. Weights of 0 and 1
    never change. Unlike `SumUp`, it has no convergence theorem, but it usually leaves a smaller
    gap. It needs a two-dimensional `Box`, `Region` or raster. Its registered name is
    "error-diffusion".

    Examples:
        Sixteen weights of ¼ become four sensors, spread evenly.

        >>> import oedsur as od
        >>> mask = od.ErrorDiffusion().round([0.25] * 16, od.Box((4, 4)))
        >>> print(mask.reshape(4, 4).astype(int))
        [[0 1 0 0]
         [0 0 0 1]
         [1 0 0 0]
         [0 0 1 0]]
    """

    def select(self, weights: Array, task: Task) -> Mask:
        if (lattice := plane_grid(task.domain)) is None:
            raise InputError(
                "ErrorDiffusion needs a box or a gridded region in two dimensions. Use sum-up."
            )
        along, line = lattice.positions().T
        sweep = np.lexsort([np.where(line % 2, -along, along), line])
        # The sweep cannot wrap round, so a start at `task.first` is imitated: the initial error is
        # chosen to cancel the fractional part of the weight that comes before that cell.
        skipped = 0 if task.first is None else (sweep == task.first).argmax()
        before = weights[sweep[:skipped]].sum()
        count = round(float(weights.sum())) if task.n is None else task.n
        takers, shares = _neighbours(along[sweep], line[sweep])
        mask = np.empty(len(weights), dtype=bool)
        carried = float(round(before) - before)
        mask[sweep] = _diffused(settled(weights)[sweep], takers, shares, count, carried)
        return mask


def _neighbours(along: Indices, line: Indices) -> tuple[Indices, Array]:
    """For each cell in the order of the sweep, the later cells that get its error, and the shares.

    If a cell has no such neighbour, or the next cell is a copy of it, the next cell gets it all.
    """
    count, width = len(along), int(along.max()) + 3
    places, first = np.unique(line * width + along + 1, return_index=True)
    forward = np.where(line % 2, -1, 1)
    wanted = np.column_stack([(line + dy) * width + along + 1 + dx * forward for dx, dy in _SHARES])
    found = np.searchsorted(places, wanted).clip(None, len(places) - 1)
    takers, shares = first[found], (places[found] == wanted) * np.array(list(_SHARES.values()))
    alone = ~shares.any(axis=1)
    alone[:-1] |= (np.diff(along) == 0) & (np.diff(line) == 0)
    takers[alone], shares[alone] = np.arange(1, count + 1)[alone, None], 1.0
    return takers, shares / shares.sum(axis=1, keepdims=True)


def _diffused(weights: Array, takers: Indices, shares: Array, count: int, carried: float) -> Mask:
    errors, placed = [carried] + [0.0] * len(weights), []
    wanted, left = count - int((weights == 1).sum()), int(((weights > 0) & (weights < 1)).sum())
    for part in blocks(len(weights), 1, 1 << 16):
        cells = zip(
            weights[part].tolist(), takers[part].tolist(), shares[part].tolist(), strict=True
        )
        for cell, (weight, ahead, parts) in enumerate(cells, part.start):
            error, chosen = errors[cell] + weight, weight == 1
            if 0 < weight < 1:
                chosen = wanted >= left or (wanted > 0 and error > 0.25 + weight / 2)
                wanted, left = wanted - chosen, left - 1
            placed.append(chosen)
            for taker, share in zip(ahead, parts, strict=True):
                errors[taker] += (error - chosen) * share
    return np.array(placed, dtype=bool)
