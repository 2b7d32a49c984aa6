"""Sites that lie off the candidates, as those of a plan do once it has been carried out.

A field or a kernel can be read anywhere, so such a site counts at its true place. A `Mover` states
the problem again, with those places for its candidates.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.model.formulations.base import Formulation, trend_basis
from oedsur.model.formulations.field import FieldFormulation
from oedsur.model.posteriors.field import Places
from oedsur.support.arrays import Array, Indices, Mask
from oedsur.survey.hints import CRS, DataFrame
from oedsur.survey.sites.covariates import Term
from oedsur.survey.sites.drift import Drift


@attrs.frozen(eq=False)
class Moved(Domain):
    """Points on the candidates' map. Each is `like` one candidate in its noise, its cost and
    whatever else is known only there."""

    points: Array
    like: Indices
    crs: CRS | None
    input_crs: CRS | None
    table: DataFrame | None

    @property
    def volumes(self) -> Array:
        return np.ones(len(self.points))

    def rows(self, which: Indices) -> Moved:
        table = None if self.table is None else self.table.iloc[which]
        return attrs.evolve(self, points=self.points[which], like=self.like[which], table=table)


class Mover(ABC):
    """What a problem keeps in order to be read at any place."""

    @abstractmethod
    def at(self, formulation: Formulation, places: Moved) -> Formulation:
        """The problem with these places for its candidates, and the same target."""


@attrs.frozen(eq=False)
class FieldMover(Mover):
    """Reads a field off its candidates. There, a covariate comes from its raster or the places' own
    column; else from the candidate that a place is like. The columns of the `drift` are multiplied
    by `spread`."""

    candidates: Domain
    trend: str | None
    terms: Sequence[Term]
    drift: Drift
    spread: float

    def at(self, formulation: Formulation, places: Moved) -> Formulation:
        assert isinstance(formulation, FieldFormulation)
        field, drift, like = formulation.unmeasured, self.drift, places.like
        reference = np.vstack([field.sites.points, formulation.stations.points])
        flat, trend = field.sites.flat[like], trend_basis(self.trend, reference)(places.points)
        flat[:, : trend.shape[1]] = trend * self.spread
        away = (places.points != field.sites.points[like]).any(axis=1)
        first = flat.shape[1] - len(drift.names)
        for column, known, values in self._covariates(places, away):
            scaled = (values - drift.centre[column]) / drift.scale[column]
            flat[known, first + column] = scaled * self.spread
        sites = Places.unmeasured(places.points, flat)
        return attrs.evolve(
            formulation,
            unmeasured=attrs.evolve(
                field, sites=sites, noise_sd=field.noise_sd[like], determined=False
            ),
            unread={name: members[like] for name, members in formulation.unread.items()},
            nugget=None if formulation.nugget is None else formulation.nugget[like],
        )

    def _covariates(self, places: Moved, away: Mask) -> Iterator[tuple[int, Indices, Array]]:
        """The number of each column, the places at which it is known, and its values there."""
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
