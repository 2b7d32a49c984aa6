"""Several readings at a site."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import numpy as np

from oedsur.model.constraints import Constraint, Constraints
from oedsur.model.offers.base import Picks
from oedsur.model.offers.copies import Copies
from oedsur.model.problem import ArrayProblem
from oedsur.support import memory
from oedsur.support.arrays import Indices, Mask


@attrs.frozen(eq=False, slots=False)
class Repeats(Copies):
    """Each reading is an offer of its own."""

    unit = "readings"

    def _copied(self, part: ArrayProblem) -> ArrayProblem:
        part.formulation.check_repeats()
        return super()._copied(part)

    def ranked_as(self, chosen: Indices) -> Indices:
        return self.sites_of(chosen)

    def offers_of(self, picks: Picks) -> Indices:
        counts = picks.counts
        turn = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return np.asarray(np.repeat(picks.sites, counts) * self.copies + turn)

    def restricted(
        self, n: int | None, allowed: Mask, included: Indices, rules: Sequence[Constraint]
    ) -> Constraints | None:
        memory.require(30.0 * (self.size - len(allowed)), self.copies, "repeats")
        site_of = self.sites_of(np.arange(self.size))
        free = attrs.evolve(Constraints.among(allowed, n, rules).subset(site_of), site_of=site_of)
        return free.fixing(included * self.copies, included[:0])

    def counted(self) -> str:
        return f"{super().counted()} of {self.copies:,} readings each"
