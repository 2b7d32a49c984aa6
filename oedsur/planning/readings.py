"""Take in measured values, and hold them against the prior."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np

from oedsur import linalg
from oedsur.arrays import EPS, Array, Indices, as_floats, as_real, check_finite
from oedsur.domains import Domain, columns, no_data
from oedsur.errors import InputError
from oedsur.model import Model
from oedsur.model.by_sensors import factor_with_noise
from oedsur.problem.formulation import Measured
from oedsur.problem.inputs import per_site

log = logging.getLogger(__name__)

# In multiples of what the prior and the noise allow: for the readings' mean, for one reading, and
# for how much or how little they vary.
_OFF, _WILD, _WIDE, _NARROW = 3.0, 8.0, 2.0, 5.0
_MOST_COMPARED = 500
_ADVICE = "Check their units, and give --log here if and only if the prior was fitted with --log."


def readings_of(
    given: Any, sites: Domain | None, name: str, *, allow_missing: bool = False
) -> Array:
    """Readings from numbers or from the name of a column. One that is missing, or is a code for no
    data, is NaN if that is allowed."""
    if isinstance(given, str) and sites is not None and sites.table is not None:
        values = columns.measurements_in(sites.table, given, allow_missing=allow_missing)
    else:
        values = _from_numbers(per_site(given, sites, name), name, allow_missing)
    if allow_missing and (far := values[no_data.outliers(values)]).size:
        log.warning(
            "The value %.10g lies far from nearly all others. If it stands for no data, remove it.",
            far[np.abs(far).argmax()],
        )
    return values


def _from_numbers(given: Any, name: str, allow_missing: bool) -> Array:
    values = np.array(as_real(given, name) if allow_missing else as_floats(given, name), float)
    check_finite(np.where(np.isnan(values), 0.0, values), name)
    coded = no_data.coded(values, f"{name}[{{}}]".format)
    if coded.any():
        cause = f"{name} holds {values[coded][0]:.10g}, which is a code for no data"
        if not allow_missing:
            raise InputError(f"{cause}. Leave out the sites that were not read.")
        log.warning("%s.", cause)
    values[coded] = np.nan
    return values


def check_readings(measured: Measured, residuals: Array) -> None:
    """Warn of readings that are wildly unlikely. `residuals` are their distances from the prior's
    mean, in units of their noise."""
    model = measured.model
    if len(residuals) <= model.n_flat:
        return
    spread = np.sqrt(1 + model.variances())
    scores = _detrended(residuals / spread, model.flat_rows(slice(None)) / spread[:, None])
    wild = (np.abs(scores) > _WILD) & (np.median(np.abs(scores)) < _WIDE)
    size, freedom = _misfit(model, residuals, np.flatnonzero(~wild))
    values = residuals * measured.noise_sd + measured.means
    # Readings that are all alike are given for the sake of the sd alone.
    placeholders = np.ptp(values) <= 1e-12 * np.abs([values, measured.means]).max()
    if wild.any():
        at = int(np.abs(scores).argmax())
        log.warning(
            "The reading %.6g lies %.0f sd from what the prior expects. Check it.",
            *(values[at], abs(scores[at])),
        )
    if not model.n_flat and np.mean(scores[~wild] ** 2) > _OFF**2 and scores[~wild].std() < _OFF:
        log.warning(
            "The readings lie far from the prior's mean, and the estimate is pulled toward it. "
            "Give the prior a mean, or allow for an unknown one with --trend constant. %s",
            _ADVICE,
        )
    elif size > _WIDE + 3 / freedom**0.5:
        log.warning(
            "The readings vary %.3g times as much as the prior allows, so the uncertainty is far "
            "too small. %s",
            *(size, _ADVICE),
        )
    elif freedom >= 8 and size < 1 / _NARROW and not placeholders:
        log.warning(
            "The readings vary %.3g times less than the prior expects. %s",
            1 / max(size, EPS),
            _ADVICE,
        )


def _detrended(values: Array, trend: Array) -> Array:
    if not trend.size:
        return values
    return np.asarray(values - trend @ np.linalg.lstsq(trend, values, rcond=None)[0])


def _misfit(model: Model, residuals: Array, among: Indices) -> tuple[float, int]:
    """The rms of some of the residuals once the prior has whitened them, which it expects to be 1;
    and their degrees of freedom. It is 1 where rounding or too few readings would decide."""
    some = among[:: 1 + len(among) // _MOST_COMPARED]
    signal, freedom = model.covariance(some, some), len(some) - model.n_flat
    if freedom <= 0 or signal.max() * EPS > 1e-3:
        return 1.0, 1
    stacked = np.vstack([residuals[some], model.flat_rows(some).T])
    whitened = linalg.solve_rows(factor_with_noise(signal), stacked)
    return float(np.linalg.norm(_detrended(whitened[0], whitened[1:].T)) / freedom**0.5), freedom
