"""One value for each site, such as its noise or its weight.

Users give a number, an array, a Series, a column's name or a raster, and for labels also polygons.
`per_site` turns each of those into the values at the sites, in their order.
"""

from __future__ import annotations

import functools
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.numerics import linalg
from oedsur.support import no_data
from oedsur.support.arrays import Array, as_floats, as_positive, shape_of
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.survey import columns
from oedsur.survey.geography.coordinates import layout_of
from oedsur.survey.geography.polygons import Polygons, polygons_for
from oedsur.survey.geography.rasters import is_raster, raster_of, sampling
from oedsur.survey.sites import labels


def per_site(
    value: Any,
    domain: Domain | None,
    name: str,
    names: Sequence[str] | None = None,
    *,
    numeric: bool = True,
    candidates: Domain | None = None,
) -> Any:
    """Convert an argument to one value per site of `domain`. `name` is the argument's name.

    A raster is sampled, a column is looked up by name, and a Series is matched to the sites by its
    labels. An array with one entry per input row loses the rows that the domain left out. Unless
    the values are `numeric`, polygons give their labels. Give `candidates` if `domain` is another
    set of sites, such as the stations.
    """
    candidates = candidates or domain
    polygons = None if numeric else polygons_for(value, domain)
    if (found := polygons or sampling.raster_for(value, domain, candidates)) is not None:
        if domain is None or candidates is None:
            raise InputError(
                f"{name} is {'a map of polygons' if polygons else 'a raster'}, but the sites have "
                f"no coordinates. Give {option('sensors', ...)}."
            )
        if isinstance(found, Polygons):
            return found.labels_at(domain, candidates)
        return sampling.complete(
            sampling.sample(found, domain, candidates), found.name, domain, name
        )
    matched = labels.at_sites(value, domain, name, names) if labels.is_series(value) else None
    if matched is not None:
        return matched
    if isinstance(value, str):
        if domain is None or domain.table is None:
            raise InputError(
                f"{name} is the text {value!r}, but there is no table in which to look for a "
                "column of that name. Give numbers, or give the sites as a table."
            )
        if numeric:
            return columns.numbers_in(domain.table, value)
        return domain.table[columns.column_named(domain.table, value)].to_numpy()
    clipped = domain is not None and len(domain) < domain.input_size
    if domain is not None and clipped and shape_of(value, name)[:1] == (domain.input_size,):
        return np.asanyarray(value)[domain.input_rows]
    return value


def name_of(value: Any) -> str | None:
    """What a column, a file, a raster or a Series is called, or None."""
    if isinstance(value, str | os.PathLike):
        return str(value)
    name = getattr(getattr(value, "bands", value), "name", None)
    return None if name is None else str(name)


def column_names(*values: Any) -> tuple[str, ...]:
    """The values that are strings, and so may name a column."""
    return tuple(value for value in values if isinstance(value, str))


def place_of(value: Any, domain: Domain, row: int, name: str) -> str:
    """For a message, where one of the numbers from `per_site` came from."""
    if isinstance(value, str) and columns.has_column(domain.table, value):
        return columns.place_of(domain.table, row, value)
    return f"{name}, {sampling.place_of(domain, row)}"


def refuse_codes(found: Array, value: Any, domain: Domain, name: str) -> None:
    """Refuse a code for no data, such as -9999, among the numbers that `per_site` gave."""
    place = functools.partial(place_of, value, domain, name=name)
    if (coded := no_data.coded(found, place, layout_of(domain).no_data)).any():
        raise InputError(
            f"{place(int(coded.argmax()))}: {found[coded][0]:.10g} is a code for no data. Fill it "
            f"in, or leave out such rows with {option('skip_missing', ..., of='Points')}. "
            f"{no_data.if_meant()}"
        )


def as_noise(
    value: Any,
    domain: Domain | None,
    count: int,
    width: int,
    name: str,
    candidates: Domain | None = None,
) -> Array:
    """One noise sd per reading, for `count` sites with `width` readings each."""
    array = as_floats(per_site(value, domain, name, candidates=candidates), name)
    if domain is not None and (isinstance(value, str) or is_raster(value)) and (array <= 0).any():
        place = place_of(value, domain, int(array.argmin()), name)
        raise InputError(f"{place}: a noise sd must be positive, but is {array.min():g}.")
    _refuse_covariance(array, name)
    if width > 1 and array.shape in ((count,), (count, width), (1, width), (count, 1)):
        array = np.broadcast_to(array.reshape(len(array), -1), (count, width)).ravel()
    return as_positive(array, name, count * width)


def _refuse_covariance(sds: Array, name: str) -> None:
    """Refuse a covariance matrix that was given in place of a table of sds.

    The two have the same shape if there are as many sites as readings per site.
    """
    square = sds.ndim == 2 and len(sds) == sds.shape[1] > 1
    if square and np.allclose(sds, sds.T, rtol=1e-6, atol=0):
        lifted = linalg.add_diagonal(np.array(sds), 1e-9 * sds.diagonal())
        if np.ptp(sds) and linalg.cholesky(lifted) is not None:
            raise InputError(
                f"{name} is symmetric and looks like a covariance. For independent errors, give "
                "the square roots of its diagonal, as one row. If it is one sd for each site (row) "
                "and reading (column), give it flattened."
            )


def as_existing_noise(
    given: Any,
    noise_sd: Any,
    domain: Domain | None,
    count: int,
    width: int,
    candidates: Domain | None = None,
) -> Array:
    """The existing stations' noise: their own, or else the candidates' if that is one number."""
    name = option("existing_noise_sd")
    if not count:
        if given is not None:
            raise InputError(
                f"{name} is given, but there are no existing stations. Give them, or leave it out."
            )
        return np.zeros(0)
    by_site = given is None and not is_raster(noise_sd) and np.ndim(noise_sd)
    if by_site and np.shape(noise_sd) != (1, width):
        raise InputError(f"{option('noise_sd')} differs from site to site, so give {name} as well.")
    given = noise_sd if given is None else given
    return as_noise(given, domain, count, width, name, candidates)


def as_weights(value: Any, targets: Domain, candidates: Domain | None) -> Array:
    """One weight per target. If the targets are cells, a raster is averaged over each cell."""
    name, given, raster = option("target_weights"), value, raster_of(targets)
    if raster and isinstance(value, str) and value.lower() in map(str.lower, raster.bands.values):
        given = raster.bands.only(value)
    if (bands := sampling.raster_for(given, targets, candidates or targets)) is not None:
        found = sampling.weights_at(bands, targets, candidates or targets)
        given = sampling.complete(found, bands.name, targets, name)
    array = as_floats(per_site(given, targets, name, candidates=candidates), name)
    if array.shape != (len(targets),):
        raise InputError(
            f"{name} needs one number for each of the {len(targets):,} targets, but has shape "
            f"{array.shape}."
        )
    if sampling.raster_for(value, targets, candidates or targets) is None:
        refuse_codes(array, value, targets, name)
    if array.min() < 0:
        place = place_of(value, targets, int(array.argmin()), name)
        raise InputError(f"{place}: a weight must not be negative, but is {array.min():g}.")
    return array
