"""Several sets of sites as one."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.support.arrays import Array, read_only
from oedsur.survey import columns, units
from oedsur.survey.hints import CRS, DataFrame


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
    """Columns are joined by name, ignoring case and any unit. Each row's label says where it is
    from. A column that the files give in different units is refused when it is read."""
    import pandas as pd

    spelling: dict[str, object] = {}
    stated: dict[object, dict[str, str]] = defaultdict(dict)
    parts, sources = [], list(map(columns.source_of, tables))
    for table, source in zip(tables, sources, strict=True):
        part = pd.DataFrame(table, dtype=object)
        bare = [columns.folded(units.split(str(name))[0]) for name in table.columns]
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
