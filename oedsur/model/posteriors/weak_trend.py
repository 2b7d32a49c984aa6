"""Parts of a trend that the existing stations determine, but hardly.

Stations along a line, or far from where a covariate varies, leave a coefficient with a variance r
times the field's. Folded into the covariance, it costs every value a share of r · 1e-16 in
rounding. Taken to have no prior, it costs a design that reads it 1 / r. The two meet at 1e8.
"""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.posteriors.field import FieldModel, Places
from oedsur.numerics import linalg
from oedsur.support.arrays import Array

_WEAK = 1e8


def with_weak_trend_open(model: FieldModel) -> FieldModel:
    """The model in which such coefficients have no prior, if every good design must read them:
    where some candidate and the target both depend on them that much."""
    sites, targets = model.sites, model.targets
    if not sites.lift.size:
        return model
    reading = model.prior.variance(sites.points) + model.noise_sd**2
    at_sites = (sites.lift**2 / reading[:, None]).max(axis=0)
    at_target = _at_target(model)
    if max(at_sites.max(), at_target.max()) <= _WEAK:
        return model
    weak = np.minimum(at_sites, at_target) > _WEAK

    def opened(places: Places) -> Places:
        flat = np.hstack([places.flat, places.lift[:, weak] / np.sqrt(at_sites[weak])])
        return attrs.evolve(places, flat=flat, lift=places.lift[:, ~weak])

    sites, shared = opened(sites), targets is sites
    return attrs.evolve(
        model, sites=sites, targets=sites if shared else opened(targets), fragile=True
    )


def _at_target(model: FieldModel) -> Array:
    """What each coefficient adds to the target's variance, over the most that the field gives."""
    targets, lift = model.targets, model.targets.lift
    sds: Array = np.sqrt(model.prior.variance(targets.points))
    sds = sds if targets.scale is None else sds * targets.scale
    if model.combine is not None:
        lift, sds = linalg.dot(model.combine, lift), linalg.dot(np.abs(model.combine), sds)
    return linalg.row_squares(lift.T) / (linalg.inner(sds, sds) or 1.0)


def trend_alone(read: FieldModel) -> Array:
    """What each reading would say about the trend if it were the only one."""
    return np.asarray(read.flat_rows(slice(None)) / np.sqrt(1 + read.variances())[:, None])


def hardly_determined(read: FieldModel) -> Array:
    """For a field whose sites are the stations, without a factor of their covariance: a basis of
    the coefficients that they leave open, or as good as."""
    values, seen, free = linalg.split_directions(trend_alone(read))
    if not values.size:
        return free
    at_target = linalg.row_squares(linalg.dot(read.flat_target(), seen / values).T)
    return np.hstack([free, seen[:, at_target > _WEAK * read.target_variance()]])
