"""Tall matrices that need not be stored whole.

`base` has `Rows`, the few things that solvers ask of a matrix. `foreign` wraps the matrices that
users bring, `composed` makes rows of other rows, `tensor` interpolates them on a grid, and
`low_rank` finds the few directions that they span.
"""

from oedsur.numerics.rows.base import DenseRows, Rows
from oedsur.numerics.rows.foreign import as_rows

__all__ = ["DenseRows", "Rows", "as_rows"]
