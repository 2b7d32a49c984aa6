"""Types for the polygons, rasters and values at sites that users pass in, and for what they get."""

import os
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from numpy.typing import ArrayLike, NDArray

from oedsur.support.hints import CoordinateSystem, Gridded, Length, Table


class Geometry(Protocol):
    """A shapely geometry, a GeoSeries or a GeoDataFrame."""

    @property
    def geom_type(self) -> Any: ...


class LocatedGeometry(Protocol):
    """A geometry with its coordinate system, as from `read_polygons`."""

    @property
    def geometry(self) -> Any: ...
    @property
    def crs(self) -> Any: ...


class RasterCells(Protocol):
    """A raster, as from `read_raster`."""

    @property
    def points(self) -> Any: ...
    @property
    def lattice(self) -> Any: ...


class DaskArray(Protocol):
    """An array of Dask."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    def to_delayed(self) -> Any: ...
    def __array__(self) -> NDArray[Any]: ...


class Chosen(Protocol):
    """A `Design` or a `Score`."""

    @property
    def indices(self) -> Any: ...
    @property
    def counts(self) -> Any: ...


#: Some of the candidates: their positions in the input, their names, or a mask.
Sites: TypeAlias = ArrayLike | Collection[int] | Collection[str]
#: A raster, an xarray object, or the name of a raster's file.
RasterLike: TypeAlias = RasterCells | Gridded | str | os.PathLike[str]
#: A value for each site: one number for all, an array or a Series, a column's name, or a raster.
PerSite: TypeAlias = ArrayLike | RasterLike
#: Polygons that each have a label: a GeoDataFrame or its like, a list, or a dict by label.
Labelled: TypeAlias = Geometry | Sequence[Geometry] | Mapping[Any, Geometry]
#: A covariate: a text such as "sqrt(dist)", a value for each site, or a function's name and those.
Covariate: TypeAlias = PerSite | tuple[str, PerSite | Labelled]
Covariates: TypeAlias = Covariate | Sequence[Covariate]
#: Polygons.
Area: TypeAlias = Geometry | LocatedGeometry
#: Labelled polygons, or the name of a map file that has them.
PolygonsLike: TypeAlias = Labelled | str | os.PathLike[str]
#: Polygons, a list of them, or a box (west, south, east, north).
AreaOrBox: TypeAlias = Area | Sequence[Area] | Sequence[float]
#: Lines, points or polygons, or their file's name, and a distance from them.
BufferLike: TypeAlias = tuple[Area | Sequence[Geometry] | str | os.PathLike[str], Length] | str
#: A coordinate system: an EPSG code, or anything else that pyproj takes.
CRSLike: TypeAlias = int | str | tuple[str, int | str] | Mapping[str, Any] | CoordinateSystem

# What oedsur returns has the library's own type for a type checker, and its outline at run time.
if TYPE_CHECKING:
    import pandas
    import pyproj

    DataFrame: TypeAlias = pandas.DataFrame
    CRS: TypeAlias = pyproj.CRS
else:
    DataFrame, CRS = Table, CoordinateSystem
