"""Tall matrices that need not be stored whole.

- `base`: `Rows`, the interface through which solvers use a matrix.
- `foreign`: wrappers for the user's arrays, sparse matrices, operators and Dask arrays.
- `composed`: products, stacks and scalings of other `Rows`, evaluated lazily.
- `tensor`: rows that are interpolated on a grid.
- `low_rank`: randomised low-rank approximation.
"""

from oedsur.numerics.rows.base import DenseRows, Rows
from oedsur.numerics.rows.foreign import as_rows

__all__ = ["DenseRows", "Rows", "as_rows"]
