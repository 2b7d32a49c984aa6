"""The base class of formulations, and the trends that a formulation may add to a prior.

Solvers see a whitened model: unknowns with a unit prior, readings with unit noise, and the existing
stations folded in. A `Formulation` makes that model, and keeps the means and the noise that
whitening removes, so that estimates from data come out in the user's units.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np

from oedsur.model.posteriors import Model
from oedsur.model.posteriors.maps import MapModel
from oedsur.numerics import linalg
from oedsur.support.arrays import Array, Indices, Mask
from oedsur.support.errors import InputError

#: An unknown mean, with no prior, may be constant or linear in the coordinates.
TRENDS = ("constant", "linear")


@attrs.frozen(eq=False)
class Measured:
    """The model of some measurements followed by the existing ones, with nothing folded in, and
    the prior means and noise that relate it to the user's units."""

    model: Model
    means: Array
    noise_sd: Array
    target_mean: Array

    def sharpened(self, precisions: Array) -> Measured:
        """With each of the first measurements worth so many."""
        each = np.append(precisions, np.ones(len(self.means) - len(precisions)))
        return attrs.evolve(
            self, model=self.model.sharpened(each), noise_sd=self.noise_sd / np.sqrt(each)
        )


AboutMean: TypeAlias = Callable[[Indices, float | None], Measured]


@attrs.frozen
class HeldOut:
    """The rms `error` on samples that were held out, of so many `samples`; and in words, the
    `treatment` of their covariance."""

    error: float
    samples: int
    treatment: str


class Formulation(ABC):
    """Gives a problem's whitened `model` for designs, and the model of what was `measured` for
    estimates. All else has a default."""

    #: The square roots of the targets' weights, of mean 1, which scale them in `model`; or None.
    root_weights: Array | None = None
    #: Where the model's basis rests on all candidates: the problem of only some of their rows.
    alone: Callable[[Indices], Formulation] | None = None
    #: Where the prior is of a field and states no mean: `measured`, about a mean that is given,
    #: or for None about an unknown constant. Designs do not depend on it.
    about_mean: AboutMean | None = None

    @property
    def has_plain_targets(self) -> bool:
        """Whether the `model` has the problem's own targets, with no weights."""
        return True

    @property
    def rows_are_estimated(self) -> bool:
        """Whether the model rests on an operator's rank, as random probes have found it."""
        return False

    @property
    def variance_is_estimated(self) -> bool:
        """Whether the targets' prior variance rests on draws. Gains and gaps do not need it."""
        return False

    @abstractmethod
    def model(self) -> Model:
        """The whitened model of the candidates, with the existing stations folded in."""

    def mapped(self) -> MapModel | None:
        """The `model` in the form for large maps, whatever its size; None if it is no map."""
        return None

    def unweighted(self) -> Model:
        """The `model`, with the targets in their own units."""
        return self.model()

    def held_out(self, sites: Indices, counts: Array, allowed: Mask) -> HeldOut | None:
        """How so many readings at these candidates do on samples; None if there are none."""
        return None

    def precisions(self, sites: Indices, own: Array, other: Array) -> Array:
        """How many readings with their `own` noise sd one with the `other` is worth at each."""
        return np.asarray((own / other) ** 2)

    def check_repeats(self) -> None:
        """Refuse several readings at a site, if the model cannot hold those."""
        return

    def unread_classes(self, readings: Indices) -> list[str]:
        """The classes of a covariate that neither these candidate rows nor the stations have."""
        return []

    def advice(self, readings: Indices) -> str:
        """What to do if these candidate rows and the stations leave the target undetermined."""
        return "Add more, or give a prior."

    @abstractmethod
    def measured(self, readings: Indices) -> Measured:
        """The model of these candidate rows and the existing stations."""


def check_trend(trend: object) -> None:
    """Refuse anything but None and the `TRENDS`."""
    if trend is not None and not (isinstance(trend, str) and trend in TRENDS):
        raise InputError(f"trend must be 'constant', 'linear' or None, not {trend!r}.")


def trend_basis(trend: str | None, reference: Array) -> Callable[[Array], Array]:
    """A function from points to the trend's columns. Coordinates are centred and scaled by the
    reference points, and axes along which those do not spread are left out."""
    check_trend(trend)
    centre, axes = reference.mean(axis=0), np.zeros((reference.shape[1], 0))
    if trend == "linear":
        spread, directions, _ = linalg.split_directions(
            reference - centre, float(np.linalg.norm(reference)) / len(reference) * 1e3
        )
        axes = directions / spread * len(reference) ** 0.5

    def columns(points: Array) -> Array:
        ones = np.ones((len(points), 0 if trend is None else 1))
        return np.hstack([ones, linalg.dot(points - centre, axes)])

    return columns
