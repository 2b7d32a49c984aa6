"""The noise of readings that were taken, as their own table states it: by a column of sds, by each
row's kind of sensor, and by the number of readings of which each row is the mean."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from oedsur.cli import inputs, places, rules
from oedsur.cli.run import Run
from oedsur.model.domains.base import Domain
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.survey import columns
from oedsur.survey.geography.rasters.sampling import raster_for
from oedsur.survey.sites import plans
from oedsur.survey.sites.given import as_counts
from oedsur.survey.sites.rules import as_kinds, kinds_named
from oedsur.survey.sites.values import as_existing_noise

#: The refusal of stations whose noise neither an option nor their table gives.
LEFT_OPEN = "--sensor leaves the existing stations' noise open. Give --existing-noise-sd."


def in_column(table: Any, name: str | None) -> Array | None:
    """The noise sds in the table's column of this name; None if it has no such column."""
    if name is None or not columns.has_column(table, name):
        return None
    sds = columns.numbers_in(table, name, skippable=False)
    if (sds <= 0).any():
        place = columns.place_of(table, int(sds.argmin()), name)
        raise InputError(f"{place}: a noise sd must be positive, but is {sds.min():g}.")
    return sds


def lend_to(run: Run, cells: Domain) -> None:
    """If --noise-sd names a column that only the readings have, give the candidates its median."""
    paths = [run.measured] if run.measured else run.existing
    name = inputs.numbers(run, run.noise_sd) if paths else None
    if not isinstance(name, str) or columns.has_column(cells.table, name):
        return
    table = places.table(run, paths[0])
    if raster_for(name, cells, cells) or not columns.has_column(table, name):
        return
    sds = columns.numbers_in(table, name, allow_missing=True)
    if not (sds > 0).any():
        raise InputError(f"{paths[0]}: the column {name!r} holds no positive noise sd. Fill it in.")
    typical = float(np.median(sds[sds > 0]))
    run.notes.append(f"A new reading's noise sd is {typical:.4g}, the median of {name!r}.")
    run.existing_noise_sd = run.existing_noise_sd or (name if run.existing else None)
    run.noise_sd = repr(typical)


def of_kinds(run: Run, path: str, kinds: Sequence[str] | None) -> Array | None:
    """The noise sd of each row's kind of sensor; None without kinds."""
    if (known := rules.sensor_kinds(run)) is None and kinds is not None:
        raise InputError(
            f"{path} has kinds of sensor. Say what each is, with --sensor; or if its column 'kind' "
            "means something else, rename it."
        )
    if known is None:
        return None
    return np.array([kind.noise_sd for kind in kinds_named(kinds, as_kinds(known))])


def counts_of(run: Run, path: str, counts: Array, points: Array) -> Array | None:
    """How many readings each row is the mean of, in a plan with repeats whose rows lie at these
    `points`. None if each row is one reading."""
    if len(np.unique(points, axis=0)) < len(points):
        run.notes.append(
            f"{path}: some sites have several rows, so each row is taken as one reading."
        )
        return None
    run.notes.append(
        f"{path}: each value is taken as the mean of as many readings as its column count says."
    )
    return counts


def of_stations(run: Run, parts: Sequence[Domain], sensors: Domain, *, is_open: bool) -> Any:
    """The noise of the stations of each file: sd / √count, where a plan's kinds give the sd.
    `is_open` says that --noise-sd only stands in for the kinds of --sensor."""
    given = inputs.numbers(run, run.existing_noise_sd)
    stated = [_in_plan(run, part, sensors) for part in parts]
    if is_open and given is None and any(sds is None for sds, _ in stated):
        raise InputError(LEFT_OPEN)
    if all(sds is None and counts is None for sds, counts in stated):
        return given
    found, general = [], inputs.numbers(run, run.noise_sd)
    for part, (sds, counts) in zip(parts, stated, strict=True):
        if sds is None:
            if given is None and general is None:
                raise InputError(
                    "A column 'count' in --existing needs the noise of one reading. Give "
                    "--noise-sd, or list each reading in a row of its own."
                )
            sds = as_existing_noise(given, general, part, len(part), 1, sensors)
        found.append(sds if counts is None else sds / np.sqrt(counts))
    return np.concatenate(found)


def _in_plan(run: Run, part: Domain, sensors: Domain) -> tuple[Array | None, Array | None]:
    """The noise sds of the kinds, and the counts, if these stations are a plan that has them."""
    table = part.table
    assert table is not None
    path = columns.source_of(table)
    table = table.drop(columns=[x for x in table if columns.folded(x) == columns.folded(run.value)])
    # Without --sensor, --existing-noise-sd is the way to state the noise of a plan with kinds.
    has_kinds = run.sensor or run.existing_noise_sd is None
    kinds = plans.kinds_in(table, sensors, wanted=False) if has_kinds else None
    sds = None if kinds is None else of_kinds(run, path, kinds)
    if sds is not None:
        run.notes.append(f"{path}: each station has the noise of its kind of sensor.")
    name = plans.own_column(table, "count", sensors)
    if name is None or not plans.was_written(table, name):
        return sds, None
    counts = as_counts(columns.numbers_in(table, name), len(table))
    return sds, counts_of(
        run, path, counts.astype(float), part.points
    ) if counts.max() > 1 else None
