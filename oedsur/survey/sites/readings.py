"""Read measured values, and refuse those that are probably mistakes.

The readings are compared with each other, to find outliers, mixed units and rows that are listed
twice. They are also compared with the prior, whose scale they must share.
"""

from __future__ import annotations

import logging
from typing import Any

import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.model.formulations.base import Measured
from oedsur.model.posteriors import Model
from oedsur.model.posteriors.by_sensors import factor_with_noise
from oedsur.numerics import linalg
from oedsur.support.arrays import EPS, Array, Indices, Mask, as_floats, as_real, check_finite
from oedsur.support.errors import InputError
from oedsur.support.no_data import coded, if_meant, outliers
from oedsur.support.options import option
from oedsur.survey import columns
from oedsur.survey.sites import labels
from oedsur.survey.sites.values import per_site

log = logging.getLogger(__name__)

# Thresholds for warnings, in multiples of a reading's sd under the prior and the noise: the
# readings' mean is off; one reading is far out; they vary too much; they vary too little (1/5).
_OFF, _WILD, _WIDE, _NARROW = 3.0, 8.0, 2.0, 5.0
# Readings that vary this many times more, or less, than the prior implies are refused.
_TOO_WIDE, _TOO_NARROW = 3.0, 30.0
_MOST_COMPARED = 500
# Two points count as one place if they are closer than this fraction of the spacing that the points
# would have if they were spread evenly.
_SAME_PLACE = 0.02


def readings_of(
    given: Any,
    sites: Domain | None,
    name: str,
    no_data: float | str | None,
    *,
    allow_missing: bool = False,
) -> Array:
    """Readings from numbers or from the name of a column.

    A missing reading, or a code for no data, becomes NaN if `allow_missing`, and is else refused.
    """
    no_data = columns.as_marker(no_data)
    if isinstance(given, str) and sites is not None and sites.table is not None:
        table = sites.table.copy(deep=False)
        if no_data is not None:
            table.attrs = {**table.attrs, "no_data": no_data}
        return columns.measurements_in(table, given, allow_missing=allow_missing)
    given = per_site(given, sites, name)
    values = np.array(as_real(given, name) if allow_missing else as_floats(given, name), float)
    check_finite(np.where(np.isnan(values), 0.0, values), name)
    missing = coded(values, f"{name}[{{}}]".format, no_data)
    if missing.any():
        cause = f"{name} holds {values[missing][0]:.10g}, which is a code for no data"
        if not allow_missing:
            raise InputError(f"{cause}. Leave out the sites that were not read. {if_meant()}")
        log.warning("%s.", cause)
    values[missing] = np.nan
    return values


def column_of(given: Any) -> str | None:
    """The name of the column that readings are given by, or that a Series came from."""
    name = given.name if labels.is_series(given) else given
    return name if isinstance(name, str) else None


def unit_of(given: Any, table: Any) -> str | None:
    """The unit that is stated for readings in a column of the table, or in a Series."""
    if (name := column_of(given)) is None:
        return None
    if isinstance(given, str):
        return columns.unit_of(table, name) if columns.has_column(table, name) else None
    # A Series keeps its name when it is converted to another unit, so trust the name only if the
    # values still equal the table's.
    if table is not None and name in table.columns:
        return columns.unit_of(table, name) if given.equals(table[name]) else None
    return columns.unit_of(given.to_frame(), name)


def check_one_unit(new: str | None, old: str | None) -> None:
    """Refuse new readings in another unit than that of the existing stations."""
    if new and old and new != old:
        raise InputError(
            f"The new readings are in {new}, and those of the existing stations in {old}. Convert "
            "them to one unit, which must be that of the prior. If they already are in one unit, "
            f"{_if_meant()}"
        )


