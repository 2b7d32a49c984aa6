"""Read the arguments of `Problem.from_samples`."""

from __future__ import annotations

from typing import Any

import numpy as np

from oedsur.model.domains.base import Domain, Part
from oedsur.model.domains.graph import has_places
from oedsur.model.formulations.ensembles import Ensemble, Shrinkage
from oedsur.model.formulations.samples import SampleFormulation
from oedsur.model.problem import ArrayProblem
from oedsur.support.arrays import Array, as_floats, as_real, read_only
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.support.scalars import as_names, as_number
from oedsur.survey import columns
from oedsur.survey.geography.align import on_one_map
from oedsur.survey.geography.crs import is_globe
from oedsur.survey.geography.points import as_sites
from oedsur.survey.problem import BY_VOLUME, FORECASTS, Survey
from oedsur.survey.sites import labels, sample_tables
from oedsur.survey.sites.long_tables import LongTable
from oedsur.survey.sites.samples import fewest_values, laid_out, well_read, with_gaps
from oedsur.survey.sites.values import as_noise, column_names

_FEWEST = 5


def build(
    samples: Any,
    noise_sd: Any,
    sensors: Any,
    forecasts: Any,
    shrinkage: Any,
    no_data: Any,
    value: Any,
) -> Survey:
    """Read the arguments of `Problem.from_samples`."""
    stated = None if shrinkage is None else Shrinkage(_share(shrinkage))
    no_data = (
        no_data if no_data is None or str(no_data) == "none" else as_number(no_data, "no_data")
    )
    kept: Any = slice(None)
    if columns.is_table(samples) and sensors is not None:
        sensors = as_sites(sensors)
    samples, sensors = _one_row_a_time(samples, sensors, forecasts, value, no_data)
    if columns.is_table(samples):
        samples = sample_tables.upright(samples, labels.site_names(sensors))
        kept = sample_tables.completed_runs(samples)
    samples, forecasts = _apart(samples, forecasts)
    whole, samples = samples, samples.loc[kept] if columns.is_table(samples) else samples
    values, sensors, names = laid_out(samples, sensors, no_data)
    rows, held = well_read(values, sensors, names)
    if len(held) < values.shape[1]:
        sensors, names = sensors and Part.of(sensors, held), names and [names[k] for k in held]
    count = len(whole if columns.is_table(whole) else values)
    values = values if rows.all() and len(held) == values.shape[1] else values[np.ix_(rows, held)]
    sensors = sensors and on_one_map(sensors)
    size, points = values.shape[1], sensors and as_floats(sensors.points, "sensors")
    noise = as_noise(
        labels.joined(noise_sd, names, option("noise_sd")), sensors, size, 1, option("noise_sd")
    )
    if forecasts is not None:
        wanted = _forecasts(forecasts, whole, count)[kept][rows]
        values = np.hstack([values, _well_known(wanted, labels.of(forecasts)[1], no_data)])
    field = forecasts is None
    weights = _areas(sensors) if field else None
    places = points if has_places(sensors) else None
    ensemble = Ensemble(read_only(_copies_together(values)), noise, places, weights)
    _check_variety(ensemble)
    arrays = ArrayProblem(
        is_field=field,
        formulation=SampleFormulation(ensemble, stated),
        size=size,
        noise_sd=noise,
        sensors=sensors,
        sensor_points=points,
        target_points=points if field else None,
    )
    return Survey(
        arrays=arrays,
        columns=column_names(noise_sd),
        targets=sensors if field else None,
        weighting=() if weights is None else (BY_VOLUME,),
        names=names or labels.site_names(sensors),
        quantity=None if field else FORECASTS,
        target_names=names if field else labels.of(forecasts)[1],
    )


def _one_row_a_time(
    samples: Any, sensors: Any, forecasts: Any, value: Any, no_data: Any
) -> tuple[Any, Any]:
    """A long table as a wide one, with the sites that it gives. Other samples stay as they are."""
    if value is not None and not isinstance(value, str):
        raise InputError(
            f"{option('value')} is the name of a column or a parameter, not {value!r}."
        )
    ids = labels.site_names(sensors) if columns.is_table(samples) else None
    if (long := LongTable.of(samples, ids, value)) is None:
        if value is not None:
            raise InputError(
                f"{option('value')} is for samples with one row per station and time, and these "
                "have no such columns. Name those columns 'station' and 'date', or leave it out."
            )
        return samples, sensors
    wide = long.samples(value, no_data)
    if sensors is None:
        stations = long.places(list(_apart(wide, forecasts)[0].columns))
        sensors = None if stations is None else as_sites(stations)
    return wide, sensors


