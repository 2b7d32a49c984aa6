"""Sites that lie off the candidates, as a plan's sites often do once it has been carried out.

A field or a kernel can be evaluated anywhere, so such a site is scored at its true coordinates. A
`Mover` rebuilds the problem with those sites as its candidates.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from oedsur.model.domains.base import Domain, Part, has_own_distance, in_whole
from oedsur.model.domains.edges import as_nodes
from oedsur.model.formulations.base import Formulation, trend_basis
from oedsur.model.formulations.field import FieldFormulation
from oedsur.model.posteriors.field import Places
from oedsur.model.posteriors.shared_errors import SharedErrors
from oedsur.support.arrays import Array, Indices, Mask
from oedsur.survey.hints import CRS, DataFrame
from oedsur.survey.sites.covariates import Term
from oedsur.survey.sites.drift import Drift
from oedsur.survey.sites.on_cells import FieldOnNodes


@attrs.frozen(eq=False)
class Moved(Domain):
    """Points on the candidates' map, each of which stands in for the candidate `like[i]`.

    A point takes that candidate's noise, cost, and anything else that is known only at candidates.
    """

    points: Array
    like: Indices
    crs: CRS | None
    input_crs: CRS | None
    table: DataFrame | None

    @classmethod
    def among(cls, candidates: Domain | None, sites: Indices) -> Moved:
        """Some candidates, at their own places. Without a domain, those have no coordinates."""
        if candidates is None:
            return cls(np.zeros((len(sites), 0)), sites, None, None, None)
        table = None if candidates.table is None else candidates.table.iloc[sites]
        points = np.asarray(candidates.points, dtype=float)[sites]
        return cls(points, sites, candidates.crs, candidates.input_crs, table)

    @property
    def volumes(self) -> Array:
        return np.ones(len(self.points))

    def measured_in(self, candidates: Domain | None) -> Domain:
        """The domain in which to measure between these points. On a graph they become nodes, and
        on a mesh the nearest vertices stand in."""
        if candidates is None or not has_own_distance(candidates):
            return self
        whole, kept = in_whole(candidates)
        finer, ((nodes, _),) = as_nodes(whole, [(None, self.points)])
        away = (self.points != candidates.points[self.like]).any(axis=1)
        return Part(finer, np.where(away, nodes, kept[self.like]))

    def rows(self, which: Indices) -> Moved:
        table = None if self.table is None else self.table.iloc[which]
        return attrs.evolve(self, points=self.points[which], like=self.like[which], table=table)


class Mover(ABC):
    """Holds what is needed to rebuild a problem for sites that are not candidates."""

    @abstractmethod
    def at(
        self, formulation: Formulation, places: Moved, shared: SharedErrors | None
    ) -> Formulation:
        """The problem with these places for its candidates, and the same target. `shared` has the
        errors that readings at the places and at the stations share."""


@attrs.frozen(eq=False)
class FieldMover(Mover):
    """Rebuilds a field's problem for sites off the candidates.

    A covariate at such a site comes from its raster or from the sites' own table, and otherwise
    from the candidate that the site stands in for. The columns of `drift` are multiplied by
    `spread`. `points` and `stations` are those of the candidates and the stations on the map.
    """

    candidates: Domain
    points: Array
    stations: Array
    trend: str | None
    terms: Sequence[Term]
    drift: Drift
    spread: float

    def at(
        self, formulation: Formulation, places: Moved, shared: SharedErrors | None
    ) -> Formulation:
        assert isinstance(formulation, FieldFormulation)
        field, drift, like = formulation.unmeasured, self.drift, places.like
        flat, trend = field.sites.flat[like], self.trend_at(places.points)
        flat[:, : trend.shape[1]] = trend * self.spread
        away = (places.points != self.points[like]).any(axis=1)
        first = flat.shape[1] - len(drift.names)
        for column, known, values in self._covariates(places, away):
            scaled = (values - drift.centre[column]) / drift.scale[column]
            flat[known, first + column] = scaled * self.spread
        prior, located = field.prior, places.points
        if isinstance(prior, FieldOnNodes):
            prior, added = prior.with_places(places.points)
            located = np.where(away[:, None], added, field.sites.points[like])
        sites = Places.unmeasured(located, flat)
        return attrs.evolve(
            formulation,
            unmeasured=attrs.evolve(
                field, prior=prior, sites=sites, noise_sd=field.noise_sd[like], determined=False
            ),
            unread={name: members[like] for name, members in formulation.unread.items()},
            nugget=None if formulation.nugget is None else formulation.nugget[like],
            shared=shared,
        )

    def trend_at(self, points: Array) -> Array:
        """The columns of the `trend` at these points, before they are multiplied by `spread`."""
        return trend_basis(self.trend, np.vstack([self.points, self.stations]))(points)

    def _covariates(self, places: Moved, away: Mask) -> Iterator[tuple[int, Indices, Array]]:
        """For each covariate column: its number, the places where it is known, and its values."""
        names = list(self.drift.names)
        for term in self.terms:
            if not len(known := np.flatnonzero(away & term.known_at(places, self.candidates))):
                continue
            where = places.rows(known), self.candidates, "design's places"
            if term.function != "class":
                yield names.index(term.name), known, term.numbers(*where)
                continue
            member, classes = term.classes(*where)
            own = np.array([f"{term.name}={name}" for name in classes])[member]
            modelled = np.isin(own, list(self.drift.classes))
            for column, name in enumerate(names):
                if name.startswith(f"{term.name}="):
                    yield column, known[modelled], 1.0 * (own[modelled] == name)
