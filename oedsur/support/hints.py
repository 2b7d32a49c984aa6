"""Types for what users pass in. Other libraries' objects are described by the members that tell
them apart, so that none of those libraries is imported here."""

import os
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from numpy.typing import ArrayLike, NDArray


class Table(Protocol):
    """A pandas DataFrame, or a GeoDataFrame."""

    @property
    def columns(self) -> Any: ...
    @property
    def iloc(self) -> Any: ...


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


class CoordinateSystem(Protocol):
    """A CRS of pyproj or rasterio."""

    def to_wkt(self) -> str: ...


class Gridded(Protocol):
    """A DataArray or a Dataset of xarray, with coordinates for x and y."""

    @property
    def coords(self) -> Any: ...
    @property
    def dims(self) -> Any: ...


class Cells(Protocol):
    """A raster, as from `read_raster`."""

    @property
    def points(self) -> Any: ...
    @property
    def lattice(self) -> Any: ...


class SparseMatrix(Protocol):
    """A matrix or an array of scipy.sparse."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    def toarray(self) -> NDArray[Any]: ...


class DaskArray(Protocol):
    """An array of Dask."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    def to_delayed(self) -> Any: ...
    def __array__(self) -> NDArray[Any]: ...


class LinearOperator(Protocol):
    """A linear operator of scipy or PyLops: products with a matrix and with its transpose."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    def matmat(self, columns: NDArray[Any], /) -> ArrayLike: ...
    def rmatmat(self, columns: NDArray[Any], /) -> ArrayLike: ...


class ScikitLearnKernel(Protocol):
    """A kernel of sklearn.gaussian_process."""

    def __call__(self, x: NDArray[Any], y: NDArray[Any], /) -> Any: ...
    def diag(self, x: NDArray[Any], /) -> Any: ...


class GSToolsModel(Protocol):
    """A covariance model of GSTools."""

    def isometrize(self, points: NDArray[Any], /) -> Any: ...


# What oedsur returns has the library's own type for a type checker, and its outline at run time.
if TYPE_CHECKING:
    import pandas
    import pyproj

    DataFrame: TypeAlias = pandas.DataFrame
    CRS: TypeAlias = pyproj.CRS
else:
    DataFrame, CRS = Table, CoordinateSystem

#: Some of the candidates: their positions in the input, their names, or a mask.
Sites: TypeAlias = ArrayLike | Collection[int] | Collection[str]
#: A raster, an xarray object, or the name of a raster's file.
RasterLike: TypeAlias = Cells | Gridded | str | os.PathLike[str]
#: A value for each site: one number for all, an array or a Series, a column's name, or a raster.
PerSite: TypeAlias = ArrayLike | RasterLike
#: A covariate: a text such as "sqrt(dist)", a value for each site, or a function's name and those.
Covariate: TypeAlias = PerSite | tuple[str, PerSite]
Covariates: TypeAlias = Covariate | Sequence[Covariate]
#: Polygons.
Area: TypeAlias = Geometry | LocatedGeometry
#: Polygons, a list of them, or a box (west, south, east, north).
AreaOrBox: TypeAlias = Area | Sequence[Area] | Sequence[float]
#: A matrix, dense or sparse.
Matrix: TypeAlias = ArrayLike | SparseMatrix
#: A covariance function of another library.
ForeignCovariance: TypeAlias = ScikitLearnKernel | GSToolsModel
#: A coordinate system: an EPSG code, or anything else that pyproj takes.
CRSLike: TypeAlias = int | str | tuple[str, int | str] | Mapping[str, Any] | CoordinateSystem
#: A number in map units, or a text with a unit, such as "10km".
Length: TypeAlias = float | str
