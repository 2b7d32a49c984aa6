"""A field's covariances and places, in the form that the patch bound works on.

In units of the noise, K is the covariance of the candidates' readings, and G theirs with the
target. A `Field` holds both. A `Split` takes patches φ_c out of the first:

    K + I = K₀ + Σ φ_c φ_cᵀ + diag(noise)

At weights w, the last two terms act as a noise N that joins only near neighbours, and so is banded.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import attrs
import numpy as np

from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.posteriors import CovarianceModel, FieldModel, Model
from oedsur.model.priors.stationary import isotropic
from oedsur.model.routes import Route
from oedsur.numerics import linalg
from oedsur.numerics.banded import narrow_order
from oedsur.numerics.effort import Effort
from oedsur.strategies.bounds.base import map_of
from oedsur.support import memory
from oedsur.support.arrays import EPS, Array, Indices, Mask, blocks

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: A trend with no prior gets this multiple of the field's variance. Any prior lowers the bound.
_TREND_VARIANCE = 30.0
_MOST_JITTER = 1e-3
_SINGLE_PRECISION_SIGNAL = 300.0
#: The kink of min(1, x) is rounded off over this distance to each side.
_SOFT = 0.2
#: The share of its noise that a weak sensor lends to its patches.
_LENT = 0.8


def total_variance(route: Route) -> ModelObjective | None:
    """The working objective, if it is a sum of variances."""
    objective = route.on_model
    return objective if objective is not None and objective.measure.is_trace else None


def source_of(model: Model) -> FieldModel | None:
    """The field behind a model, if the two have the same candidates."""
    source = model.source if isinstance(model, CovarianceModel) else model
    return source if isinstance(source, FieldModel) and source.size == model.size else None


def field_objective(route: Route) -> ModelObjective | None:
    """The working objective, if it is the total variance of a field whose covariance can be stored
    and whose noise is not lost in the rounding of that."""
    objective = total_variance(route)
    if objective and (mapped := map_of(route)):
        objective = objective.on(mapped.folded)
    if objective is None or source_of(model := objective.model) is None:
        return None
    small = model.size <= route.effort.stored_readings and memory.fits(8.0 * model.size**2)
    return objective if small and _jitter(model.variances()) < _MOST_JITTER else None


def _jitter(variances: Array) -> float:
    return 1e-9 + 16 * EPS * float(variances.sum())


@attrs.frozen(eq=False, slots=False)
class Field:
    """The candidates' readings, in units of their noise.

    Attributes:
        signal: K.
        cross: G, scaled to entries of at most 1.
        unit: The variance that a gain of 1 stands for, after that scaling.
        total: The target's variance with no new sensor.
        points: The candidates' places.
        stations: Those of the existing stations.
        stretch: Maps a difference of places to one whose length says how alike they are.
        amplitude: The prior's sd at each candidate.
        precision: What serves the steps. The proof is always in double precision.
    """

    signal: Array
    cross: Array
    unit: float
    total: float
    points: Array
    stations: Array
    stretch: Array
    amplitude: Array
    precision: type[np.floating]

    @classmethod
    def of(cls, model: CovarianceModel, sites: Indices, effort: Effort) -> Field:
        """The field at some candidates of a stored field."""
        source = source_of(model)
        assert source is not None
        part = model if len(sites) == model.size else model.subset(sites)
        signal, cross, total = part.signal, part.to_target, model.target_variance()
        if model.n_flat and part.trend.any():
            trend, target = part.trend, model.flat_target()
            width = _TREND_VARIANCE * (1 + signal.trace()) / linalg.inner(trend, trend)
            signal = signal + width * linalg.gram(trend.T)
            cross = cross + width * linalg.dot(trend, target.T)
            total += width * linalg.inner(target, target)
        size, points = float(np.abs(cross).max()) or 1.0, source.sites.points[sites]
        stretch = isotropic(source.prior, np.eye(points.shape[1]))
        amplitude = np.sqrt(source.prior.variance(points)) / source.noise_sd[sites]
        mild = signal.diagonal().max() < _SINGLE_PRECISION_SIGNAL
        many = len(sites) >= effort.single_precision_from
        precision = np.float32 if mild and many else np.float64
        places = points, source.station_points, stretch, amplitude
        return cls(signal, cross / size, size**2, total, *places, precision)

    @property
    def size(self) -> int:
        return len(self.signal)

    @property
    def jitter(self) -> float:
        """What may be added to K's diagonal, and taken from the noise, to outweigh rounding."""
        variances = self.signal.diagonal()
        return _jitter(variances) + 30 * float(np.finfo(self.precision).eps * variances.max())

    @cached_property
    def overlap(self) -> Array:
        """``GGᵀ``, in the steps' precision."""
        return linalg.gram(self.cross.astype(self.precision).T)

    @cached_property
    def cross_squares(self) -> Array:
        """The diagonal of ``GGᵀ``."""
        return linalg.row_squares(self.cross)

    @cached_property
    def weak(self) -> Mask:
        """The candidates that are far noisier than the best. Many of them in a patch must not make
        it look measured to a fraction of a precise one."""
        return np.asarray(self.amplitude < min(self.amplitude.max() / 4, 3.0))

    def resolving(self, weights: Array) -> Array:
        """Each weight times about the share of a patch that its sensor resolves."""
        return weights * np.where(self.weak, self.amplitude**2 / (self.amplitude**2 + 3), 1.0)

    def bound(self, gain: float) -> float:
        """The variance that is left after this gain."""
        return self.total * (1 - 64 * EPS * self.size) - gain * self.unit


