"""Sites that lie off the candidates."""

from __future__ import annotations

from abc import ABC, abstractmethod

import attrs
import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.model.formulations.base import Formulation
from oedsur.support.arrays import Array, Indices
from oedsur.survey.hints import CRS, DataFrame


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
