"""Several sets of sites, such as the stations of several files, joined into one domain."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence

import attrs
import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.support.arrays import Array, read_only
from oedsur.survey import columns
from oedsur.survey.geography.crs import LONGITUDE_LATITUDE, as_crs, is_globe
from oedsur.survey.hints import CRS, DataFrame


@attrs.frozen(eq=False, repr=False)
class Joined(Domain):
    """Several sets of sites, one after another. `labels` has each row's label in its own table."""

    points: Array
    volumes: Array
    crs: CRS | None
    table: DataFrame | None
    labels: list[Hashable]

    @property
    def input_crs(self) -> CRS | None:
        """The parts may have had different systems, so on the globe they share degrees."""
        return as_crs(LONGITUDE_LATITUDE) if is_globe(self.crs) else self.crs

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
