"""Decompositions: the order in which sum-up rounding visits the cells.

To add one, subclass `Decomposition` and write ``partition(domain)``, which returns a `Partition`.
`Partition.from_order` makes one from any order of the cells. Test it with `check_decomposition` and
`check_convergence` of `oedsur.testing`.

    RowWise     runs of cells along the first axis of a grid: the paper's Algorithm I
    BlockGrid   blocks of a grid: the paper's Algorithm II
    Hilbert     runs along a Hilbert curve, on grids and on scattered points; their default
    Bisection   halves of halves, along a domain's neighbours; the default for meshes and graphs
"""

from oedsur.strategies.decompositions.base import Decomposition
from oedsur.strategies.decompositions.bisection import Bisection
from oedsur.strategies.decompositions.block_grid import BlockGrid
from oedsur.strategies.decompositions.hilbert import Hilbert
from oedsur.strategies.decompositions.partition import Partition
from oedsur.strategies.decompositions.row_wise import RowWise

__all__ = ["Bisection", "BlockGrid", "Decomposition", "Hilbert", "Partition", "RowWise"]
