"""Back and forth, as a field is ploughed."""

import math

import attrs
import numpy as np

import oedsur as od


@attrs.frozen
class Serpentine(od.Decomposition):
    """Line by line, turning round at each end, so that every step goes to a neighbour."""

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
