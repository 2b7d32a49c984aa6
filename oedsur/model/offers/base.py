"""Offers that are the candidates themselves, and what other kinds must say."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np

from oedsur.model.constraints import Constraint, Constraints
from oedsur.model.domains.base import Domain
from oedsur.model.problem import ArrayProblem
from oedsur.numerics.bundles import Bundles
from oedsur.support.arrays import Array, Indices, Mask


@attrs.frozen(eq=False)
class Picks:
    """A design in the user's terms: the candidates that have a sensor, ascending, and the readings
    at each; and where the rules have those, each one's kind and the group that it goes with."""

    sites: Indices
    counts: Indices
    kinds: tuple[str, ...] | None = None
    together: tuple[str, ...] | None = None


@attrs.frozen(eq=False, slots=False)
class Offers:
    """Solvers take or leave each offer, and know nothing of what it stands for. An offer is one or
    more candidates of the problem `copied`, each of which is a reading at a site of `problem`."""

    #: What n counts.
    unit: ClassVar[str] = "sensors"
    #: Whether designs of as many offers are fairly compared, even where there is a budget.
    are_alike: ClassVar[bool] = True
    #: What to do about an n that is larger than `size`.
    for_more: ClassVar[str] = "Lower n, add candidates, or allow more repeats."
    problem: ArrayProblem

    @property
    def size(self) -> int:
        return self.copied.size

    @property
    def copied(self) -> ArrayProblem:
        return self.problem

    @property
    def bundles(self) -> Bundles | None:
        """Which offer holds each candidate of `copied`, if any holds several."""
        return None

    @property
    def points(self) -> Array | None:
        """Where each offer lies."""
        return self.copied.sensor_points

    @property
    def domain(self) -> Domain | None:
        """The same, as strategies are shown it."""
        return self.copied.sensors

    def readings(self, chosen: Indices) -> Indices:
        """The candidates of `copied` that these offers hold."""
        return chosen

    def sites_of(self, chosen: Indices) -> Indices:
        """The site of each of those."""
        return chosen

    def ranked_as(self, chosen: Indices) -> Indices:
        """A label for each of these offers. Those of one label share a place in a ranking."""
        return chosen

    def picks(self, chosen: Indices) -> Picks:
        """What these offers, which ascend, come to."""
        return Picks(*np.unique(self.sites_of(chosen), return_counts=True))

    def offers_of(self, picks: Picks) -> Indices:
        """The offers that a design holds, ascending."""
        return picks.sites

    def fault(self, picks: Picks) -> str | None:
        """Why no offers come to this design, or None if some do."""
        return None

    def precisions(self, part: ArrayProblem, picks: Picks) -> Array:
        """How many of its own readings each picked site is worth, in one of the problem's parts."""
        return 1.0 * picks.counts

    def by_site(self, weights: Array) -> Array:
        """Each site's weight, from one for each offer."""
        return weights

    def restricted(
        self, n: int | None, allowed: Mask, included: Indices, rules: Sequence[Constraint]
    ) -> Constraints | None:
        """The constraints on n offers, from those on sites; None if the `included` ones clash."""
        return Constraints.among(allowed, n, rules).fixing(included, included[:0])

    def counted(self) -> str:
        """How many there are, in words."""
        return f"{self.problem.size:,} candidates"
