"""What a minimum spacing means for patches and for weights."""

from __future__ import annotations

from typing import TYPE_CHECKING

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.constraints.base import Constraint, Inequalities
from oedsur.model.constraints.spacing import Spacing, too_near
from oedsur.strategies.bounds.patches.discs import PITCH, cover, lattice_steps
from oedsur.strategies.bounds.patches.split import members
from oedsur.support.arrays import Indices, Mask

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def conflict_graph(rules: Constraints) -> csr_array:
    """1 for each pair of candidates that no design holds together."""
    from scipy.sparse import csr_array

    near = [] if rules.all_linear else [rules.conflicts(site) for site in range(rules.size)]
    first = np.repeat(np.arange(len(near)), [len(each) for each in near])
    second = np.concatenate([first[:0], *near])
    return members(csr_array((np.ones(len(first)), (first, second)), (rules.size,) * 2))


def are_narrow(patches: csr_array, conflicts: csr_array) -> Mask:
    """Which patches hold at most one sensor of any design."""
    held, sizes = members(patches), np.diff(patches.indptr)
    return np.asarray((held @ conflicts).multiply(held).sum(axis=1) == sizes * (sizes - 1))


def with_cliques(rules: Constraints, conflicts: csr_array) -> Constraints:
    """The same rules, and at most one unit of weight in each disc as wide as the spacing."""
    spacing = rules.rule(Spacing)
    if spacing is None or (dimension := spacing.points.shape[1]) not in PITCH:
        return rules
    stretch = np.eye(dimension) * 2 / too_near(spacing.distance)
    discs = members(cover(spacing.points, stretch, lattice_steps(spacing.points)))
    discs = discs[np.flatnonzero(are_narrow(discs, conflicts) & (np.diff(discs.indptr) > 1))]
    return attrs.evolve(rules, rules=(*rules.rules, _AtMostOne(discs))) if discs.nnz else rules


@attrs.frozen(eq=False)
class _AtMostOne(Constraint):
    """At most one sensor in each of the `discs`, which a spacing implies."""

    discs: csr_array

    def violation(self, indices: Indices) -> str | None:
        return "two sensors share a disc" if self.discs[:, indices].sum(axis=1).max() > 1 else None

    def inequalities(self, size: int) -> Inequalities:
        return Inequalities(self.discs, np.ones(self.discs.shape[0]))
