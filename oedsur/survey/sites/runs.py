"""The runs of an experiment: rows of factor settings, which have neither coordinates nor ids."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.support.arrays import Array, Indices, Mask
from oedsur.support.errors import InputError
from oedsur.survey import columns
from oedsur.survey.hints import DataFrame
from oedsur.survey.sites import labels


@attrs.frozen(eq=False)
class Runs(Domain):
    """A table of runs, in which other tables are looked up by their settings.

    Its points are only the rows' numbers.

    Attributes:
        factors: The columns that say what a run reads: such as those of a formula and of blocks.
        doubt: Why criteria that depend on the factors' units may mislead; or None.
    """

    _has_places: ClassVar[bool] = False
    table: DataFrame
    factors: Sequence[str]
    doubt: str | None = None

    @property
    def points(self) -> Array:
        return np.arange(len(self.table), dtype=float)[:, None]

    @property
    def volumes(self) -> Array:
        return np.ones(len(self.table))

    def of_rows(self, *tables: Any) -> Runs:
        """The runs of these tables in turn, with the same factors. A table may be None."""
        import pandas as pd

        return Runs(pd.concat(tables, ignore_index=True), self.factors)

    def fault_of(self, given: Any, sites: Indices, plot: str, hard: Sequence[str]) -> str | None:
        """How a table breaks the rules on the groups in its column `plot`, if the runs at `sites`,
        which stand in for its rows, would hide that; or None."""
        if not columns.has_column(given, plot):
            return None
        if not all(self._agreeing(given, row, [plot])[0, x] for row, x in enumerate(sites)):
            return f"it has a value of {plot} that no candidate has"
        if hard and Runs(given, self.factors).at_odds_with(given, plot, hard).any():
            return f"{' or '.join(hard)} varies within a group, but is hard to change"
        return None

    def at_odds_with(self, made: Any, plot: str, hard: Sequence[str]) -> Mask:
        """The runs that would change a `hard` factor in a `plot` where some were `made` already."""
        found, names = np.zeros(len(self.table), dtype=bool), [plot, *hard]
        if all(columns.has_column(table, name) for name in names for table in (made, self.table)):
            for row in range(len(made)):
                same_plot, *same_settings = self._agreeing(made, row, names)
                found |= same_plot & ~np.all(same_settings, axis=0)
        return found

    def covered_by(self, given: Any) -> Indices:
        """Every run that agrees with a row of a table, in all the columns that both have."""
        if not (shared := self._shared(given)):
            raise InputError(
                f"exclude has none of the candidates' columns: {', '.join(self.factors)}. Give "
                "the settings that must not be run."
            )
        agreeing = (self._agreeing(given, row, shared).all(axis=0) for row in range(len(given)))
        return np.flatnonzero(sum(agreeing))

    def like(self, given: Any, numbers: Array | None) -> tuple[Indices, Mask]:
        """For each row of a table, the run that is most like it, and whether its `factors` agree.

        Ties are broken by the other columns that both tables have, then by the distance in the
        factors that are numbers, and then by the run's position that `numbers` states for the row.
        Rows that are still alike take equal runs in turn.
        """
        if lacking := [name for name in self.factors if not columns.has_column(given, name)]:
            raise InputError(
                f"{columns.source_of(given)} has no column {lacking[0]!r}. Give each run's "
                f"{', '.join(self.factors)}, or a flat list of the runs' positions."
            )
        shared, size = self._shared(given), len(self.table)
        is_factor = np.isin(shared, self.factors)
        found, same = np.zeros(len(given), np.intp), np.zeros(len(given), bool)
        uses = np.zeros(size)
        for row in range(len(given)):
            agreeing = self._agreeing(given, row, shared)
            stated = np.arange(size) == (-1 if numbers is None else numbers[row])
            closeness = self._distances(given, row), -agreeing.sum(axis=0)
            keys = uses, ~stated, *closeness, -agreeing[is_factor].sum(axis=0)
            found[row] = np.lexsort(keys)[0]
            same[row] = agreeing[is_factor, found[row]].all()
            uses[found[row]] += 1
        return found, same

    def _distances(self, given: Any, row: int) -> Array:
        """How far each run lies from a row, summed over the factors in units of their ranges."""
        total = np.zeros(len(self.table))
        for name in self.factors:
            if (own := self.table[name]).dtype.kind in "iuf":
                apart = np.abs(own.to_numpy(float) - _number(_cell(given, row, name)))
                total += np.nan_to_num(apart / (np.ptp(own.to_numpy(float)) or 1.0))
        return total

    def _shared(self, given: Any) -> list[str]:
        return [name for name in self.table.columns if columns.has_column(given, name)]

    def _agreeing(self, given: Any, row: int, names: Sequence[str]) -> Mask:
        """Which runs have a row's value: one row for each of these columns, one column per run."""
        own = (self.table[columns.column_named(self.table, name)] for name in names)
        return np.array([_equal(cells, _cell(given, row, cells.name)) for cells in own])


def _cell(table: Any, row: int, name: str) -> Any:
    return table[columns.column_named(table, name)].iloc[row]


def _number(cell: Any) -> float:
    """A cell as a number, or NaN."""
    import pandas as pd

    return float(pd.to_numeric(labels.text(cell), errors="coerce"))


def _equal(own: Any, cell: Any) -> Mask:
    """Which cells of a column equal this one: as numbers up to rounding, or else as labels."""
    if own.dtype.kind in "iuf":
        numbers = own.to_numpy(float, na_value=np.nan)
        rounding = 1e-13 * np.abs(np.nan_to_num(numbers)).max()
        return np.asarray(np.abs(numbers - _number(cell)) <= rounding)
    member, levels = own.factorize(use_na_sentinel=False)
    return np.asarray(np.array([labels.text(x) == labels.text(cell) for x in levels])[member])