def refuse_outliers(values: Array) -> None:
    """Refuse a value hundreds of times as far out as the others, which would decide a fit alone."""
    if (far := values[outliers(values)]).size:
        value = f"{far[np.abs(far).argmax()]:.10g}"
        as_code = option("no_data", value, python=f"no_data={value}")
        raise InputError(
            f"The value {value} lies far from nearly all others, and would decide the fit. If it "
            f"stands for no data, give {as_code}. If it is a real reading, try logarithms, or give "
            f"{option('no_data', 'none')}."
        )


def copies(points: Array, values: Array, is_limit: Mask) -> Mask:
    """Which rows are copies of an earlier row: the same values, and the same place to GPS error.

    Real replicates may agree, but mostly differ. So rows count as copies only if they agree at more
    than half of the places that have several rows. That is tested at three distances, so that
    distinct stations which stand close together do not hide copies that lie much closer.
    Limits of detection agree by nature, so rows that are `is_limit` give no evidence of copies.
    """
    found, values = np.zeros(len(points), dtype=bool), np.column_stack([values, is_limit])
    for share in (0.0, _SAME_PLACE / 20, _SAME_PLACE):
        place = _places(points, share)
        _, first, rows = np.unique(place, return_index=True, return_counts=True)
        differs = (values != values[first][place]).reshape(len(place), -1).any(axis=1)
        all_agree = (rows > 1) & (np.bincount(place, differs) == 0)
        telling = (rows > 1) & ~(all_agree & is_limit[first])
        if 2 * (all_agree & telling).sum() > telling.sum():
            found |= all_agree[place] & (np.arange(len(place)) != first[place])
    return found


def refuse_copies(points: Array, values: Array, is_limit: Mask, whose: str) -> None:
    """Refuse readings, one row per site, of which some or all are listed twice."""
    if len(points) < 2:
        return
    repeated = copies(points, values, is_limit)
    if _are_no_chance(values[repeated & ~is_limit]):
        raise InputError(
            f"{repeated.sum():,} of the {whose} readings repeat the place and the value of "
            "another, and would count twice. List each once. If they are separate readings, "
            f"{_if_meant()}"
        )


def refuse_shared(new_points: Array, new: Array, old_points: Array, old: Array) -> None:
    """Refuse new readings, one row per site, that repeat those of the existing stations."""
    if not (len(new) and len(old)):
        return
    place = _places(np.vstack([new_points, old_points]), _SAME_PLACE)
    # Two files may round the same reading to single precision, or not.
    rows = np.column_stack([place, np.vstack([new, old]).astype(np.float32)])
    reading = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
    revisited, shared = (np.isin(each[: len(new)], each[len(new) :]) for each in (place, reading))
    if 2 * shared.sum() <= revisited.sum():
        return
    # One shared value is put down to chance, unless no other station has that value.
    elsewhere = old[place[len(new) :] != place[shared.argmax()]]
    is_rare = len(elsewhere) and not (elsewhere == new[shared.argmax()]).all(axis=1).any()
    if is_rare or _are_no_chance(new[shared]):
        raise InputError(
            f"{shared.sum():,} of the new readings have the same place and value as an existing "
            "station, and would count twice. Give each as existing or as measured, but not as "
            f"both. If they are separate readings, {_if_meant()}"
        )


def _places(points: Array, share: float) -> Indices:
    """Label the points 0, 1, ..., with one label for points within `share` of the even spacing."""
    from scipy.sparse import coo_array, csgraph
    from scipy.spatial import KDTree

    distinct, which = np.unique(points, axis=0, return_inverse=True)
    extent = np.ptp(distinct, axis=0)
    # A height or a time has a scale of its own.
    extent[:2] = extent[:2].max()
    spacing = len(distinct) ** (-1 / min(len(extent), 2))
    tree = KDTree(distinct / np.where(extent > 0, extent, 1.0))
    pairs = tree.query_pairs(share * spacing, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(distinct),) * 2)
    return np.asarray(csgraph.connected_components(links, directed=False)[1][which.ravel()])


def _are_no_chance(agreeing: Array) -> bool:
    """Whether several distinct values recur. One may by chance."""
    return len(np.unique(agreeing, axis=0)) > 1


