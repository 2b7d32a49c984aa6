"""The paper's Algorithm I."""

from typing import Literal

import attrs

from oedsur.model.domains.base import Domain
from oedsur.strategies.decompositions.base import Decomposition
from oedsur.strategies.decompositions.partition import Partition, lattice_of, tiled
from oedsur.support.errors import InputError


@attrs.frozen
class RowWise(Decomposition):
    """Runs of ⌊√n₁⌋ cells along the first axis, line by line: the paper's Algorithm I.

    Attributes:
        remainder: Where the cells go that are left over at each line's end. "last" puts them after
            all regular subdomains, as Definition 1 asks. "in-line" leaves them where they are,
            which is the order of §3.2(ii).
    """

    remainder: Literal["last", "in-line"] = attrs.field(default="last", kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.remainder, str) or self.remainder not in ("last", "in-line"):
            raise InputError(f"remainder must be 'last' or 'in-line', not {self.remainder!r}.")

    def partition(self, domain: Domain) -> Partition:
        lattice = lattice_of(domain, "RowWise")
        grouped = [axis == 0 for axis in range(len(lattice.shape))]
        return tiled(lattice, grouped, in_line=self.remainder == "in-line")