@attrs.frozen(eq=False, slots=False)
class Split:
    """Equal to ``K + I`` on the candidates of any feasible design.

    Attributes:
        rest: K₀. Only the proof makes sure that it is positive.
        patches: One φ a row.
        members: How much of each patch a sensor at each candidate can resolve, up to 1.
        noise: Each candidate's own, less the part that weak sensors lend to their patches.
    """

    rest: Array
    patches: csr_array
    members: csr_array
    noise: Array

    @classmethod
    def of(cls, field: Field, patches: csr_array, narrow: Mask) -> Split:
        """Take patches out of the signal. No design has two sensors in a `narrow` one, so that is
        plain noise."""
        rest = linalg.add_diagonal(less(field.signal, patches.T @ patches), field.jitter)
        noise = 1 - field.jitter + patches.power(2).T @ (1.0 * narrow)
        patches = patches[np.flatnonzero(~narrow)]
        # With noise δ spread over patches of variance P, a sensor resolves P / (P + δ) of each.
        lent, variance = _LENT * noise * field.weak, patches.power(2).sum(axis=0)
        lent *= variance > 0
        resolved = np.where(lent > 0, variance / (variance + lent + 1e-300), 1.0)
        return cls(rest, patches, members(patches).multiply(resolved).tocsr(), noise - lent)

    @classmethod
    def without_patches(cls, field: Field) -> Split:
        from scipy.sparse import csr_array

        return cls.of(field, csr_array((0, field.size)), np.zeros(0, dtype=bool))

    @cached_property
    def order(self) -> Indices:
        """An order of the candidates in which N is banded."""
        return narrow_order(self.members.T @ self.members)

    def effective_noise(self, weights: Array) -> csr_array:
        """N: each patch over the weight that it holds, up to 1, and the noise over the weights."""
        from scipy.sparse import diags_array

        held = occupancy(self.members @ weights)[0]
        spread = self.patches.T @ self.patches.multiply(1 / held[:, None]).tocsr()
        return (spread + diags_array(self.noise / weights)).tocsr()

    def prices(self, weights: Array, in_patches: Array, alone: Array) -> tuple[Array, float]:
        """Prices p and a constant with ``Σ in_patches_c min(1, |S ∩ c|) + Σ_S alone_i`` at most
        ``constant + Σ_S p_i``, by the tangents of the minima near these weights."""
        slopes = occupancy(self.members @ weights)[1]
        return alone + self.members.T @ (slopes * in_patches), linalg.inner(1 - slopes, in_patches)


def members(patches: csr_array) -> csr_array:
    """1 for each candidate that a patch holds."""
    found = patches.copy()
    found.data = np.ones(found.nnz)
    return found


def energies(patches: csr_array, columns: Array) -> Array:
    """``|φ_cᵀ U|²`` for each patch."""
    patches, columns = patches.astype(columns.dtype, copy=False), np.ascontiguousarray(columns)
    found = np.empty(patches.shape[0])
    for part in blocks(len(found), columns.shape[1], 1 << 21):
        whole = part.stop - part.start == len(found)
        found[part] = linalg.row_squares((patches if whole else patches[part]) @ columns)
    return found


def less(matrix: Array, taken: csr_array) -> Array:
    """A dense matrix less a sparse one."""
    entries, found = taken.tocoo(), matrix.copy()
    found[entries.row, entries.col] -= entries.data
    return found


def occupancy(weight: Array) -> tuple[Array, Array]:
    """A smooth ``min(1, weight)``, and its slope θ."""
    slope = np.clip((1 + _SOFT - weight) / (2 * _SOFT), 0, 1)
    return np.where(weight < 1 - _SOFT, weight, 1 - _SOFT * slope**2), slope
