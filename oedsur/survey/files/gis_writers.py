"""Results as layers of a GeoPackage or as a Shapefile, through pyogrio."""

from __future__ import annotations

import contextlib
import itertools
import re
import sqlite3
import tempfile
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from oedsur.survey.filenames import library
from oedsur.survey.files import seals
from oedsur.survey.files.map_writers import PlanMap
from oedsur.survey.files.writers import cells_by_row, for_xml

GIS_FORMATS = (".gpkg", ".shp")
SHAPEFILE_PARTS = (".shp", ".shx", ".prj", ".cpg", ".dbf")
# The tables of a GeoPackage that have rows about each layer.
_REGISTERS = ("gpkg_extensions", "gpkg_ogr_contents", "gpkg_geometry_columns", "gpkg_contents")
# Rename GDAL's key and geometry columns, since a plan may have columns with their usual names.
_OWN_COLUMNS = {"FID": "oedsur_fid", "GEOMETRY_NAME": "oedsur_geometry"}


def check_gdal(suffix: str) -> None:
    """Refuse these formats where pyogrio is missing."""
    library("pyogrio", f"A {suffix} file")


def is_geopackage(file: Path) -> bool:
    """Whether a file is there, and is the SQLite database that its extension promises."""
    if file.suffix.lower() != ".gpkg" or not file.exists():
        return False
    with file.open("rb") as stream:
        return stream.read(16) == b"SQLite format 3\0"


def is_users_layer(file: Path, name: str, kind: str) -> bool:
    """Whether a GeoPackage has this layer, and oedsur did not write it as this `kind` of result, or
    it was changed since."""
    with _opened(file) as package:
        tables = {table.lower() for (table,) in package.execute("SELECT name FROM sqlite_master")}
        described = dict(package.execute("SELECT table_name, description FROM gpkg_contents"))
        ours = str(described.get(name)).startswith("oedsur")
        is_unchanged = ours and described[name] == _seal(package, name, kind)
        return name.lower() in tables and not is_unchanged


def main_layer(kind: str) -> str:
    """The name of the first layer of this kind of result, unless the user gives another."""
    return "cells" if kind == "estimate" else "sites"


@attrs.frozen(eq=False)
class Layer:
    """A `table`, with one of the `shapes` for each row, in the system `crs`. The shapes are all of
    one `geometry_type`, such as "Point". Without them it is a plain table."""

    table: Any
    shapes: Any = None
    geometry_type: str | None = None
    crs: Any = None

    def write(self, file: Path, name: str, longest_name: int = 255, **options: Any) -> None:
        """Write the layer through GDAL, whose errors are raised as `OSError`."""
        import pyogrio.errors
        import pyogrio.raw
        import shapely

        table = self.table
        try:
            with warnings.catch_warnings(action="ignore"):
                pyogrio.raw.write(
                    file,
                    shapely.to_wkb(self.shapes),
                    [_field(table.iloc[:, [k]]) for k in range(table.shape[1])],
                    _field_names(table.columns, longest_name),
                    layer=name,
                    geometry_type=self.geometry_type,
                    crs=None if self.crs is None else self.crs.to_2d().to_wkt(),
                    **options,
                )
                # On a full disk, GDAL can lose the end of a file without an error.
                if len(pyogrio.raw.read(file, layer=name, return_fids=True)[1]) != len(table):
                    raise OSError("it was cut short")
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            # GDAL quotes the whole SQL statement before the cause.
            raise OSError(" ".join(str(error).rpartition("failed: ")[2].split())) from None