def check_against_prior(
    measured: Measured, residuals: Array, rows: Indices, *, is_field: bool
) -> None:
    """Refuse readings on a different scale from the prior's, and warn of unlikely ones.

    `residuals` are the readings minus the prior's mean, divided by the noise sd. A field's mean is
    either estimated or stated by the user, so for a field a common offset is never refused.
    Only the readings in `rows` are judged, since the others are limits and not values.
    """
    model, noise_sd, means = measured.model, measured.noise_sd[rows], measured.means[rows]
    if len(rows) <= model.n_flat:
        return
    spread = np.sqrt(1 + model.variances()[rows])
    scores = _detrended(residuals[rows] / spread, model.flat_rows(rows) / spread[:, None])
    values = residuals[rows] * noise_sd + means
    off_centre = np.abs(scores - np.median(scores))
    wild = (off_centre > _WILD) & (np.median(off_centre) < _WIDE)
    size, freedom = _misfit(model, residuals, rows[~wild])
    worst = int(off_centre.argmax())
    farthest = (
        f"The reading {values[worst]:.6g} lies {abs(scores[worst]):.0f} sd from what the prior "
        "expects."
    )
    # Readings through a kernel or a matrix may all move together, and then count as one.
    width, count = (scores.std(), freedom) if is_field else (np.sqrt(np.mean(scores**2)), 1)
    too_wide = size > _WIDE + 3 / freedom**0.5
    if is_field and too_wide and _logarithms_suit(measured, values, rows):
        raise InputError(
            f"The readings vary {size:.3g} times as much as the prior allows, but their logarithms "
            f"suit it. Take {_logarithms()}. To use them as they are, {_if_meant()}"
        )
    check_scale = (
        f"Check their units, and take {_logarithms()} here if and only if the prior was fitted to "
        "logarithms."
    )
    if width > _TOO_WIDE + 8 / count**0.5:
        cause = f"The readings vary {width:.3g} times as much as the prior allows. {check_scale}"
        cause = f"{farthest} Correct it, or leave it out." if wild.any() else cause
        raise InputError(f"{cause} To use them as they are, {_if_meant()}")
    # Identical readings are placeholders from a user who needs only the sd, so they may pass.
    varied = freedom >= 8 and np.ptp(values) > 1e-12 * np.abs([values, means]).max()
    width = max(size, values.std() / np.median(spread * noise_sd))
    if varied and width < 1 / _TOO_NARROW:
        raise InputError(
            f"The readings vary {1 / width:.3g} times less than the prior expects. {check_scale} "
            f"To use them as they are, {_if_meant()}"
        )
    if wild.any():
        log.warning("%s Check it.", farthest)
    if not model.n_flat and np.mean(scores[~wild] ** 2) > _OFF**2 and scores[~wild].std() < _OFF:
        log.warning(
            "The readings lie far from the prior's mean, and the estimate is pulled toward it. %s",
            "Leave the mean out of the prior to have it estimated."
            if is_field
            else "Check that mean.",
        )
    elif too_wide:
        log.warning(
            "The readings vary %.3g times as much as the prior allows. The reported sd follows "
            "from the prior, so it is too small. Use `fit` to find a prior that suits the "
            "readings.",
            size,
        )
    elif varied and size < 1 / _NARROW:
        log.warning(
            "The readings vary %.3g times less than the prior expects, so the reported sd is "
            "probably too large. Use `fit` to find a prior that suits the readings.",
            1 / max(size, EPS),
        )


