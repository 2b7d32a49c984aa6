"""Tall matrices that need not be stored whole: dense, structured and distributed."""

from oedsur.numerics.rows.base import DenseRows, Rows
from oedsur.numerics.rows.foreign import as_rows

__all__ = ["DenseRows", "Rows", "as_rows"]
