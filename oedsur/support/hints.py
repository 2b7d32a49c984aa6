"""Types for what users pass in.

Other libraries' objects are described by the members that tell them apart, so that none of those
libraries is imported here.
"""

from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from numpy.typing import ArrayLike, NDArray


class Table(Protocol):
    """A pandas DataFrame, or a GeoDataFrame."""

    @property
    def columns(self) -> Any: ...
    @property
    def iloc(self) -> Any: ...


class CoordinateSystem(Protocol):
    """A CRS of pyproj or rasterio."""

    def to_wkt(self) -> str: ...


class Gridded(Protocol):
    """A DataArray or a Dataset of xarray, with coordinates for x and y."""

    @property
    def coords(self) -> Any: ...
    @property
    def dims(self) -> Any: ...


class SparseMatrix(Protocol):
    """A matrix or an array of scipy.sparse."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    def toarray(self) -> NDArray[Any]: ...


class LinearOperator(Protocol):
    """A linear operator of scipy or PyLops: products with a matrix and with its transpose."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    def matmat(self, columns: NDArray[Any], /) -> ArrayLike: ...
    def rmatmat(self, columns: NDArray[Any], /) -> ArrayLike: ...


class NetworkX(Protocol):
    """A graph of networkx."""

    @property
    def nodes(self) -> Any: ...
    @property
    def edges(self) -> Any: ...
    @property
    def graph(self) -> Any: ...
    def is_multigraph(self) -> bool: ...


class _ScikitLearnKernel(Protocol):
    """A kernel of sklearn.gaussian_process."""

    def __call__(self, x: NDArray[Any], y: NDArray[Any], /) -> Any: ...
    def diag(self, x: NDArray[Any], /) -> Any: ...


class _GSToolsModel(Protocol):
    """A covariance model of GSTools."""

    def isometrize(self, points: NDArray[Any], /) -> Any: ...


# A domain carries a table and a coordinate system for the survey layer, and the framework never
# looks inside them. It also has the sparse matrix of its neighbours.
if TYPE_CHECKING:
    CarriedTable: TypeAlias = Any
    CarriedSystem: TypeAlias = Any
    Neighbours: TypeAlias = Any
else:
    CarriedTable, CarriedSystem, Neighbours = Table, CoordinateSystem, SparseMatrix

#: A matrix, dense or sparse.
Matrix: TypeAlias = ArrayLike | SparseMatrix
#: A covariance function of another library.
ForeignCovariance: TypeAlias = _ScikitLearnKernel | _GSToolsModel
#: A number in map units, or a text with a unit, such as "10km".
Length: TypeAlias = float | str
