"""A problem at a plan's true places, where those are not candidates."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.api.problem import Problem
from oedsur.support.arrays import Array, Indices
from oedsur.support.errors import InputError
from oedsur.survey.sites.moved import Moved


def can_move(problem: Problem) -> bool:
    """Whether the problem knows what a sensor would read at any place."""
    return all(part.mover is not None for part in problem.parts)


def nearest(problem: Problem, points: Array) -> Indices:
    """The nearest candidate to each point."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(problem.sensor_points).query(points)[1])


def at(problem: Problem, places: Moved) -> Problem:
    """The problem whose candidates are these places, with the same target."""
    return problem.with_each(lambda part: _at(part, places))


def _at(problem: Problem, places: Moved) -> Problem:
    if problem.mover is None or problem.noise_sd is None:
        raise InputError("Only a field or a kernel can be read off its candidates. Give those.")
    return attrs.evolve(
        problem,
        formulation=problem.mover.at(problem.formulation, places),
        size=len(places),
        sensors=places,
        sensor_points=places.points,
        names=None,
        noise_sd=problem.noise_sd.reshape(problem.size, -1)[places.like].ravel(),
        mover=None,
    )
