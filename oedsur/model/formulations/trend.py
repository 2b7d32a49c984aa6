"""An unknown mean that is constant or linear in the coordinates."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from oedsur.numerics import linalg
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError

TRENDS = ("constant", "linear")


def check_trend(trend: object) -> None:
    """Refuse anything but None and the `TRENDS`."""
    if trend is not None and not (isinstance(trend, str) and trend in TRENDS):
        raise InputError(f"trend must be 'constant', 'linear' or None, not {trend!r}.")


def trend_basis(trend: str | None, reference: Array) -> Callable[[Array], Array]:
    """A function from points to the trend's columns. Coordinates are centred and scaled by the
    reference points, and axes along which those do not spread are left out."""
    check_trend(trend)
    centre, axes = reference.mean(axis=0), np.zeros((reference.shape[1], 0))
    if trend == "linear":
        spread, directions, _ = linalg.split_directions(
            reference - centre, float(np.linalg.norm(reference)) / len(reference) * 1e3
        )
        axes = directions / spread * len(reference) ** 0.5

    def columns(points: Array) -> Array:
        ones = np.ones((len(points), 0 if trend is None else 1))
        return np.hstack([ones, linalg.dot(points - centre, axes)])

    return columns
