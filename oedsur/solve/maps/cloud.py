"""A map's targets, gathered into cells: a few dozen for each sensor that there will be."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.posteriors.field import Places
from oedsur.model.posteriors.maps.kriging import cell_numbers, corners
from oedsur.support.arrays import Array, Indices, Mask

#: The best density of sensors on a rough field grows with this power of the targets' weight.
_DENSITY_POWER = 2 / 3
_MOST_HALVINGS = 4


@attrs.frozen(eq=False)
class Cloud:
    """Each cell as one target, at its centre of weight.

    Attributes:
        places: Those targets, scaled by the root of their weight.
        points: The same in coordinates in which nearer points are more alike.
        spread: The root mean square distance of a cell's targets from its centre.
        sides: Each cell's width.
        alone: Which cells are a real target that was kept by itself.
    """

    places: Places
    points: Array
    spread: Array
    sides: Array
    alone: Mask

    @classmethod
    def of(cls, targets: Places, stretch: Array, count: int) -> Cloud:
        """About `count` cells, smaller where the targets weigh more. A target that outweighs an
        average cell stays by itself, and so do all if there are no more than `count`. Points are
        multiplied by `stretch` before distances are taken."""
        origin = targets.points[0]
        points = (targets.points - origin) @ stretch
        weights = np.ones(len(points)) if targets.weights is None else targets.weights
        cell, sides = _cells(points, weights, count)
        alone = (weights * count > weights.sum()) | (len(points) <= count)
        if alone.any():
            cell, sides = _set_apart(alone, cell, sides, points.shape[1])
        total = np.bincount(cell, weights)

        def means(columns: Array, each: Array) -> Array:
            sums = [np.bincount(cell, column * each) for column in columns.T]
            return np.reshape(sums, (-1, len(total))).T / total[:, None]

        centres = means(points, weights)
        points -= centres[cell]
        spread = np.sqrt(means(points**2, weights).sum(axis=1))
        # The targets' trend is scaled already, by the root of their weight.
        flat, unstretched = means(targets.flat, np.sqrt(weights)), centres @ np.linalg.inv(stretch)
        places = Places.unmeasured(origin + unstretched, flat).scaled(np.sqrt(total))
        return cls(places, centres + origin @ stretch, spread, sides, np.bincount(cell, alone) > 0)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def weights(self) -> Array:
        assert self.places.weights is not None
        return self.places.weights


def _cells(points: Array, weights: Array, count: int) -> tuple[Indices, Array]:
    """Each point's cell, and each cell's side."""
    low, dimension = corners(points)[0], points.shape[1]
    side = _side(points, count)
    # Blocks of many cells show the weight's density, and each is cut to suit its own.
    block = _numbered(cell_numbers(points, low, 8 * side))
    density = np.bincount(block, weights) ** _DENSITY_POWER
    usual = np.mean(density)
    halvings = np.round(np.log2(density / usual) / dimension - 0.2).clip(0, _MOST_HALVINGS)
    if not halvings.any():
        cell = _numbered(cell_numbers(points, low, side))
        return cell, np.full(cell.max() + 1, side)
    cell, sides, of_point = np.empty(len(points), dtype=np.intp), np.zeros(0), halvings[block]
    for level in np.unique(halvings):
        these = np.flatnonzero(of_point == level)
        found = _numbered(cell_numbers(points[these], low, side / 2**level))
        cell[these] = len(sides) + found
        sides = np.append(sides, np.full(found.max() + 1, side / 2**level))
    return cell, sides


def _set_apart(alone: Mask, cell: Indices, sides: Array, dimension: int) -> tuple[Indices, Array]:
    """Give each point that is `alone` a cell of its own. The pieces of a cell share its volume."""
    piece = _numbered(np.where(alone, len(sides) + np.arange(len(cell)), cell))
    whole = np.empty(piece.max() + 1, dtype=np.intp)
    whole[piece] = cell
    return piece, sides[whole] / np.bincount(whole)[whole] ** (1 / dimension)


def _side(points: Array, count: int) -> float:
    """The side at which about `count` cells hold points, or at which each point has its own."""
    low, high = corners(points)
    some = points[np.random.default_rng(0).integers(len(points), size=6 * count)]
    some, wanted = (points, 0.7 * len(points)) if len(points) <= 6 * count else (some, count)
    wanted, dimension = min(wanted, count), points.shape[1]
    side = float((high - low).max() or 1.0) / wanted ** (1 / dimension)
    for _ in range(8):
        ratio = (_numbered(cell_numbers(some, low, side)).max() + 1) / wanted
        if abs(ratio - 1) < 0.1:
            break
        side *= ratio ** (1 / dimension)
    return float(side)


def _numbered(numbers: Indices) -> Indices:
    """The same groups, numbered without gaps."""
    if numbers.max() > 4 * len(numbers):
        return np.unique(numbers, return_inverse=True)[1]
    return np.asarray((np.cumsum(np.bincount(numbers) > 0) - 1)[numbers])
