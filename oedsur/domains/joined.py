"""Several sets of sites as one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from oedsur.arrays import Array, read_only
from oedsur.domains import columns
from oedsur.domains.base import Domain
from oedsur.hints import CRS, DataFrame


class Joined(Domain):
    """The `parts` one after another, at their `points` on one map with the system `crs`."""

    def __init__(self, parts: Sequence[Domain], points: Sequence[Array], crs: CRS | None) -> None:
        self._points, self._crs = read_only(np.vstack(points)), crs
        self._volumes = read_only(np.concatenate([part.volumes for part in parts]))
        tables = [part.table for part in parts if part.table is not None]
        self._table = _stacked(tables) if len(tables) == len(parts) else None
        #: Each row's label in its own table.
        self.labels = [label for table in tables for label in table.index]

    @property
    def points(self) -> Array:
        return self._points

    @property
    def volumes(self) -> Array:
        return self._volumes

    @property
    def crs(self) -> CRS | None:
        return self._crs

    @property
    def table(self) -> DataFrame | None:
        return self._table


def _stacked(tables: Sequence[DataFrame]) -> DataFrame:
    """Columns are joined by name, ignoring case. Each row's label says where it is from."""
    import pandas as pd

    spelling: dict[str, object] = {}
    parts, sources = [], list(map(columns.source_of, tables))
    for table, source in zip(tables, sources, strict=True):
        part = pd.DataFrame(table, dtype=object)
        folded = [str(name).strip().lower() for name in part.columns]
        if len(set(folded)) == len(folded):
            part.columns = list(map(spelling.setdefault, folded, part.columns))
        part.index, part.attrs = [f"{label} of {source}" for label in part.index], {}
        parts.append(part)
    stacked: DataFrame = pd.concat(parts)
    stacked.index.name = "line" if all(table.index.name == "line" for table in tables) else None
    stacked.attrs["source"] = " and ".join(dict.fromkeys(sources))
    return stacked
