"""At most one sensor at a site, where each site is offered with several kinds."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.constraints.base import Constraint, Inequalities, Scope, Tracker, Wording
from oedsur.support.arrays import Indices, Mask, lock_arrays
from oedsur.support.errors import InfeasibleError
from oedsur.support.options import option


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class OneEach(Constraint):
    """No two chosen candidates have the same `site_of`.

    Applying the rule to the relaxed weights takes one row per site, which slows every linear
    program. So that is done only if `crowded` is True.
    """

    site_of: Indices
    crowded: bool

    def violation(self, indices: Indices) -> str | None:
        twice = len(np.unique(self.site_of[indices])) < len(indices)
        return "it has two sensors at one site" if twice else None

    def inequalities(self, size: int) -> Inequalities | None:
        from scipy import sparse

        if not (self.crowded and size):
            return None
        rows = np.unique(self.site_of, return_inverse=True)[1]
        matrix = sparse.csr_array((np.ones(size), (rows, np.arange(size))))
        return Inequalities(matrix, np.ones(matrix.shape[0]))

    def conflicts(self, site: int) -> Indices:
        alike = np.flatnonzero(self.site_of == self.site_of[site])
        return np.asarray(alike[alike != site])

    def most(self, scope: Scope) -> int:
        return len(np.unique(self.site_of[scope.allowed]))

    def check(self, scope: Scope) -> None:
        if scope.n is not None and scope.n > (sites := self.most(scope)):
            raise InfeasibleError(
                f"Cannot place {scope.n} sensors: only {sites:,} sites are allowed, and each takes "
                f"one sensor. Lower {option('n')}."
            )

    def subset(self, sites: Indices) -> OneEach:
        return OneEach(self.site_of[sites], self.crowded)

    def tracker(self, scope: Scope) -> Tracker:
        return _SiteTracker(np.unique(self.site_of, return_inverse=True)[1])

    def wording(self) -> Wording:
        return Wording("a site has one sensor at most", "with one at a site", "the other rules")


class _SiteTracker(Tracker):
    def __init__(self, site_of: Indices) -> None:
        self._site_of, self._held = site_of, np.zeros(len(site_of), dtype=np.int8)

    def move(self, site: int, step: int) -> None:
        self._held[self._site_of[site]] += step

    def narrow(self, open_: Mask, slots: int | None) -> None:
        open_ &= self._held[self._site_of] == 0

    def admits(self, site: int) -> bool:
        return not self._held[self._site_of[site]]
