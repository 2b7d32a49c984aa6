"""Several readings at a site. Solvers see each reading as a candidate of its own, and a site's
copies stand side by side, so every bound and search holds as it is."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.arrays import Array, Indices, read_only
from oedsur.domains import Domain
from oedsur.domains.cells import Cells
from oedsur.domains.shortcuts import true_lattice
from oedsur.model import Model
from oedsur.model.maps import MapModel
from oedsur.problem.formulation import Formulation, Measured
from oedsur.problem.problem import Problem


def copied(problem: Problem, copies: int) -> Problem:
    """The problem as solvers see it, with so many copies of each candidate."""
    return problem if copies == 1 else problem.with_each(lambda part: _copied(part, copies))


def _copied(problem: Problem, copies: int) -> Problem:
    problem.formulation.check_repeats()
    site_of = np.repeat(np.arange(problem.size), copies)
    sensors, points = problem.sensors, problem.sensor_points
    return attrs.evolve(
        problem,
        formulation=_CopiedFormulation(problem, site_of, problem.formulation.root_weights),
        size=len(site_of),
        sensors=None if sensors is None else _copied_domain(sensors, site_of),
        sensor_points=None if points is None else read_only(points[site_of]),
        names=None,
    )


def copies_of(sites: Indices, counts: Indices, copies: int) -> Indices:
    """The first few copies of each of these sites."""
    turn = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.asarray(np.repeat(sites, counts) * copies + turn)


def by_site(weights: Array, copies: int) -> Array:
    """Each site's weight: the sum of its copies'."""
    return weights if copies == 1 else weights.reshape(-1, copies).sum(axis=1)


@attrs.frozen(eq=False)
class _CopiedFormulation(Formulation):
    once: Problem
    site_of: Indices
    root_weights: Array | None

    def model(self) -> Model:
        return self.once.model.repeated(self.site_of)

    def mapped(self) -> MapModel | None:
        once = self.once.formulation.mapped()
        return None if once is None else once.subset(self.site_of)

    def measured(self, readings: Indices) -> Measured:
        return self.once.formulation.measured(self.once.model.rows_of(self.site_of)[readings])


def _copied_domain(domain: Domain, site_of: Indices) -> Cells:
    if (lattice := true_lattice(domain, warped=True)) is not None:
        cells = site_of if lattice.cells is None else lattice.cells[site_of]
        lattice = attrs.evolve(lattice, cells=read_only(cells))
    return Cells(np.asarray(domain.points)[site_of], np.asarray(domain.volumes)[site_of], lattice)
