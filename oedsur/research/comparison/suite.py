"""Generated problems of each kind, on each kind of domain, in one to three dimensions."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from oedsur.api.problem import Problem
from oedsur.model.domains.base import Domain
from oedsur.model.domains.box import Box
from oedsur.model.kernels import Blur, UnitGravity
from oedsur.model.priors import Exponential, Matern, White
from oedsur.support.errors import InputError, nearest
from oedsur.survey.geography.points import Points
from oedsur.survey.geography.region import Region


def _ring() -> Region:
    import shapely

    disc, hole = shapely.Point(0.5, 0.5).buffer(0.5), shapely.Point(0.6, 0.55).buffer(0.15)
    return Region(disc.difference(hole), 1 / 40)


def _scattered(count: int, dimension: int) -> Points:
    return Points(np.random.default_rng(0).random((count, dimension)))


def _gravity(sensors: Domain, side: int = 24) -> Problem:
    return Problem.from_kernel(UnitGravity(0.1), sensors, Box((side, side)), White(1.0), 1.0)


def _blur(sensors: Domain, width: float, sources: Box) -> Problem:
    return Problem.from_kernel(Blur(width), sensors, sources, White(1.0), 0.2)


def _field(sensors: Domain, length: float) -> Problem:
    return Problem.from_field(Matern(1.0, length), sensors, 1.0)


_SUITE: dict[str, Callable[[], Problem]] = {
    "gravity-box": lambda: _gravity(Box((40, 40)), 40),
    "gravity-region": lambda: _gravity(_ring()),
    "gravity-points": lambda: _gravity(_scattered(1000, 2)),
    "blur-line": lambda: _blur(Box(600), 0.02, Box(200)),
    "blur-box": lambda: _blur(Box((45, 27)), 0.08, Box((18, 18))),
    "blur-cube": lambda: _blur(Box((11, 11, 11)), 0.2, Box((6, 6, 6))),
    "field-box": lambda: _field(Box((27, 27)), 0.3),
    "field-region": lambda: Problem.from_field(Exponential(1.0, 0.3), _ring(), 1.0),
    "field-points": lambda: _field(_scattered(700, 2), 0.3),
    "field-cloud": lambda: _field(_scattered(700, 3), 0.6),
}
NAMES = tuple(_SUITE)


def problems(names: Sequence[str] = NAMES) -> dict[str, Problem]:
    """Some of the suite's problems, by name."""
    for name in names:
        if name not in _SUITE:
            raise InputError(f"The suite has no problem {name!r}. {nearest(name, list(NAMES))}")
    return {name: _SUITE[name]() for name in names}