def check_without_prior(values: Array, *, is_logarithm: bool) -> None:
    """Refuse a reading that would decide a fit alone, and warn of readings that need logarithms."""
    if (far := values[outliers(values)]).size:
        raise InputError(
            f"The reading {far[np.abs(far).argmax()]:.10g} lies far from nearly all others, and "
            f"would decide the variogram. Correct it, or try {_log_option()}. To use it as it is, "
            f"{_if_meant()}"
        )
    if is_logarithm or not len(values) or values.min() <= 0 or np.ptp(values) < 1e-9 * values.max():
        return
    if _skewness(values) > max(1.0, 2 * abs(_skewness(np.log(values)))):
        log.warning(
            "The readings are skewed, but their logarithms are not. Intervals will be too narrow "
            "where the readings are high, and too wide where they are low. Give %s.",
            _log_option(),
        )


def check_noise(values: Array, noise_sd: Array, sides: Array, remedy: str = "") -> None:
    """Refuse a stated noise that is clearly larger than all the scatter of the readings.

    Under logarithms it is usually a noise in the readings' own units, which would multiply every
    mean by exp(noise_sd² / 2).
    """
    from scipy.special import chdtr

    weights, freedom = noise_sd**-2.0, len(values) - 1
    if freedom < 5 or not np.ptp(values):
        return
    squares = weights @ (values - np.average(values, weights=weights)) ** 2
    # Limits hide some of the scatter. This allows for more than they can hide.
    squares /= max(np.mean(sides == 0), 1e-3) ** 2
    if squares < 0.6 * freedom and chdtr(freedom, squares) < 1e-4:
        raise InputError(
            f"{option('noise_sd')} is {np.median(noise_sd):.3g}, but the values scatter by only "
            f"{values.std():.2g} in all. Check its unit. For logarithms it is a relative error, "
            f"such as 0.2 for 20%.{remedy}"
        )


def _skewness(values: Array) -> float:
    return float(np.mean(((values - values.mean()) / values.std()) ** 3))


def check_scatter(model: Model, residuals: Array) -> None:
    """Warn if the residuals of a regression with no prior belie its noise sd.

    That is no reason to refuse them, since the fit is the same for any scale of the readings.
    """
    size, freedom = _misfit(model, residuals, np.arange(len(residuals)))
    if size > _WIDE + 3 / freedom**0.5 or (freedom >= 8 and 1e-6 < size < 1 / _NARROW):
        log.warning(
            "The readings scatter about the fitted model by %.3g times noise_sd. The reported sds "
            "follow from noise_sd, so correct that, or add terms that the model lacks.",
            size,
        )


def _logarithms_suit(measured: Measured, values: Array, rows: Indices) -> bool:
    """Whether the readings' logarithms vary as the prior expects, to within a third."""
    if values.min() <= 0:
        return False
    residuals = np.zeros(len(measured.means))
    residuals[rows] = (np.log(values) - measured.means[rows]) / measured.noise_sd[rows]
    size, freedom = _misfit(measured.model, residuals, rows)
    return freedom >= 20 and 0.75 < size < 1.33


def _misfit(model: Model, residuals: Array, among: Indices) -> tuple[float, int]:
    """The rms of the whitened residuals `among`, and its degrees of freedom.

    The rms is about 1 if the readings follow the prior. At most 500 readings are used. The result
    is (1, 1) if there are too few readings, or if rounding errors would dominate.
    """
    some = among[:: 1 + len(among) // _MOST_COMPARED]
    signal, freedom = model.covariance(some, some), len(some) - model.n_flat
    if freedom <= 0 or signal.max() * EPS > 1e-3:
        return 1.0, 1
    stacked = np.vstack([residuals[some], model.flat_rows(some).T])
    whitened = linalg.solve_rows(factor_with_noise(signal), stacked)
    return float(np.linalg.norm(_detrended(whitened[0], whitened[1:].T)) / freedom**0.5), freedom


def _detrended(values: Array, trend: Array) -> Array:
    if not trend.size:
        return values
    return np.asarray(values - trend @ np.linalg.lstsq(trend, values, rcond=None)[0])


def _if_meant() -> str:
    return f"give {option('trust_readings', True)}."


def _logarithms() -> str:
    return f"logarithms ({option('log', python='numpy.log')})"


def _log_option() -> str:
    return option("log", python="from_field(log=True)")
