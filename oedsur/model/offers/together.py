"""Sites that are taken whole or not at all, such as a flight line or a borehole's screens."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np

from oedsur.model.constraints import Constraint, Constraints
from oedsur.model.domains.base import Cells, Domain
from oedsur.model.offers.base import Offers, Picks
from oedsur.model.problem import ArrayProblem
from oedsur.numerics.bundles import Bundles
from oedsur.support.arrays import Array, Indices, Mask, read_only
from oedsur.support.errors import InfeasibleError


@attrs.frozen(eq=False, slots=False)
class Together(Offers):
    """Each offer is a group of sites. `names` has each group's; that of a site on its own is
    empty."""

    unit = "groups"
    are_alike = False
    for_more = "Lower n, or add candidates."
    groups: Bundles
    names: Sequence[str]

    @classmethod
    def of(cls, problem: ArrayProblem, labels: Sequence[str]) -> Together:
        """From each site's label, which may be empty. Groups are in the order of first sites."""
        number: dict[str | int, int] = {}
        owner = [number.setdefault(label or site, len(number)) for site, label in enumerate(labels)]
        names = [key if isinstance(key, str) else "" for key in number]
        return cls(problem, Bundles(np.array(owner, dtype=np.intp)), names)

    @property
    def size(self) -> int:
        return len(self.groups)

    @property
    def bundles(self) -> Bundles:
        return self.groups

    @cached_property
    def points(self) -> Array | None:
        """Each group's centre."""
        if (points := self.problem.sensor_points) is None:
            return None
        return read_only(np.column_stack([self.groups.mean(axis) for axis in points.T]))

    @cached_property
    def domain(self) -> Domain | None:
        return None if self.points is None else Cells(self.points, np.ones(self.size))

    def readings(self, chosen: Indices) -> Indices:
        return self.groups.members(chosen)

    def sites_of(self, chosen: Indices) -> Indices:
        return self.groups.members(chosen)

    def picks(self, chosen: Indices) -> Picks:
        picks = super().picks(chosen)
        names = tuple(self.names[group] for group in self.groups.owner[picks.sites])
        return attrs.evolve(picks, together=names)

    def offers_of(self, picks: Picks) -> Indices:
        return np.unique(self.groups.owner[picks.sites])

    def fault(self, picks: Picks) -> str | None:
        held = np.bincount(self.groups.owner[np.unique(picks.sites)], minlength=self.size)
        for group in np.flatnonzero(held % self.groups.sizes).tolist():
            return (
                f"it has only {held[group]:,} of the {self.groups.sizes[group]:,} sites of "
                f"{self.names[group]!r}, which go together"
            )
        return None

    def by_site(self, weights: Array) -> Array:
        return weights[self.groups.owner]

    def restricted(
        self, n: int | None, allowed: Mask, included: Indices, rules: Sequence[Constraint]
    ) -> Constraints | None:
        whole, needed = self.groups.summed(1.0 * ~allowed) == 0, self.groups.owner[included]
        for group in needed[~whole[needed]]:
            raise InfeasibleError(
                f"The sites of {self.names[group]!r} go together, but one is included and another "
                "is excluded or too near an existing station. Drop one of the rules."
            )
        own = [rule.bundled(self.groups) for rule in rules]
        return super().restricted(n, whole, np.unique(needed), own)

    def counted(self) -> str:
        return f"{self.size:,} groups of sites that go together"
