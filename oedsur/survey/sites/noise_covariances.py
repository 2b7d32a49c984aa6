"""Turn the covariance of a matrix model's errors, `noise_cov`, into independent noise.

Errors that are correlated only within a site, with the covariance ``L Lᵀ``, become independent if
the site's readings are multiplied by ``L⁻¹``. A covariance C between sites is split as

    C = a diag(C) + (C - a diag(C))

into independent noise and a shared error. The share a is as large as leaves the second term
positive semidefinite: the least eigenvalue of the correlation matrix.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from scipy.linalg import block_diag

from oedsur.model.domains.base import Domain
from oedsur.model.formulations.linear import Sensing
from oedsur.numerics import linalg
from oedsur.numerics.rows.composed import MixedRows, mixed
from oedsur.support import memory
from oedsur.support.arrays import EPS, Array, as_floats, shape_of
from oedsur.support.errors import InputError
from oedsur.survey.sites.shared_noise import ReadingCovariance, SharedNoise
from oedsur.survey.sites.values import per_site

_SKEW = 1e-6


def is_joint(noise_cov: Any, width: int, shared: Sequence[Any]) -> bool:
    """Whether the covariance must be `split`: it is between sites, or goes with shared errors."""
    return bool(shared) or not _is_by_site(noise_cov, width)


def _is_by_site(noise_cov: Any, width: int) -> bool:
    shape = shape_of(noise_cov, "noise_cov")
    return len(shape) != 2 or max(shape) <= width


def mixed_in(
    noise_cov: Any, sensing: Sensing, sensors: Domain | None, existing_noise_sd: Any
) -> tuple[Sensing, tuple[Array, Array | None]]:
    """The readings times ``L⁻¹``, and those matrices for the candidates and any stations."""
    own, of_stations = _by_site(noise_cov, sensing, sensors, existing_noise_sd)
    own = _inverse_factors(own)
    mixers = np.broadcast_to(own, (sensing.rows.shape[0] // sensing.per_site, *own.shape[1:]))
    old = mixed(own, sensing.existing) if of_stations else sensing.existing
    sensing = attrs.evolve(sensing, rows=MixedRows(sensing.rows, mixers), existing=old)
    return sensing, (mixers, own if of_stations else None)


def split(
    noise_cov: Any, sensing: Sensing, sites: SharedNoise, existing_noise_sd: Any
) -> tuple[Sensing, ReadingCovariance]:
    """The readings with the independent part as their noise, and the shared part's covariance."""
    _refuse_noise_sd(sensing)
    count, old = sensing.rows.shape[0], len(sensing.existing)
    memory.require(6.0 * (count + old) ** 2, count + old, "readings with a covariance", power=2)
    if _is_by_site(noise_cov, sites.width):
        stack, of_stations = _by_site(noise_cov, sensing, sites.sensors, existing_noise_sd)
        copies = (sites.size + sites.n_stations * of_stations) // len(stack)
        matrix = block_diag(*np.repeat(stack, copies, axis=0))
    else:
        covered = sites if existing_noise_sd is None else attrs.evolve(sites, n_stations=0)
        matrix = covered.covariance_of(noise_cov, "noise_cov").matrix
    sds = np.sqrt(matrix.diagonal().clip(0))
    share = linalg.eigenvalues(_correlations(matrix[None])[0])[-1] * (1 - 1e-9)
    _refuse(np.array([share < 1e-10]), "positive definite")
    rest = np.pad(matrix - np.diag(share * sds**2), (0, count + old - len(matrix)))
    own, stations = np.split(share**0.5 * sds, [count])
    stations = stations if len(stations) else sensing.existing_noise_sd
    return attrs.evolve(sensing, noise_sd=own, existing_noise_sd=stations), ReadingCovariance(rest)


def _by_site(
    noise_cov: Any, sensing: Sensing, sensors: Domain | None, existing_noise_sd: Any
) -> tuple[Array, bool]:
    """A stack of one covariance for all sites or one for each, and whether stations have it too."""
    _refuse_noise_sd(sensing)
    each, given = sensing.per_site, as_floats(noise_cov, "noise_cov")
    size = sensing.rows.shape[0] // each
    stack = per_site(given, sensors, "noise_cov") if given.ndim == 3 else given[None]
    if stack.shape not in ((1, each, each), (size, each, each)):
        raise InputError(
            f"noise_cov has shape {given.shape}, but each of the {size:,} sites has {each} "
            f"reading{'s' * (each > 1)}. It needs the shape ({each}, {each}) or ({size}, {each}, "
            f"{each}), or a row and a column for every reading; see also readings=."
        )
    of_stations = existing_noise_sd is None and bool(len(sensing.existing))
    if of_stations and (len(stack) > 1 or len(sensing.existing) % each):
        raise InputError(
            f"noise_cov serves existing stations only if it is one matrix for all sites, and each "
            f"station has {each} rows. Give existing_noise_sd as well."
        )
    return stack, of_stations


def _refuse_noise_sd(sensing: Sensing) -> None:
    if (sensing.noise_sd != 1).any():
        raise InputError("noise_cov takes the place of noise_sd. Give only one of the two.")


def _sds(stack: Array) -> Array:
    variances = np.einsum("sii->si", stack)
    return np.asarray(np.sqrt(np.where(variances > 0, variances, 1.0)))


def _correlations(stack: Array) -> Array:
    sds = _sds(stack)
    found = np.asarray(stack / sds[:, :, None] / sds[:, None, :])
    _refuse(np.abs(found - found.swapaxes(1, 2)).max(axis=(1, 2)) > _SKEW, "symmetric")
    return found


def _inverse_factors(stack: Array) -> Array:
    correlations = _correlations(stack)
    least = np.linalg.eigvalsh(correlations)[:, 0]
    _refuse(least <= 64 * EPS * stack.shape[1], "positive definite")
    return np.asarray(np.linalg.inv(np.linalg.cholesky(correlations)) / _sds(stack)[:, None, :])


def _refuse(faulty: Any, what: str) -> None:
    """Refuse the first of a stack of matrices that is `faulty`, since it is not `what`."""
    if faulty.any():
        where = f"[{faulty.argmax()}]" * (len(faulty) > 1)
        raise InputError(
            f"noise_cov{where} is not {what}. Give the covariance of the errors, in which each "
            "reading has some error of its own."
        )
