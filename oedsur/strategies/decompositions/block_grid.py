"""Subdomains that are rectangular blocks of a grid."""

import attrs

from oedsur.model.domains.base import Domain
from oedsur.strategies.decompositions.base import Decomposition
from oedsur.strategies.decompositions.partition import Partition, lattice_of, tiled


@attrs.frozen
class BlockGrid(Decomposition):
    """Visit a grid block by block, with ⌊√m⌋ cells per block along an axis of m cells.

    This is Algorithm II of Yu and Anitescu (2019). Each axis of m cells is split into ⌊√m⌋ groups
    of ⌊√m⌋ cells, and one group of the cells left over. A subdomain is a block: one group from each
    axis. The blocks, and the cells within a block, are visited with the first axis running fastest.
    Blocks of leftover cells, and blocks that the edge of a region cuts, form the remainder and come
    last.

    It needs a grid: a `Box`, a `Region` or a raster. Its registered name is "block-grid".

    Examples:
        A grid of 4 × 4 cells, numbered row by row, is split into four blocks of 2 × 2.

        >>> import oedsur as od
        >>> partition = od.BlockGrid().partition(od.Box((4, 4)))
        >>> [cells.tolist() for cells in partition.subdomains]
        [[0, 1, 4, 5], [2, 3, 6, 7], [8, 9, 12, 13], [10, 11, 14, 15]]
    """

    def partition(self, domain: Domain) -> Partition:
        lattice = lattice_of(domain, "BlockGrid")
        return tiled(lattice, [True] * len(lattice.shape))
