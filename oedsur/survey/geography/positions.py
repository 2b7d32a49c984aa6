"""Tables with two positions in a row, such as a plan's x and y and those of a GPS receiver."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.survey import columns
from oedsur.survey.geography import coordinates
from oedsur.survey.geography import crs as systems
from oedsur.survey.geography.points import Points

# The words that mark where a site really lay, as in x_actual.
_ACTUAL = re.compile("gps|gnss|rtk|actual|real|true|field|final|new|(survey|sampl|measur|mov)ed")
# In metres: the length of a degree, and how far two programs may differ in a shift of datum.
_DEGREE, _DATUM = 111e3, 2.0


def check_one_position(sites: Domain, candidates: Domain | None = None) -> None:
    """Refuse a table of readings with a second pair of coordinates, which differs from the pair in
    use by more than rounding. It may differ if it does so in the `candidates`' own table."""
    if coordinates.layout_of(sites).named:
        return
    for pair, apart in _disagreements(sites, candidates or sites):
        if candidates is None or pair not in dict(_disagreements(candidates, candidates)):
            used = ", ".join(map(str, coordinates.layout_of(sites).columns[:2])) or "the geometry"
            raise InputError(
                f"{columns.source_of(sites.table)} has two positions for a site: {pair[0]}, "
                f"{pair[1]} lie up to {apart:,.3g}{coordinates.unit_for_messages(sites)} from "
                f"{used}. Keep only the columns that say where the readings were taken, or name "
                f"them with {option('x', ...)} and {option('y', ..., of='Points')}."
            )


def _disagreements(sites: Domain, candidates: Domain) -> Iterator[tuple[tuple[Any, Any], float]]:
    """Each other pair of columns that disagrees with the sites, and its largest distance from them.
    A pair that lies quite elsewhere is in another system, and cannot be compared."""
    import pandas as pd

    if (table := sites.table) is None or sites.points.shape[1] < 2 or not table.columns.is_unique:
        return
    used = coordinates.layout_of(sites).columns[:2]
    crs = next((x for x in (sites.input_crs, candidates.input_crs) if x and x.is_projected), None)
    for pair in _other_pairs(table, used):
        cells = table[list(pair)].astype(str)
        numbers = cells.apply(pd.to_numeric, errors="coerce").to_numpy(float)
        angles = np.vectorize(coordinates.is_angle, otypes=[bool])(cells.to_numpy(str))
        rows = ((np.nan_to_num(numbers) != 0) | angles).all(axis=1)
        with contextlib.suppress(InputError):
            other = Points(table[rows], crs=crs, x=pair[0], y=pair[1], z="none", no_data="none")
            if (other.crs is None) != (sites.crs is None):
                continue
            found, own = other.points, systems.level(sites.points, sites.crs)[rows]
            if other.crs is not None:
                found = systems.transform(other.input_points, other.input_crs, sites.crs)
            apart = np.linalg.norm(found - own, axis=1)
            size = np.ptp(candidates.points, axis=0).max()
            if np.median(apart) < size and apart.max() > _rounding(other) + _rounding(sites):
                yield pair, float(apart.max())


def _other_pairs(table: Any, used: tuple[Any, ...]) -> Iterator[tuple[Any, Any]]:
    """The pairs of unused columns that are plainly named as coordinates. Bare x and y are left
    out: they stay behind when a layer's points are moved."""

    def fits(name: Any, role: str) -> bool:
        is_actual = any(map(_ACTUAL.fullmatch, columns.words_of(name)))
        is_free = name not in used and columns.folded(name) not in ("x", "y")
        return is_free and columns.misfit(name, role) < columns.PART_OF_NAME + is_actual

    for roles in ("x", "y"), ("longitude", "latitude"):
        yield from itertools.product(*([x for x in table.columns if fits(x, r)] for r in roles))


def _rounding(sites: Domain) -> float:
    """How far the last digit of the sites' coordinates may put them from their true places."""
    given = sites.input_points[:, :2]
    digits = next((k for k in range(7) if np.abs(given - given.round(k)).max() < 1e-9), 7)
    if sites.input_crs is None or not sites.input_crs.is_geographic:
        return (coordinates.layout_of(sites).metres or 1.0) * 10.0**-digits
    # Whole seconds of arc have no last decimal digit.
    in_seconds = np.abs(3600 * given - (3600 * given).round()).max() < 1e-6
    return _DATUM + _DEGREE * max(10.0**-digits, in_seconds / 3600)
