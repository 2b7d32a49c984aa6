"""A reference design for surveys along lines: parallel lines at an even spacing."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.placement import Placement
from oedsur.model.offers import Offers
from oedsur.support.arrays import Array, Indices

#: Lines whose bearings are within this angle of a family's count as parallel.
_PARALLEL = np.radians(10)
_FAMILIES = 4


def parallel_lines(offers: Offers, rules: Constraints) -> list[Indices]:
    """For each of the commonest bearings, a design of as many even lines as the rules allow.

    The list is empty unless the candidates are groups of sites that lie along nearly straight
    lines.
    """
    bundles, points, centres = offers.bundles, offers.problem.sensor_points, offers.points
    if bundles is None or points is None or centres is None or points.shape[1] < 2:
        return []
    # The square of a complex offset has twice its bearing, whichever way the line runs.
    offsets = (points - centres[bundles.owner])[:, :2] @ [1, 1j]
    stretch = bundles.summed((offsets**2).real) + 1j * bundles.summed((offsets**2).imag)
    straight = np.abs(stretch) > 0.8 * bundles.summed(np.abs(offsets) ** 2)
    return [
        _spaced(lines, centres[lines, :2] @ [-np.sin(bearing), np.cos(bearing)], rules)
        for lines, bearing in _families(rules.free[straight[rules.free]], np.angle(stretch))
    ]


def _families(lines: Indices, doubled: Array) -> Iterator[tuple[Indices, float]]:
    """The largest sets of nearly parallel lines, each with its mean bearing.

    `doubled` is twice each line's bearing.
    """
    for _ in range(_FAMILIES):
        if len(lines) < 2:
            return
        tried = doubled[lines[:: 1 + len(lines) // 200]]
        near = np.cos(tried[:, None] - doubled[lines]) > np.cos(2 * _PARALLEL)
        family = near[near.sum(axis=1).argmax()]
        yield lines[family], float(np.angle(np.exp(1j * doubled[lines[family]]).sum())) / 2
        lines = lines[~family]


def _spaced(lines: Indices, across: Array, rules: Constraints) -> Indices:
    """Cut the area into as many equal strips as the rules allow, and take the middle line of each.

    `across` is each line's position at right angles to the bearing.
    """
    best, margin = lines[:0], np.ptp(across) / max(2 * len(lines) - 2, 1)
    for count in range(1, min(rules.most, len(lines)) + 1):
        middles = np.linspace(across.min() - margin, across.max() + margin, 2 * count + 1)[1::2]
        picked = np.unique(lines[np.abs(across - middles[:, None]).argmin(axis=1)])
        if Placement(rules).fill(picked).count < len(picked) + rules.included.sum():
            break
        best = picked
    return best
