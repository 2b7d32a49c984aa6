"""The paper's Algorithm I."""

import attrs

from oedsur.decompositions.base import Decomposition
from oedsur.decompositions.partition import Partition
from oedsur.decompositions.tiles import lattice_of, tiled
from oedsur.domains import Domain


@attrs.frozen
class RowWise(Decomposition):
    """Runs of ⌊√n₁⌋ cells along the first axis, line by line: the paper's Algorithm I."""

    def partition(self, domain: Domain) -> Partition:
        lattice = lattice_of(domain, "RowWise")
        return tiled(lattice, [axis == 0 for axis in range(len(lattice.shape))])
