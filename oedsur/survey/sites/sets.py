"""Arrange readings as sets: one row for each date or trial, and one column for each reading.

An array with as many numbers as there are readings is a single set. Otherwise its first axis counts
the sets. A table whose columns are named after the sites is matched to them by those names.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.support.arrays import Array, as_real, shape_of
from oedsur.support.errors import InputError
from oedsur.survey import columns
from oedsur.survey.geography.rasters import is_raster
from oedsur.survey.sites import labels, readings


@attrs.frozen(eq=False)
class Sets:
    """`values` has one row per set. `index` names the sets; it is None if there is a single one,
    which was given without an axis for the sets. `sides` says which values are only limits, as in
    `Censored`."""

    values: Array
    index: Any = None
    sides: Array = attrs.field(
        default=attrs.Factory(lambda self: np.zeros(self.values.shape), takes_self=True)
    )

    @classmethod
    def of(
        cls,
        given: Any,
        name: str,
        sites: int,
        width: int,
        domain: Domain | None,
        no_data: float | str | None,
    ) -> Sets:
        """Read the argument `name`, for `sites` with `width` readings each. A column's name or a
        Series is looked up in the sites' `domain`."""
        shape, count = () if is_raster(given) else shape_of(given, name), sites * width
        if 1 < sites != width > 1 and shape[-2:] == (width, sites):
            raise InputError(
                f"{name} has shape {shape}, for {sites} sites of {width} readings. Give one row "
                "per site."
            )
        if math.prod(shape) > count and shape[1:] in ((count,), (sites, width)):
            index = given.index if columns.is_table(given) else range(shape[0])
            return cls.in_rows(given, index, name, range(count), no_data)
        numbers = readings.readings_of(given, domain, name, no_data)
        if numbers.size != count:
            several = f" For several sets of readings, give the shape (sets, {count})."
            raise InputError(
                f"{name} holds {numbers.size} numbers, but {count} were measured."
                + several * (numbers.ndim > 1 and count > 0)
            )
        return cls(numbers.reshape(1, count))

    @classmethod
    def by_name(
        cls, table: Any, name: str, ids: list[str] | None, rows: Any, no_data: float | str | None
    ) -> Sets | None:
        """Read a table with a column for each site; None if its columns are to be taken in order.

        A column is named by the site's id, or if there are no `ids`, by its label among the `rows`
        of its input. Other columns are ignored, so a whole network's record serves for any part.
        """
        key, heads = ids or list(map(labels.text, rows)), list(map(labels.text, table.columns))
        found = np.isin(list(map(columns.folded, key)), list(map(columns.folded, heads)))
        own_rows, named = labels.of(table)
        if key and not found.all() and len(heads) > 1 and set(own_rows or ()) >= set(key):
            raise InputError(
                f"{name} has the sites as its rows. Give one row per set of readings: {name}.T."
            )
        if not key or named is None or not (found.any() or (ids and min(table.shape) > 1)):
            return None
        if len(set(key)) < len(key):
            raise InputError(
                f"{name} has one column for a site that is listed twice. List it once, and give "
                "counts."
            )
        own = table.iloc[:, labels.positions(key, heads, name, "column")]
        return cls.in_rows(own, _index_of(table, own), name, list(map(repr, key)), no_data)

    @classmethod
    def in_rows(
        cls, given: Any, index: Any, name: str, heads: Sequence[Any], no_data: float | str | None
    ) -> Sets:
        """One set for each row. `index` and `heads` name the rows and the columns."""
        import pandas as pd

        if not len(index):
            raise InputError(f"{name} has no rows. Give one for each set of readings.")
        if columns.is_table(given):
            given = np.column_stack([_numbers(given, at) for at in range(len(heads))])
        values = as_real(given, name).reshape(len(index), -1)
        if (gaps := np.isnan(values)).any():
            row, column = np.argwhere(gaps)[0]
            raise InputError(
                f"{name} has no reading in row {labels.text(index[row])}, column {heads[column]}, "
                f"and {gaps.any(axis=1).sum():,} of its {len(values):,} rows have gaps. All sets "
                "must read the same sites. Estimate such a row apart, from the sites that it has."
            )
        return cls(readings.readings_of(values, None, name, no_data), pd.Index(index))

    def beside(self, other: Sets) -> Sets:
        """The new readings and the `other` ones of the stations. A single set goes with each."""
        if self.index is None or other.index is None:
            index = other.index if self.index is None else self.index
        else:
            index, other = self.index, other._in_order_of(self.index)
        count = 1 if index is None else len(index)

        def joined(*both: Array) -> Array:
            return np.hstack([np.broadcast_to(x, (count, x.shape[1])) for x in both])

        return Sets(joined(self.values, other.values), index, joined(self.sides, other.sides))

    def _in_order_of(self, index: Any) -> Sets:
        own = self.index
        if own.equals(index):
            order = np.arange(len(own))
        else:
            order = own.get_indexer(index) if own.is_unique else np.array([-1])
        if len(own) != len(index) or (order < 0).any():
            raise InputError(
                f"values has {len(index):,} sets of readings and existing_values {len(own):,}, and "
                "they are not the same ones. Give both the same rows, such as the same dates."
            )
        return Sets(self.values[order], index, self.sides[order])


def _numbers(table: Any, at: int) -> Array:
    """A column as numbers, with NaN where one is missing."""
    column = table.iloc[:, [at]]
    if column.dtypes.iloc[0].kind in "biuf":
        return np.asarray(column.to_numpy(float, na_value=np.nan)[:, 0])
    return columns.numbers_in(column, column.columns[0], allow_missing=True)


def date_column(table: Any) -> Any:
    """The first column, if it names the rows by a date or a word and holds no readings."""
    import pandas as pd

    if not len(table.columns) or (first := table.iloc[:, 0]).dtype.kind in "biuf":
        return None
    is_text = pd.to_numeric(first, errors="coerce").isna().all()
    return table.columns[0] if is_text or first.dtype.kind == "M" else None


def _index_of(table: Any, read: Any) -> Any:
    """The names of a table's rows: its index, or if that only counts them, a column of dates."""
    column = date_column(table)
    is_named = table.index.dtype.kind in "iu" and column is not None and column not in read.columns
    return table.set_index(column).index if is_named else table.index
