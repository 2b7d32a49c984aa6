"""Take in measured values, and hold them against the prior."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np

from oedsur.arrays import Array, as_floats, as_real, check_finite
from oedsur.domains import Domain, columns, no_data
from oedsur.errors import InputError
from oedsur.model import Model
from oedsur.problem.formulation import Measured
from oedsur.problem.inputs import per_site

log = logging.getLogger(__name__)

# In multiples of what the prior and the noise allow: for all readings together, and for one.
_WIDE, _WILD = 3.0, 8.0
# Readings that vary this many times less than the prior expects are on another scale.
_NARROW = 50.0
_ADVICE = "Check their units, and give --log here if and only if the prior was fitted with --log."


def readings_of(
    given: Any, sites: Domain | None, name: str, *, allow_missing: bool = False
) -> Array:
    """Readings from numbers or from the name of a column. One that is missing, or is a code for no
    data, is NaN if that is allowed."""
    if isinstance(given, str) and sites is not None and sites.table is not None:
        return columns.measurements_in(sites.table, given, allow_missing=allow_missing)
    given = per_site(given, sites, name)
    values = np.array(as_real(given, name) if allow_missing else as_floats(given, name), float)
    check_finite(np.where(np.isnan(values), 0.0, values), name)
    coded = no_data.coded(values, f"{name}[{{}}]".format)
    if coded.any():
        cause = f"{name} holds {values[coded][0]:.10g}, which is a code for no data"
        if not allow_missing:
            raise InputError(f"{cause}. Leave out the sites that were not read.")
        log.warning("%s.", cause)
    return np.where(coded, np.nan, values)


def check_readings(measured: Measured, residuals: Array) -> None:
    """Warn of readings that are wildly unlikely. `residuals` are their distances from the prior's
    mean, in units of their noise."""
    model, count = measured.model, len(residuals)
    if (freedom := count - model.n_flat) <= 0:
        return
    spread = np.sqrt(1 + model.variances())
    trend, scores = model.flat_rows(slice(None)) / spread[:, None], residuals / spread
    if model.n_flat:
        scores = scores - trend @ np.linalg.lstsq(trend, scores, rcond=None)[0]
    size = np.linalg.norm(scores) / freedom**0.5
    if size > _WIDE and not model.n_flat and (count < 3 or scores.std() < _WIDE):
        log.warning(
            "The readings lie far from the prior's mean, and the estimate is pulled toward it. "
            "Give the prior a mean, or allow for an unknown one with --trend constant. %s",
            _ADVICE,
        )
    elif size > _WIDE:
        log.warning(
            "The readings lie %.3g times as far from the prior's mean as the prior allows, so the "
            "uncertainty means nothing. %s",
            *(size, _ADVICE),
        )
    elif np.abs(scores).max() > _WILD:
        at = int(np.abs(scores).argmax())
        log.warning(
            "The reading %.6g lies %.0f sd from what the prior expects. Check it.",
            *(residuals[at] * measured.noise_sd[at] + measured.means[at], abs(scores[at])),
        )
    elif freedom >= 5 and (ratio := _narrowness(model, residuals)) > _NARROW:
        log.warning("The readings vary %.3g times less than the prior expects. %s", ratio, _ADVICE)


def _narrowness(model: Model, residuals: Array) -> float:
    """The spread that the prior expects among some of the readings, over theirs; 0 if they are all
    alike, as placeholders are."""
    some = np.arange(len(residuals))[:: 1 + len(residuals) // 200]
    signal, spread = model.covariance(some, some), float(residuals[some].std())
    expected = max(signal.diagonal().mean() - signal.mean(), 0.0) + 1
    return float(expected**0.5 / spread) if spread > 1e-12 * np.abs(residuals).max() else 0.0
