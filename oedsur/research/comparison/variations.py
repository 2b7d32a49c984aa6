"""Present a task in ways that should make no difference to a good rounding.

A variation mirrors and exchanges the axes, numbers the nodes of a mesh or a graph afresh, and picks
another starting cell.
"""

from __future__ import annotations

from functools import cached_property
from typing import Self

import attrs
import numpy as np

from oedsur.model.criteria import Evaluation, Objective
from oedsur.model.domains.base import Cells, Domain, Lattice, Part, has_own_distance, true_lattice
from oedsur.model.domains.box import Box
from oedsur.model.domains.graph import Graph, has_places
from oedsur.model.domains.mesh import Mesh
from oedsur.numerics.costs import Costs
from oedsur.strategies.task import Task
from oedsur.support.arrays import Array, Indices, Mask, read_only
from oedsur.support.inheritance import is_built_in
from oedsur.survey.geography.points import Points


def varied(task: Task, rng: np.random.Generator) -> tuple[Task, Indices]:
    """A random variation of a task that has no rule but the count, and the original index of each
    of its candidates."""
    size, domain = len(task.start), task.domain
    if domain is None:
        order = np.arange(size)[:: rng.choice([1, -1])]
    else:
        domain, order = _turned(domain, rng)
    objective = _Reordered(task.objective.baseline, task.objective, order)
    start, first = read_only(task.start[order]), int(rng.integers(size))
    return attrs.evolve(task, objective=objective, domain=domain, start=start, first=first), order


def _turned(domain: Domain, rng: np.random.Generator) -> tuple[Domain, Indices]:
    """A copy with the same distances, and the original index of each of its cells.

    Only oedsur's own classes can be copied so. Any other domain is returned as it is.
    """
    if isinstance(domain, Part):
        whole, order = _turned(domain.whole, rng)
        kept = np.argsort(order)[domain.kept]
        return Part.of(whole, np.sort(kept)), np.argsort(kept, kind="stable")
    points, volumes = np.asarray(domain.points, dtype=np.float64), np.asarray(domain.volumes)
    mirrored = rng.choice([False, True], size=points.shape[1])
    axes, order = rng.permutation(points.shape[1]), np.arange(len(points))
    points = points[:, axes]
    points = np.where(mirrored, points.min(axis=0) + points.max(axis=0) - points, points)
    if isinstance(domain, Mesh | Graph) and type(domain) in (Mesh, Graph):
        # An order by neighbours sees no points, so only the numbers can vary it. But in a graph
        # without places, the numbers are the only coordinate, and are mirrored as one.
        order = rng.permutation(order) if has_places(domain) else np.argsort(points[:, 0])
        return _renumbered(domain, Cells(points[order], volumes[order]), order), order
    if has_own_distance(domain) or not is_built_in(type(domain)):
        return domain, order
    if (lattice := true_lattice(domain, warped=True)) is not None:
        # A grid on the globe has two axes, and points with three coordinates.
        own = axes < len(lattice.shape)
        grid, order = _turned_grid(lattice, axes[own], mirrored[own])
        if grid.cells is None and not grid.warped:
            upper = grid.lower + grid.shape * grid.step
            return Box(grid.shape, np.column_stack([grid.lower, upper])), order
        return Cells(points[order] if grid.warped else grid.centres(), volumes[order], grid), order
    return Points(points, volumes, crs="none", no_data="none"), order


def _renumbered(domain: Mesh | Graph, places: Cells, order: Indices) -> Mesh | Graph:
    """The mesh or graph whose node k is the node ``order[k]`` of this one, at these places."""
    number = np.argsort(order)
    if isinstance(domain, Mesh):
        return Mesh(places, number[domain.cells])
    # A loop counts for nothing, but makes the last node known even if it has no edge.
    edges = np.vstack([number[domain.edges], [len(order) - 1] * 2])
    graph = Graph(edges, np.append(domain.lengths, 0), places if has_places(domain) else None)
    graph.nodes = [domain.nodes[node] for node in order]
    return graph


def _turned_grid(lattice: Lattice, axes: Indices, mirrored: Mask) -> tuple[Lattice, Indices]:
    """The grid with its axes reordered and mirrored, and the original index of each of its cells.
    Its first axis still runs fastest."""
    shape, positions = np.array(lattice.shape)[axes], lattice.positions()[:, axes]
    positions = np.where(mirrored, shape - 1 - positions, positions)
    cells = np.ravel_multi_index(tuple(positions.T), shape, order="F")
    order, lower, step = np.argsort(cells), lattice.lower[axes], lattice.step[axes]
    kept = None if lattice.cells is None else cells[order]
    return Lattice(tuple(shape.tolist()), lower, step, kept, lattice.warped).copy(), order


@attrs.frozen(eq=False, slots=False)
class _Reordered(Objective):
    """An objective with its candidates in another order.

    Reordering needs a copy. Few roundings use the objective, so the copy is made on first use.
    """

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

    def costs(self, sensors: int) -> Costs:
        return self.source.costs(sensors)
