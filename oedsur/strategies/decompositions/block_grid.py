"""The paper's Algorithm II."""

import attrs

from oedsur.model.domains.base import Domain
from oedsur.strategies.decompositions.base import Decomposition
from oedsur.strategies.decompositions.partition import Partition, lattice_of, tiled


@attrs.frozen
class BlockGrid(Decomposition):
    """Blocks of ⌊√n_i⌋ cells along every axis: the paper's Algorithm II."""

    def partition(self, domain: Domain) -> Partition:
        lattice = lattice_of(domain, "BlockGrid")
        return tiled(lattice, [True] * len(lattice.shape))
