"""Back and forth, as a field is ploughed."""

import math

import attrs
import numpy as np

import oedsur as od


@attrs.frozen
class Serpentine(od.Decomposition):
    """Visit a box row by row, reversing at each row's end, so every step is to a neighbour.

    The subdomains are runs of ⌊√m⌋ cells, where m is the number of cells along the longest axis. It
    supports only a `Box`.
    """

    def partition(self, domain: od.Domain) -> od.Partition:
        if not isinstance(domain, od.Box):
            raise od.InputError(
                "Serpentine needs a Box. For other domains, use hilbert or kd-tree."
            )
        order = np.zeros(1, dtype=int)
        for count in domain.shape:
            size = len(order)
            order = np.concatenate([order[:: -1 if k % 2 else 1] + k * size for k in range(count)])
        # Runs of √N cells would be whole lines, which never shrink.
        return od.Partition.from_order(order, math.isqrt(max(domain.shape)))
