"""A problem whose solves wait until they are needed, and are then kept."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import attrs

from oedsur.model.formulations.base import AboutMean, Formulation, Measured
from oedsur.model.posteriors import Model
from oedsur.support.arrays import Indices


@attrs.frozen(eq=False, slots=False)
class Deferred(Formulation):
    """So a slip in a rule or an argument is found before the long work.

    Attributes:
        build: Gives the problem, and whether it rests on an operator's rank, which is estimated.
    """

    build: Callable[[], tuple[Formulation, bool]]
    about_mean: AboutMean | None = None

    @cached_property
    def _built(self) -> tuple[Formulation, bool]:
        return self.build()

    @property
    def alone(self) -> Callable[[Indices], Formulation] | None:  # type: ignore[override]
        return self._built[0].alone

    @property
    def rows_are_estimated(self) -> bool:
        return self._built[1]

    @property
    def variance_is_estimated(self) -> bool:
        return self._built[0].variance_is_estimated

    def model(self) -> Model:
        return self._built[0].model()

    def measured(self, readings: Indices) -> Measured:
        return self._built[0].measured(readings)
