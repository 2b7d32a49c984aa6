"""Domains that are made of others: some cells of one, or several joined."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cached_property

import attrs
import numpy as np

from oedsur.model.domains.base import Domain, Lattice, true_lattice
from oedsur.support.arrays import Array, Indices, read_only
from oedsur.survey import columns
from oedsur.survey.geography.crs import true_input_points
from oedsur.survey.hints import CRS, DataFrame


@attrs.frozen(eq=False, slots=False)
class Part(Domain):
    """The sites `kept` of the domain `whole`. They keep its map and their input row numbers."""

    whole: Domain
    kept: Indices

    @cached_property
    def points(self) -> Array:
        return read_only(self.whole.points[self.kept])

    @cached_property
    def volumes(self) -> Array:
        return read_only(np.asarray(self.whole.volumes)[self.kept])

    @cached_property
    def lattice(self) -> Lattice | None:
        if (lattice := true_lattice(self.whole, warped=True)) is None:
            return None
        cells = self.kept if lattice.cells is None else lattice.cells[self.kept]
        return attrs.evolve(lattice, cells=cells)

    @cached_property
    def table(self) -> DataFrame | None:
        return None if self.whole.table is None else self.whole.table.iloc[self.kept]

    @property
    def crs(self) -> CRS | None:
        return self.whole.crs

    @property
    def input_crs(self) -> CRS | None:
        return self.whole.input_crs

    @cached_property
    def input_points(self) -> Array:
        return read_only(true_input_points(self.whole)[self.kept])

    @cached_property
    def input_rows(self) -> Indices:
        return read_only(self.whole.input_rows[self.kept])

    @property
    def input_size(self) -> int:
        return self.whole.input_size

    @property
    def input_table(self) -> DataFrame | None:
        return getattr(self.whole, "input_table", None)

    @property
    def coordinate_columns(self) -> list[Hashable]:
        return getattr(self.whole, "coordinate_columns", [])


@attrs.frozen(eq=False, repr=False)
class Joined(Domain):
    """Several sets of sites, one after another. `labels` has each row's label in its own table."""

    points: Array
    volumes: Array
    crs: CRS | None
    table: DataFrame | None
    labels: list[Hashable]

    @classmethod
    def of(cls, parts: Sequence[Domain], points: Sequence[Array], crs: CRS | None) -> Joined:
        """The `parts`, at their `points` on one map with the system `crs`."""
        volumes = read_only(np.concatenate([part.volumes for part in parts]))
        tables = [part.table for part in parts if part.table is not None]
        stacked = _stacked(tables) if len(tables) == len(parts) else None
        labels = [label for table in tables for label in table.index]
        return cls(read_only(np.vstack(points)), volumes, crs, stacked, labels)


def _stacked(tables: Sequence[DataFrame]) -> DataFrame:
    """Stack tables, matching their columns by name and ignoring case and any unit.

    Each row's label names its file. A column that the files give in different units is noted in
    ``attrs``, and refused if it is later read.
    """
    import pandas as pd

    spelling: dict[str, object] = {}
    stated: dict[object, dict[str, str]] = defaultdict(dict)
    parts, sources = [], list(map(columns.source_of, tables))
    for table, source in zip(tables, sources, strict=True):
        part = pd.DataFrame(table, dtype=object)
        bare = [columns.folded(columns.split(str(name))[0]) for name in table.columns]
        if table.columns.is_unique:
            keys = [b if bare.count(b) == 1 else n for b, n in zip(bare, table, strict=True)]
            part.columns = list(map(spelling.setdefault, keys, table.columns))
            for name, own in zip(part.columns, table.columns, strict=True):
                if unit := columns.unit_of(table, own):
                    stated[name][unit] = f"{unit} in {source}"
        if isinstance(code := table.attrs.get("no_data"), float):
            part = part.mask(part.apply(pd.to_numeric, errors="coerce") == code)
        part.index, part.attrs = [f"{label} of {source}" for label in part.index], {}
        parts.append(part)
    stacked: DataFrame = pd.concat(parts)
    stacked.index.name = "line" if all(table.index.name == "line" for table in tables) else None
    codes = [table.attrs["no_data"] for table in tables if table.attrs.get("no_data") is not None]
    stacked.attrs = {
        "source": " and ".join(dict.fromkeys(sources)),
        "height": tables[0].attrs.get("height"),
        "units": {name: next(iter(each)) for name, each in stated.items()},
        "mixed units": {
            n: " and ".join(each.values()) for n, each in stated.items() if len(each) > 1
        },
        # Each file's own code is masked above. NaN only says that the user has stated one.
        "no_data": None if not codes else "none" if set(codes) == {"none"} else np.nan,
    }
    return stacked
