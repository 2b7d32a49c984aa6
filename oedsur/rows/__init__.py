"""Tall matrices that need not be stored whole: dense, structured and distributed."""

from oedsur.rows.base import DenseRows, Rows
from oedsur.rows.foreign import as_rows

__all__ = ["DenseRows", "Rows", "as_rows"]
