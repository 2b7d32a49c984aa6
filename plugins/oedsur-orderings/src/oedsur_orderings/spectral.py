"""Recursive spectral bisection."""

import math
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array, identity
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.sparse.linalg import splu

import oedsur as od


@attrs.frozen
class Spectral(od.Decomposition):
    """Order a mesh or a network by halving it along the Laplacian's second eigenvector.

    That eigenvector is the slowest way in which a piece can vibrate, so it rises from one end of
    the piece to the other, and a cut across it is short. The halving stops at groups of ⌊√N⌋ of the
    N cells, which are the subdomains. It needs a domain that has neighbours, and uses only which
    cells they are, and not how far apart.

    Args:
        steps: The number of steps of inverse iteration that find each eigenvector.
    """

    steps: int = attrs.field(
        default=20, validator=[attrs.validators.instance_of(int), attrs.validators.ge(1)]
    )

    def partition(self, domain: od.Domain) -> od.Partition:
        if (neighbours := domain.neighbour_distances()) is None:
            raise od.InputError("Spectral needs a domain with neighbours, such as a Mesh.")
        links, size = 1.0 * (csr_array(neighbours) > 0), math.isqrt(len(domain))
        leaves, pending = [], [np.arange(len(domain))]
        # 1 for each cell that has been visited, and 0 for the others.
        visited = np.zeros(len(domain))
        while pending:
            cells = pending.pop()
            rows = links[cells]
            along = self._lengthwise(inner := rows[:, cells])
            # Start from the end that is linked to the cells visited so far. Failing that, finish at
            # the end that is linked to the other pieces.
            outward = rows @ np.ones(len(domain)) - inner @ np.ones(len(cells))
            if (rows @ visited - 0.01 * outward)[along] @ np.linspace(-1, 1, len(cells)) > 0:
                along = along[::-1]
            cells = cells[along]
            if len(cells) <= size:
                leaves.append(cells)
                visited[cells] = 1
                continue
            # The first half holds whole leaves, so only the very last leaf can be short.
            half = max(1, round(len(cells) / size / 2)) * size
            pending += [cells[half:], cells[:half]]
        return od.Partition.from_order(np.concatenate(leaves), size)

    def _lengthwise(self, links: Any) -> NDArray[np.intp]:
        """The order of a piece's cells: by connected part, and then by that part's eigenvector."""
        part = connected_components(links, directed=False)[1]
        # The shift makes the Laplacian invertible, and is below its second eigenvalue.
        shifted = laplacian(links) + identity(len(part)) / len(part) ** 2
        solve, sizes = splu(csc_array(shifted)).solve, np.bincount(part)
        vector = np.random.default_rng(0).standard_normal(len(part))
        for _ in range(self.steps):
            # Remove the first eigenvector of each part, which is constant there.
            vector = solve(vector - (np.bincount(part, vector) / sizes)[part])
            vector /= np.sqrt(np.bincount(part, vector**2) + 1e-300)[part]
        return np.lexsort([vector, part])
