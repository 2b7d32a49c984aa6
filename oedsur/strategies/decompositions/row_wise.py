"""Subdomains that are short runs along the rows of a grid."""

from typing import Literal

import attrs

from oedsur.model.domains.base import Domain
from oedsur.strategies.decompositions.base import Decomposition
from oedsur.strategies.decompositions.partition import Partition, lattice_of, tiled
from oedsur.support.errors import InputError


@attrs.frozen
class RowWise(Decomposition):
    """Visit a grid row by row, in runs of ⌊√m⌋ cells for rows of m cells.

    This is Algorithm I of Yu and Anitescu (2019). A row runs along the first axis. Each row of m
    cells is split into ⌊√m⌋ runs of ⌊√m⌋ cells, which are the regular subdomains. The cells left
    over at the end of each row form the remainder, together with any run that the edge of a region
    cuts.

    It needs a grid: a `Box`, a `Region` or a raster. Its registered name is "row-wise".

    Args:
        remainder: When the remainder is visited. With "last", it comes after all regular
            subdomains, as the paper defines a decomposition. With "in-line", it stays in its rows.
            That gives plain row-by-row order, which is how the paper lists the cells in its §3.2.

    Examples:
        In two rows of five cells, cells 4 and 9 are left over.

        >>> import oedsur as od
        >>> grid = od.Box((5, 2))
        >>> [cells.tolist() for cells in od.RowWise().partition(grid).subdomains]
        [[0, 1], [2, 3], [5, 6], [7, 8], [4], [9]]
        >>> od.RowWise(remainder="in-line").partition(grid).order.tolist()
        [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]
    """

    remainder: Literal["last", "in-line"] = attrs.field(default="last", kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.remainder, str) or self.remainder not in ("last", "in-line"):
            raise InputError(f"remainder must be 'last' or 'in-line', not {self.remainder!r}.")

    def partition(self, domain: Domain) -> Partition:
        lattice = lattice_of(domain, "RowWise")
        grouped = [axis == 0 for axis in range(len(lattice.shape))]
        return tiled(lattice, grouped, in_line=self.remainder == "in-line")
