"""A problem in the user's own terms, and how it becomes a whitened model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping

import attrs
import numpy as np

from oedsur import linalg, memory
from oedsur.arrays import Array, Indices, Mask, blocks, read_only
from oedsur.effort import NORMAL
from oedsur.errors import InputError
from oedsur.model import FieldModel, LinearModel, Model
from oedsur.model.estimable import is_determined, left_open
from oedsur.model.field import Places
from oedsur.model.maps import MapModel
from oedsur.priors import Prior
from oedsur.rows import DenseRows, Rows
from oedsur.rows.scaled import ScaledRows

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


@attrs.frozen
class HeldOut:
    """The rms `error` on samples that were held out, of so many `samples`; and in words, the
    `treatment` of their covariance."""

    error: float
    samples: int
    treatment: str


class Formulation(ABC):
    """Keeps what whitening removes, for estimates from data."""

    #: The square roots of the targets' weights, of mean 1, which scale them in `model`; or None.
    root_weights: Array | None = None
    #: Where the model's basis rests on all candidates: the problem of only some of their rows.
    alone: Callable[[Indices], Formulation] | None = None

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
        """The same in the form for large maps, whatever its size; None if it is no map."""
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


@attrs.frozen(eq=False)
class FieldFormulation(Formulation):
    """A field, before its existing `stations` are measured. `unread` has the candidates of each
    class of a covariate that no station has. The `nugget` is the variance that the prior
    itself adds to each reading."""

    unmeasured: FieldModel
    stations: Places
    station_noise_sd: Array
    root_weights: Array | None = None
    unread: Mapping[str, Mask] = attrs.field(factory=dict)
    nugget: Array | None = None

    def precisions(self, sites: Indices, own: Array, other: Array) -> Array:
        whole = other if self.nugget is None else np.hypot(other, np.sqrt(self.nugget[sites]))
        return super().precisions(sites, own, whole)

    def unread_classes(self, readings: Indices) -> list[str]:
        return [name for name, members in self.unread.items() if not members[readings].any()]

    def advice(self, readings: Indices) -> str:
        if lacking := self.unread_classes(readings):
            return f"None has {', '.join(lacking)}. Add one there, or merge it with another class."
        return "Add more, or use fewer covariates or a simpler trend."

    @property
    def prior(self) -> Prior:
        return self.unmeasured.prior

    def _with_stations(self, scale: Array | None) -> MapModel:
        field = self.unmeasured
        if scale is not None:
            # A target of no weight is none, and the rest may not fix what every candidate reads.
            kept = np.flatnonzero(scale)
            determined = field.determined and len(kept) == len(scale)
            targets = field.targets[kept].scaled(scale[kept])
            field = attrs.evolve(field, targets=targets, determined=determined)
        return MapModel(field, self.stations, self.station_noise_sd)

    def mapped(self) -> MapModel | None:
        return self._with_stations(self.root_weights) if self.unmeasured.is_map else None

    def unweighted(self) -> Model:
        return self._with_stations(None).or_folded()

    def model(self) -> Model:
        return self._with_stations(self.root_weights).or_folded()

    def weighted(self, weights: Array) -> FieldFormulation:
        """The same problem, with each target's variance times a further weight."""
        weights = weights / (weights.max() or 1.0)
        weights = weights if self.root_weights is None else weights * self.root_weights**2
        if not weights.any():
            raise InputError("Every target has the weight 0. Give some a positive one.")
        equal = np.ptp(weights) <= 1e-12 * weights.max()
        scale = None if equal else read_only(np.sqrt(weights / weights.mean()))
        return attrs.evolve(self, root_weights=scale)

    def measured(self, readings: Indices) -> Measured:
        read = self._with_stations(None).read(readings)
        mean = float(getattr(self.prior, "mean", 0.0))
        weight = np.ones(read.n_targets) if read.combine is None else read.combine.sum(axis=1)
        large = read.size * (read.size + read.n_targets) > NORMAL.copied_entries and read.is_map
        model = MapModel(read, self.stations[:0], read.noise_sd[:0]) if large else read
        return Measured(model, np.full(read.size, mean), read.noise_sd, mean * weight)


