"""The same problem, shown to a rounding in another way that should not matter."""

from __future__ import annotations

from functools import cached_property
from typing import Self

import attrs
import numpy as np

from oedsur.model.criteria import Evaluation, Objective
from oedsur.model.domains.base import Cells, Domain, Lattice, true_lattice
from oedsur.model.domains.box import Box
from oedsur.strategies.task import Task
from oedsur.support.arrays import Array, Indices, Mask, read_only


def varied(task: Task, rng: np.random.Generator) -> tuple[Task, Indices]:
    """A task for any n of the candidates, with the axes mirrored and exchanged at random and
    another first cell; and the candidate that each of its cells is."""
    size, domain = len(task.start), task.domain
    if domain is None:
        order = np.arange(size)[:: rng.choice([1, -1])]
    else:
        dimension = domain.points.shape[1]
        mirrored = rng.choice([False, True], size=dimension)
        domain, order = _turned(domain, rng.permutation(dimension), mirrored)
    objective = _Reordered(task.objective.baseline, task.objective, order)
    start, first = read_only(task.start[order]), int(rng.integers(size))
    return attrs.evolve(task, objective=objective, domain=domain, start=start, first=first), order


def _turned(domain: Domain, axes: Indices, mirrored: Mask) -> tuple[Domain, Indices]:
    """A grid stays a grid with its first axis fastest, and a `Box` a `Box`."""
    volumes = np.asarray(domain.volumes)
    if (lattice := true_lattice(domain, warped=True)) is None:
        points = np.asarray(domain.points, dtype=np.float64)[:, axes]
        points = np.where(mirrored, points.min(axis=0) + points.max(axis=0) - points, points)
        return Cells(points, volumes), np.arange(len(points))
    shape, positions = np.array(lattice.shape)[axes], lattice.positions()[:, axes]
    positions = np.where(mirrored, shape - 1 - positions, positions)
    cells = np.ravel_multi_index(tuple(positions.T), shape, order="F")
    order, lower, step = np.argsort(cells), lattice.lower[axes], lattice.step[axes]
    if lattice.cells is None:
        return Box(shape, np.column_stack([lower, lower + shape * step])), order
    turned = Lattice(tuple(shape.tolist()), lower, step, cells[order]).copy()
    return Cells(turned.centres(), volumes[order], turned), order


@attrs.frozen(eq=False, slots=False)
class _Reordered(Objective):
    """An objective on its candidates in another order. Few roundings ask for it, so the copy that
    this takes is made on first use."""

    source: Objective
    order: Indices

    @cached_property
    def _copy(self) -> Objective:
        return self.source.subset(self.order)

    @property
    def size(self) -> int:
        return len(self.order)

    def evaluate(self, weights: Array) -> Evaluation:
        return self._copy.evaluate(weights)

    def subset(self, sites: Indices) -> Self:
        return attrs.evolve(self, order=self.order[sites])

    def cost(self, support: int) -> float:
        return self.source.cost(support)
