"""Decompositions: the order in which sum-up rounding visits the cells."""

from oedsur.strategies.decompositions.base import Decomposition
from oedsur.strategies.decompositions.block_grid import BlockGrid
from oedsur.strategies.decompositions.hilbert import Hilbert
from oedsur.strategies.decompositions.partition import Partition
from oedsur.strategies.decompositions.row_wise import RowWise

__all__ = ["BlockGrid", "Decomposition", "Hilbert", "Partition", "RowWise"]
