"""Recursive bisection."""

import math

import attrs
import numpy as np

import oedsur as od


@attrs.frozen
class KDTree(od.Decomposition):
    """Order the cells by halving them across their widest axis, again and again.

    The halving stops at groups of `subdomain_size` cells, which are the subdomains. Only the last
    can be smaller. Each cut follows the number of points and not their distance, so this order
    suits clustered points. It supports every domain.

    Args:
        subdomain_size: The number of cells in a subdomain; by default ⌊√N⌋ for N cells.
    """

    subdomain_size: int | None = attrs.field(
        default=None,
        validator=attrs.validators.optional(
            [attrs.validators.instance_of(int), attrs.validators.ge(1)]
        ),
    )

    def partition(self, domain: od.Domain) -> od.Partition:
        points = np.asarray(domain.points, dtype=float)
        size = self.subdomain_size or math.isqrt(len(points))
        leaves, pending = [], [np.arange(len(points))]
        while pending:
            cells = pending.pop()
            cells = cells[
                np.argsort(points[cells, np.ptp(points[cells], axis=0).argmax()], kind="stable")
            ]
            if len(cells) <= size:
                leaves.append(cells)
                continue
            # The first half holds whole leaves, so only the very last leaf can be short.
            half = max(1, round(len(cells) / size / 2)) * size
            pending += [cells[half:], cells[:half]]
        return od.Partition.from_order(np.concatenate(leaves), size)
