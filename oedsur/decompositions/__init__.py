"""Decompositions: the order in which sum-up rounding visits the cells."""

from oedsur.decompositions.base import Decomposition
from oedsur.decompositions.block_grid import BlockGrid
from oedsur.decompositions.hilbert import Hilbert
from oedsur.decompositions.partition import Partition
from oedsur.decompositions.row_wise import RowWise

__all__ = ["BlockGrid", "Decomposition", "Hilbert", "Partition", "RowWise"]
