"""The base class of formulations, and the trends that a formulation may add to a prior.

Solvers work on a whitened model: the unknowns have a unit prior, and the readings have unit noise.
The existing stations are *folded in*, which means that the prior is already conditioned on them. A
`Formulation` builds that model. It also keeps the means and the noise that whitening removes, so
that estimates from data come out in the user's units.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self, TypeAlias

import attrs
import numpy as np

from oedsur.model.posteriors import Model
from oedsur.model.posteriors.maps import MapModel
from oedsur.model.posteriors.shared_errors import SharedErrors
from oedsur.numerics import linalg
from oedsur.support.arrays import Array, Indices, Mask
from oedsur.support.errors import InputError

#: An unknown mean, with no prior, may be constant or linear in the coordinates.
TRENDS = ("constant", "linear")


@attrs.frozen(eq=False)
class Measured:
    """The model for estimating from data: its rows are some new readings, then the stations'.

    The stations are not folded in. The prior means and the noise sds convert to the user's units.
    `is_about_zero` says that a field's mean is neither known nor estimable, and was taken as 0.
    """

    model: Model
    means: Array
    noise_sd: Array
    target_mean: Array
    is_about_zero: bool = False

    def sharpened(self, precisions: Array) -> Measured:
        """A copy in which the first readings have their precision multiplied by `precisions`."""
        each = np.append(precisions, np.ones(len(self.means) - len(precisions)))
        return attrs.evolve(
            self, model=self.model.sharpened(each), noise_sd=self.noise_sd / np.sqrt(each)
        )


AboutMean: TypeAlias = Callable[[Indices, float | None], Measured]


@attrs.frozen
class HeldOut:
    """The result of cross-validating a design on samples.

    Attributes:
        error: The rms error on the held-out samples.
        samples: The total number of samples.
        treatment: How their covariance was regularised, in words.
    """

    error: float
    samples: int
    treatment: str


class Formulation(ABC):
    """Builds a problem's models. A subclass must define `model` and `measured`."""

    #: The square roots of the targets' weights, which scale them in `model`; or None. The weights
    #: have a mean of 1.
    root_weights: Array | None = None
    #: Rebuilds the problem from only the given rows, to check a value for rounding. It is set only
    #: if the basis of the unknowns was computed from all candidates' rows.
    alone: Callable[[Indices], Formulation] | None = None
    #: Like `measured`, with a given constant mean, or an unknown one for None. It is set only if
    #: the prior is spatial and states no mean. Designs do not depend on it.
    about_mean: AboutMean | None = None

    @property
    def has_plain_targets(self) -> bool:
        """Whether the `model` has the problem's own targets, with no weights."""
        return True

    @property
    def rows_are_estimated(self) -> bool:
        """Whether the model relies on an operator's low rank, as estimated by random probes."""
        return False

    @property
    def variance_is_estimated(self) -> bool:
        """Whether the targets' prior variance is a Monte Carlo estimate. Gains do not use it."""
        return False

    @abstractmethod
    def model(self) -> Model:
        """The whitened model of the candidates, with the existing stations folded in."""

    def mapped(self) -> MapModel | None:
        """The `model` as a `MapModel`, however small; None if the problem is not a map."""
        return None

    def counting_volumes(self, counted: bool) -> Formulation:
        """The same problem, in which the volumes of the targets' cells do or do not weight them."""
        return self

    def unweighted(self) -> Model:
        """The `model`, with the targets in their own units."""
        return self.model()

    def held_out(self, sites: Indices, counts: Array, allowed: Mask) -> HeldOut | None:
        """Cross-validate `counts` readings at these `sites`; None unless built from samples."""
        return None

    def precisions(self, sites: Indices, own: Array, other: Array) -> Array:
        """At each site, the precision of a reading with noise sd `other`, relative to `own`."""
        return np.asarray((own / other) ** 2)

    def check_repeats(self) -> None:
        """Raise `InputError` if the model does not support several readings at a site."""
        return

    def unread_classes(self, readings: Indices) -> list[str]:
        """The classes of a covariate that neither these candidate rows nor the stations have."""
        return []

    def advice(self, readings: Indices) -> str:
        """What to do if these candidate rows and the stations leave the target undetermined."""
        return "Add more sites, or give a prior."

    @abstractmethod
    def measured(self, readings: Indices) -> Measured:
        """The model of these candidate rows and the existing stations."""

    def predicting(self, at: Any) -> Formulation:
        """The same problem for criterion I. Its targets are the noise-free readings `at` N rows, or
        at N places of a field, each divided by √N."""
        raise NotImplementedError

    def after(
        self, read: Self, rows: Indices, precisions: Array, shared: SharedErrors | None
    ) -> Formulation:
        """The same problem, with further readings after those of its stations.

        Args:
            read: This formulation, or the same one with other places as its candidates.
            rows: The readings, as rows of the candidates of `read`.
            precisions: The precision of each, as a multiple of that row's own.
            shared: The errors that the candidates and all the stations then share; or None.
        """
        raise NotImplementedError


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
