"""A field that is read off its candidates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.model.formulations.base import Formulation, trend_basis
from oedsur.model.formulations.field import FieldFormulation
from oedsur.model.posteriors.field import Places
from oedsur.support.arrays import Array, Indices, Mask
from oedsur.survey.sites.covariates import Term
from oedsur.survey.sites.drift import Drift
from oedsur.survey.sites.moved import Moved, Mover


@attrs.frozen(eq=False)
class FieldMover(Mover):
    """Off the candidates, a covariate comes from its raster or the places' own column; else from
    the candidate that a place is like. The columns of the `drift` are multiplied by `spread`."""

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