@attrs.frozen(eq=False)
class LinearFormulation(Formulation):
    """Measurements ``F u + noise`` of unknowns ``u = mean + R θ``, with the target ``A u + a``.

    Attributes:
        root: R, or its diagonal. Its last `flat` columns belong to the θ with no prior.
        target: ``A R``, or its diagonal.
        whole: Whether the target is all of u.
    """

    rows: Rows
    per_site: int
    noise_sd: Array
    root: Array
    flat: int
    mean: Array
    target: Array
    target_mean: Array
    whole: bool
    existing: Array
    existing_noise_sd: Array
    alone: Callable[[Indices], Formulation] | None = None

    def _whitened(self, rows: Rows, noise_sd: Array, per_site: int) -> LinearModel:
        scaled = ScaledRows(rows, 1 / noise_sd, self.root)
        return LinearModel(scaled, self.target, per_site, self.whole, self.flat)

    def model(self) -> Model:
        return self.model_and_basis()[0]

    def model_and_basis(self) -> tuple[LinearModel, Array]:
        """The model, and the matrix or diagonal that maps its unknowns to u."""
        model, basis = self._whitened(self.rows, self.noise_sd, self.per_site), self.root
        if len(self.existing):
            change, flat = self._folding()
            basis, target = _product(self.root, change), _product(self.target, change)
            rows = ScaledRows(self.rows, 1 / self.noise_sd, basis)
            if flat:
                # What the stations determine must not keep a trace of rounding that has no prior.
                target[:, -flat:] *= left_open(self.target[:, -self.flat :], target[:, -flat:])
            model = attrs.evolve(model, rows=rows, target=target, flat=flat)
        if not model.determined and model.target.ndim == 2 and model.n_targets >= model.width:
            full_rank = len(linalg.split_directions(model.target)[0]) == model.width
            model = attrs.evolve(model, determined=full_rank)
        return model, basis

    def _folding(self) -> tuple[Array, int]:
        """New unknowns whose prior is the posterior after the existing stations: the matrix that
        maps them to the old ones, and how many of them still have no prior."""
        width = self.root.shape[-1]
        memory.require(6.0 * width**2, width, "unknowns beside existing stations", power=2)
        known = self._whitened(DenseRows(self.existing), self.existing_noise_sd, 1).rows.dense()
        proper = width - self.flat
        _, seen, free = linalg.split_directions(known[:, proper:])
        turn = np.eye(width)
        turn[proper:, proper:] = np.hstack([seen, free])
        fixed = proper + seen.shape[1]
        lower = linalg.stacked_factor(linalg.dot(known, turn[:, :fixed]), np.eye(proper, fixed))
        turn[:, :fixed] = linalg.solve_rows(lower, turn[:, :fixed])
        return turn, width - fixed

    def measured(self, readings: Indices) -> Measured:
        count = len(readings) + len(self.existing)
        memory.require(3.0 * count * self.rows.shape[1], count, "measurements")
        matrix = np.vstack([self.rows.take(readings), self.existing])
        noise_sd = np.concatenate([self.noise_sd[readings], self.existing_noise_sd])
        model = self._whitened(DenseRows(matrix), noise_sd, 1)
        return Measured(model, linalg.dot(matrix, self.mean), noise_sd, self.target_mean)


def _product(left: Array, right: Array) -> Array:
    return left[:, None] * right if left.ndim == 1 else linalg.dot(left, right)


def balancing(rows: Rows, noise_sd: Array, existing: Array, basis: Array, target: Array) -> Array:
    """Recombine the columns `basis` of unknowns with no prior so that, measured everywhere, they
    are orthonormal. That makes the rank of a design a fair test whatever the units. Combinations
    that nothing measures are dropped, if the `target`, in terms of `basis`, does without them."""
    width = basis.shape[1]
    scaled = ScaledRows(rows, 1 / noise_sd, basis)
    lower = linalg.stacked_factor(linalg.dot(existing, basis))
    if rows.local:
        for part in blocks(*rows.shape, 1 << 23):
            lower = linalg.stacked_factor(scaled.take(part), lower.T)
    else:
        spread = linalg.square_root(scaled.gram(np.ones(rows.shape[0])))
        lower = linalg.stacked_factor(spread.T, lower.T)
    sizes = np.sqrt(linalg.row_squares(lower))
    # Any part that a target has in a column that is never measured must stand out.
    unmeasured = sizes == 0
    sizes[unmeasured] = 1e-100
    values, seen, free = linalg.split_directions(lower.T / sizes)
    if not free.size:
        return linalg.solve_rows(lower, basis)
    if not (seen.size and is_determined(target / sizes, free)):
        raise InputError(
            f"Even all candidates together determine only {len(values)} of the {width} unknowns "
            "that have no prior, and not the target, so every design is singular. Drop dependent "
            "columns, ask for a forecast that they do determine, or give a prior."
        )
    seen[unmeasured] = 0.0
    return linalg.dot(basis, seen / values / sizes[:, None])
