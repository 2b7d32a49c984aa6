"""A problem in which each site's copies stand side by side, so that every bound and search holds
as it is."""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np

from oedsur.model.domains.base import Cells, Domain, true_lattice
from oedsur.model.formulations.base import Formulation, Measured
from oedsur.model.offers.base import Offers
from oedsur.model.posteriors import Model
from oedsur.model.posteriors.maps import MapModel
from oedsur.model.problem import ArrayProblem
from oedsur.support.arrays import Array, Indices, read_only


@attrs.frozen(eq=False, slots=False)
class Copies(Offers):
    """So many `copies` of each candidate."""

    copies: int

    @property
    def size(self) -> int:
        return self.problem.size * self.copies

    @cached_property
    def copied(self) -> ArrayProblem:
        return self.problem.with_each(self._copied)

    def sites_of(self, chosen: Indices) -> Indices:
        return chosen // self.copies

    def by_site(self, weights: Array) -> Array:
        return np.asarray(weights.reshape(-1, self.copies).sum(axis=1))

    def _precisions(self, part: ArrayProblem) -> Array | None:
        """How many of the part's own readings each copy is worth; None if one."""
        return None

    def _copied(self, part: ArrayProblem) -> ArrayProblem:
        site_of, sensors, points = (
            self.sites_of(np.arange(self.size)),
            part.sensors,
            part.sensor_points,
        )
        weights = part.formulation.root_weights
        formulation = _CopiedFormulation(part, site_of, self._precisions(part), weights)
        return attrs.evolve(
            part,
            formulation=formulation,
            size=len(site_of),
            sensors=None if sensors is None else _copied_domain(sensors, site_of),
            sensor_points=None if points is None else read_only(points[site_of]),
        )


@attrs.frozen(eq=False)
class _CopiedFormulation(Formulation):
    once: ArrayProblem
    site_of: Indices
    worth: Array | None
    root_weights: Array | None

    def model(self) -> Model:
        model = self.once.model.repeated(self.site_of)
        return model if self.worth is None else model.sharpened(self.worth)

    def mapped(self) -> MapModel | None:
        if (once := self.once.formulation.mapped()) is None:
            return None
        model = once.subset(self.site_of)
        return model if self.worth is None else model.sharpened(self.worth)

    def measured(self, readings: Indices) -> Measured:
        raise NotImplementedError("Readings are of sites, and not of their copies.")


def _copied_domain(domain: Domain, site_of: Indices) -> Cells:
    if (lattice := true_lattice(domain, warped=True)) is not None:
        cells = site_of if lattice.cells is None else lattice.cells[site_of]
        lattice = attrs.evolve(lattice, cells=read_only(cells))
    return Cells(np.asarray(domain.points)[site_of], np.asarray(domain.volumes)[site_of], lattice)
