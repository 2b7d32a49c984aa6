"""Errors that are correlated within a site. With their covariance ``L Lᵀ``, the readings times
``L⁻¹`` have independent errors of sd 1."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.model.formulations.linear import Sensing
from oedsur.numerics.rows.composed import MixedRows, mixed
from oedsur.support.arrays import EPS, Array, as_floats
from oedsur.support.errors import InputError
from oedsur.survey.sites import inputs

_SKEW = 1e-6


def mixers(
    noise_cov: Any, sensing: Sensing, sensors: Domain | None, for_stations: bool
) -> tuple[Array, Array | None]:
    """Each candidate's ``L⁻¹``; and the stations', if they have no noise of their own."""
    if (sensing.noise_sd != 1).any():
        raise InputError("noise_cov takes the place of noise_sd. Give only one of the two.")
    each, given = sensing.per_site, as_floats(noise_cov, "noise_cov")
    size = sensing.rows.shape[0] // each
    stack = inputs.per_site(given, sensors, "noise_cov") if given.ndim == 3 else given[None]
    if stack.shape not in ((1, each, each), (size, each, each)):
        raise InputError(
            f"noise_cov has shape {given.shape}, but each of the {size:,} sites has {each} "
            f"reading{'s' * (each > 1)}. It needs the shape ({each}, {each}) or ({size}, {each}, "
            f"{each}); see also readings=. Errors at different sites must be independent."
        )
    found = _inverse_factors(stack)
    own = np.broadcast_to(found, (size, each, each))
    if not (for_stations and len(sensing.existing)):
        return own, None
    if len(found) > 1 or len(sensing.existing) % each:
        raise InputError(
            f"noise_cov serves existing stations only if it is one matrix for all sites, and each "
            f"station has {each} rows. Give existing_noise_sd as well."
        )
    return own, found


def _inverse_factors(stack: Array) -> Array:
    variances = np.einsum("sii->si", stack)
    sds = np.sqrt(np.where(variances > 0, variances, 1.0))
    correlations = stack / sds[:, :, None] / sds[:, None, :]
    faults = {
        "symmetric": np.abs(correlations - correlations.swapaxes(1, 2)).max(axis=(1, 2)) > _SKEW,
        "positive definite": np.linalg.eigvalsh(correlations)[:, 0] <= 64 * EPS * stack.shape[1],
    }
    for what, faulty in faults.items():
        if faulty.any():
            where = f"[{faulty.argmax()}]" * (len(stack) > 1)
            raise InputError(
                f"noise_cov{where} is not {what}. Give the covariance of a site's errors, in which "
                "each reading has some error of its own."
            )
    return np.asarray(np.linalg.inv(np.linalg.cholesky(correlations)) / sds[:, None, :])


def decorrelated(sensing: Sensing, own: Array, stations: Array | None) -> Sensing:
    """The rows, mixed by what `mixers` gave."""
    existing = sensing.existing if stations is None else mixed(stations, sensing.existing)
    return attrs.evolve(sensing, rows=MixedRows(sensing.rows, own), existing=existing)