@attrs.frozen(eq=False)
class Package:
    """The layers of one result.

    Attributes:
        kind: What they hold, such as "plan".
        further: The layers that go with the `main` one, by name. For one that this result lacks,
            None removes what an earlier run wrote.
    """

    kind: str
    main: Layer
    further: Mapping[str, Layer | None] = attrs.field(factory=dict)

    @classmethod
    def of_plan(cls, table: Any, places: PlanMap) -> Package:
        """A plan's table at the `places` of its rows, and any route."""
        import pandas as pd
        import shapely

        route = None
        if (line := places.unbroken_route) is not None:
            length = pd.DataFrame({"length": [places.length]})
            route = Layer(length, shapely.linestrings([line]), "LineString", places.crs)
        sites = Layer(table, shapely.points(places.places), "Point", places.crs)
        return cls("plan", sites, {"route": route})

    def shapefile(self) -> dict[str, bytes]:
        """The content of each part, by its suffix. It has only the main layer."""
        with tempfile.TemporaryDirectory() as folder:
            self.main.write(Path(folder, "plan.shp"), "plan", longest_name=10)
            return {part.suffix: part.read_bytes() for part in Path(folder).iterdir()}

    def geopackage(self, layer: str) -> bytes:
        """A new GeoPackage, whose main layer has this name."""
        with tempfile.TemporaryDirectory() as folder:
            self._write(file := Path(folder, "new.gpkg"), self._named(layer, lambda name: False))
            return file.read_bytes()

    def add_to(self, file: Path, layer: str, read: Collection[str]) -> None:
        """Put the layers into a GeoPackage that has others, of which some were `read` as inputs.

        GDAL works on a copy. SQLite then puts that back in one transaction, which is safe even
        while a GIS has the file open.
        """
        named = self._named(
            layer, lambda x: x.lower() in read or is_users_layer(file, x, self.kind)
        )
        with tempfile.TemporaryDirectory() as folder, _opened(file) as package:
            with _opened(path := Path(folder, "copy.gpkg")) as copy:
                package.backup(copy, progress=_refuse_to_wait)
                for name in named:
                    _drop(copy, name)
            self._write(path, named)
            with _opened(path) as copy:
                copy.backup(package, progress=_refuse_to_wait)

    def _named(self, main: str, is_taken: Callable[[str], bool]) -> dict[str, Layer | None]:
        """All layers by their names in the file, such as "spring" and "spring_route"."""
        found: dict[str, Layer | None] = {main: self.main}
        for ending, layer in self.further.items():
            name = ending if main == main_layer(self.kind) else f"{main}_{ending}"
            while is_taken(name):
                name = f"oedsur_{name}"
            found[name] = layer
        return found

    def _write(self, file: Path, named: Mapping[str, Layer | None]) -> None:
        update = "UPDATE gpkg_contents SET description = ? WHERE table_name = ?"
        for name, layer in named.items():
            if layer is not None:
                # Without `append`, pyogrio would delete a file that it cannot open.
                layer.write(file, name, append=file.exists(), layer_options=_OWN_COLUMNS)
                with _opened(file) as package:
                    package.execute(update, (_seal(package, name, self.kind), name))


@contextlib.contextmanager
def _opened(file: Path) -> Iterator[sqlite3.Connection]:
    """Open a GeoPackage as an SQLite database. SQLite's errors are raised as `OSError`."""
    try:
        with contextlib.closing(sqlite3.connect(file, isolation_level=None)) as package:
            yield package
    except sqlite3.Error as error:
        raise OSError(str(error)) from None


def _refuse_to_wait(status: int, remaining: int, total: int) -> None:
    """A backup would try for ever while another program holds the file's lock."""
    if status in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
        raise OSError("another program has locked it")


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _seal(package: sqlite3.Connection, layer: str, kind: str) -> str:
    """The description of one of our layers, with the checksum of its columns and rows."""
    rows = package.execute(f"SELECT * FROM {_quoted(layer)}")
    content = repr((rows.description, rows.fetchall())).encode()
    return f"oedsur checksum {seals.checksum(kind, content):09d}"


def _drop(package: sqlite3.Connection, layer: str) -> None:
    """Remove a layer and its spatial index, if it is there. pyogrio has no call for that."""
    named = "WHERE table_name = ? COLLATE NOCASE"
    shapes = package.execute(f"SELECT column_name FROM gpkg_geometry_columns {named}", (layer,))
    for table in [layer, *(f"rtree_{layer}_{column}" for (column,) in shapes)]:
        package.execute(f"DROP TABLE IF EXISTS {_quoted(table)}")
    tables = {name for (name,) in package.execute("SELECT name FROM sqlite_master")}
    for register in tables.intersection(_REGISTERS):
        package.execute(f"DELETE FROM {register} {named}", (layer,))


def _field(column: Any) -> Any:
    """Numbers as they are, and anything else as text."""
    if (values := column.iloc[:, 0].to_numpy()).dtype.kind in "ifb":
        return values
    return np.array(
        [x if x is None else for_xml(str(x)) for (x,) in cells_by_row(column)], dtype=object
    )


def _field_names(columns: Any, longest: int) -> list[str]:
    """Names of at most `longest` bytes that differ in more than their case. Where two would
    be cut alike, the one that oedsur added last has the first choice."""
    names, taken = list(map(str, columns)), {""}
    for k in sorted(range(len(names)), key=lambda k: -names[k].count("oedsur_")):
        whole = re.sub("^(oedsur_)+", "oedsur_", names[k]) if len(names[k]) > longest else names[k]
        for tail in itertools.chain(["", "_"], (f"_{number}" for number in itertools.count(2))):
            names[k] = whole.encode()[: longest - len(tail)].decode(errors="ignore") + tail
            if names[k].lower() not in taken:
                break
        taken.add(names[k].lower())
    return names