def _areas(sensors: Domain | None) -> Array | None:
    """On the globe, the cells' areas over their mean, if they differ. Otherwise None.

    A worldwide grid in degrees has as many cells round a pole as round the equator.
    """
    if sensors is None or not is_globe(sensors.crs):
        return None
    areas = as_floats(sensors.volumes, "volumes")
    return read_only(areas / areas.mean()) if np.ptp(areas) > 1e-6 * areas.max() else None


def _share(given: Any) -> float:
    if not 0 <= (share := as_number(given, name := option("shrinkage"))) < 1:
        raise InputError(f"{name} is a share, from 0 to below 1; got {share:g}.")
    return share


def _apart(samples: Any, forecasts: Any) -> tuple[Any, Any]:
    """Split the samples from the forecasts, if those are given as names of the samples' columns."""
    if labels.is_series(forecasts):
        return samples, forecasts.to_frame()
    listed = np.iterable(forecasts) and not columns.is_table(forecasts)
    if not (listed and isinstance(next(iter(forecasts), None), str)):
        return samples, forecasts
    wanted = as_names(forecasts, "forecasts")
    found = labels.positions(wanted, labels.of(samples)[1], "forecasts", "column")
    found = np.array(list(dict.fromkeys(found)))
    return samples.iloc[:, np.setdiff1d(np.arange(samples.shape[1]), found)], samples.iloc[:, found]


def _forecasts(given: Any, samples: Any, count: int) -> Array:
    """The forecasts of all `count` realisations, one a row."""
    if columns.is_table(given) and columns.is_table(samples):
        rows, own = (list(map(str, table.index)) for table in (samples, given))
        # Match rows by label if both tables have real labels, or the same labels in another order.
        if rows != own and (
            set(rows) == set(own) or (labels.of(samples)[0] and labels.of(given)[0])
        ):
            given = given.iloc[labels.positions(rows, own, "forecasts", "realisation")]
    values = as_real(
        sample_tables.with_nan(given) if columns.is_table(given) else given, "forecasts"
    )
    if values.ndim not in (1, 2) or len(values) != count or not values.size:
        raise InputError(
            f"forecasts has shape {values.shape}. It needs a row for each of the {count:,} "
            "realisations, or the names of some of the samples' columns."
        )
    return values.reshape(count, -1).astype(float)


def _well_known(forecasts: Array, names: list[str] | None, no_data: float | str | None) -> Array:
    """The forecasts with NaN in their gaps. One that has too few values is refused."""
    forecasts = with_gaps(forecasts, None, names, no_data)
    counts, least = np.isfinite(forecasts).sum(axis=0), fewest_values(len(forecasts))
    if counts[worst := counts.argmin()] < least:
        raise InputError(
            f"The forecast {repr(names[worst]) if names else worst} has {counts[worst]} values in "
            f"{len(forecasts):,} samples, and needs {least:,}. Leave it out."
        )
    return forecasts


def _copies_together(values: Array) -> Array:
    """Reorder the samples so that identical rows are adjacent.

    Cross-validation leaves out consecutive rows. If a copy of a left-out row stayed in the training
    set, the error would be underestimated.
    """
    first: dict[bytes, int] = {}
    places = [first.setdefault(row.tobytes(), at) for at, row in enumerate(values)]
    return values if len(first) == len(values) else values[np.argsort(places, kind="stable")]


def _check_variety(ensemble: Ensemble) -> None:
    count, distinct = len(ensemble.values), len({row.tobytes() for row in ensemble.values})
    if distinct < _FEWEST:
        raise InputError(
            f"{distinct} {'different ' * (distinct < count)}samples are too few to learn a "
            f"covariance from, and to test it. Give at least {_FEWEST} realisations, one a row, "
            "and better some dozens."
        )
    parts = {"candidates": slice(ensemble.size), "forecasts": slice(ensemble.targets[0], None)}
    for name, part in parts.items():
        if not ensemble.sds[part].any():
            raise InputError(f"The {name} are the same in all samples. Give samples that vary.")
