"""Offers: the yes-or-no choices that a solver makes.

Normally an offer is one candidate. It can also be one of several readings at a site (`Repeats`),
one kind of sensor at a site (`Kinds`), or a group of sites that must be taken whole (`Together`).
Solvers take or leave each offer without knowing what it stands for, so every bound and search works
unchanged in all these cases. `Picks` is the chosen offers in the user's terms.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import attrs
import numpy as np

from oedsur.model.constraints import Budget, Constraint, Constraints, Linear, OneEach, Quotas
from oedsur.model.domains.base import Cells, Domain, Part, has_own_distance
from oedsur.model.formulations.base import Formulation, Measured
from oedsur.model.posteriors import Model
from oedsur.model.posteriors.maps import MapModel
from oedsur.model.problem import ArrayProblem
from oedsur.numerics.bundles import Bundles
from oedsur.support import memory
from oedsur.support.arrays import Array, Indices, Mask, read_only
from oedsur.support.errors import InfeasibleError


@attrs.frozen(eq=False)
class Picks:
    """A design in the user's terms.

    Attributes:
        sites: The chosen candidates, ascending.
        counts: How many times each is read.
        kinds: The kind of sensor at each, or None if the rules have no kinds.
        together: The name of each one's group, or None if the rules have no groups.
    """

    sites: Indices
    counts: Indices
    kinds: tuple[str, ...] | None = None
    together: tuple[str, ...] | None = None


@attrs.frozen(eq=False, slots=False)
class Offers:
    """One offer per candidate of `problem`.

    In a subclass, an offer is one or more candidates of the problem `copied`. Each candidate of
    `copied` is a site of `problem`, or a copy of one.
    """

    #: The word for what n counts, in messages.
    unit: ClassVar[str] = "sites"
    #: Whether a design is compared with designs of the same size, even if there is a budget.
    are_alike: ClassVar[bool] = True
    #: Whether more repeats would give more offers.
    can_repeat: ClassVar[bool] = True
    problem: ArrayProblem

    @property
    def size(self) -> int:
        return self.copied.size

    @property
    def copied(self) -> ArrayProblem:
        """The problem whose candidates the offers are made of."""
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
        """The offers' places, as the domain that is passed to strategies."""
        return self.copied.sensors

    def readings(self, chosen: Indices) -> Indices:
        """The candidates of `copied` that these offers hold."""
        return chosen

    def sites_of(self, chosen: Indices) -> Indices:
        """The site of each of these offers' `readings`."""
        return chosen

    def ranked_as(self, chosen: Indices) -> Indices:
        """A label for each of these offers. Offers with the same label share one rank."""
        return chosen

    def picks(self, chosen: Indices) -> Picks:
        """Convert ascending offers to sites, with each site's count, kind and group."""
        return Picks(*np.unique(self.sites_of(chosen), return_counts=True))

    def offers_of(self, picks: Picks) -> Indices:
        """The offers that a design holds, ascending."""
        return picks.sites

    def fault(self, picks: Picks) -> str | None:
        """Why this design cannot be made of whole offers, or None if it can."""
        return None

    def precisions(self, part: ArrayProblem, picks: Picks) -> Array:
        """Each chosen site's precision, as a multiple of one of its readings in scenario `part`."""
        return 1.0 * picks.counts

    def by_site(self, weights: Array) -> Array:
        """Convert one weight per offer into one weight per site."""
        return weights

    def restricted(
        self, n: int | None, allowed: Mask, included: Indices, rules: Sequence[Constraint]
    ) -> Constraints | None:
        """Translate rules on sites into constraints on n offers; None if `included` sites clash."""
        return Constraints.among(allowed, n, rules).fixing(included, included[:0])

    def counted(self) -> str:
        """How many offers there are, in words."""
        return f"{self.problem.size:,} candidates"


@attrs.frozen(eq=False, slots=False)
class _Copies(Offers):
    """Each candidate is copied `copies` times. Its copies are consecutive in `copied`."""

    copies: int

    @property
    def size(self) -> int:
        return self.problem.size * self.copies

    @cached_property
    def copied(self) -> ArrayProblem:
        return self.problem.with_each(self._copied)

    def sites_of(self, chosen: Indices) -> Indices:
        return chosen // self.copies

    @property
    def _site_of(self) -> Indices:
        return self.sites_of(np.arange(self.size))

    def by_site(self, weights: Array) -> Array:
        return np.asarray(weights.reshape(-1, self.copies).sum(axis=1))

    def _precisions(self, part: ArrayProblem) -> Array | None:
        """Each copy's precision, as a multiple of its site's in `part`; None if all are 1."""
        return None

    def _copied(self, part: ArrayProblem) -> ArrayProblem:
        site_of, sensors, points = self._site_of, part.sensors, part.sensor_points
        weights = part.formulation.root_weights
        formulation = _CopiedFormulation(part, site_of, self._precisions(part), weights)
        return attrs.evolve(
            part,
            formulation=formulation,
            size=len(site_of),
            sensors=None if sensors is None else Part.of(sensors, site_of),
            sensor_points=None if points is None else read_only(points[site_of]),
        )


@attrs.frozen(eq=False)
class _CopiedFormulation(Formulation):
    """Candidate i is candidate ``site_of[i]`` of `once`, with its precision times ``worth[i]``."""

    once: ArrayProblem
    site_of: Indices
    worth: Array | None
    root_weights: Array | None

    def model(self) -> Model:
        model = self.once.model.repeated(self.site_of)
        return model if self.worth is None else model.sharpened(self.worth)

    def mapped(self) -> MapModel | None:
        if (once := self.once.formulation.mapped()) is None:
            return None
        model = once.subset(self.site_of)
        return model if self.worth is None else model.sharpened(self.worth)

    def measured(self, readings: Indices) -> Measured:
        raise NotImplementedError("Readings are of sites, and not of their copies.")


@attrs.frozen(eq=False, slots=False)
class Repeats(_Copies):
    """Several readings at a site, each an offer of its own."""

    unit = "readings"

    def _copied(self, part: ArrayProblem) -> ArrayProblem:
        part.check_repeats()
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
        site_of = self._site_of
        free = attrs.evolve(Constraints.among(allowed, n, rules).subset(site_of), site_of=site_of)
        return free.fixing(included * self.copies, included[:0])

    def counted(self) -> str:
        return f"{super().counted()} of {self.copies:,} readings each"


@attrs.frozen
class Kind:
    """A kind of sensor, with its noise and its cost."""

    name: str
    noise_sd: float
    cost: float


@attrs.frozen(eq=False, slots=False)
class Kinds(_Copies):
    """Each site has a copy for each of the `kinds` of sensor, and gets at most one of them."""

    are_alike = False
    can_repeat = False

    kinds: Sequence[Kind]

    @property
    def _noise_sd(self) -> Array:
        return np.array([kind.noise_sd for kind in self.kinds])

    def _numbers(self, picks: Picks) -> Indices:
        assert picks.kinds is not None
        names = [kind.name for kind in self.kinds]
        return np.array([names.index(name) for name in picks.kinds], dtype=np.intp)

    def _precisions(self, part: ArrayProblem) -> Array:
        return part.precisions(self._site_of, np.tile(self._noise_sd, self.problem.size))

    def picks(self, chosen: Indices) -> Picks:
        names = tuple(self.kinds[number].name for number in chosen % self.copies)
        return attrs.evolve(super().picks(chosen), kinds=names)

    def offers_of(self, picks: Picks) -> Indices:
        return picks.sites * self.copies + self._numbers(picks)

    def precisions(self, part: ArrayProblem, picks: Picks) -> Array:
        return part.precisions(picks.sites, self._noise_sd[self._numbers(picks)])

    def restricted(
        self, n: int | None, allowed: Mask, included: Indices, rules: Sequence[Constraint]
    ) -> Constraints | None:
        once = super().restricted(n, allowed, included, rules)
        if once is None:
            return None
        site_of = self._site_of
        own = [self._priced(rule.subset(site_of)) for rule in rules]
        if len(included):
            own.append(_occupied(site_of, np.unique(included), once))
        free = Constraints.among(once.allowed[site_of], n, own)
        # With over four candidates per sensor, a site's relaxed weights rarely sum to more than 1.
        crowded = 4 * free.most > once.allowed.sum()
        return attrs.evolve(free, rules=(*own, OneEach(site_of, crowded)))

    def _priced(self, rule: Constraint) -> Constraint:
        """For a budget, add each kind's cost to the site's cost. Other rules are unchanged."""
        if not isinstance(rule, Budget):
            return rule
        costs = np.tile([kind.cost for kind in self.kinds], self.problem.size)
        return Budget(rule.cost + costs, rule.total)


def _occupied(site_of: Indices, sites: Indices, once: Constraints) -> Constraint:
    """The rule that each of these sites has one sensor, of any kind.

    `Quotas` are preferred, since a budget reserves money for them. It can do so for only one set of
    quotas, so the rule is `Linear` if there is a set already.
    """
    from scipy import sparse

    member = np.where(np.isin(site_of, sites), np.searchsorted(sites, site_of), -1)
    ones = np.ones(len(sites), dtype=np.intp)
    quotas = Quotas(member, [f"included site {site}" for site in sites], ones, ones)
    if once.rule(Quotas) is None:
        return quotas
    rows = quotas.inequalities(len(site_of))
    return Linear(sparse.csc_array(rows.matrix), at_most=rows.limits)


@attrs.frozen(eq=False, slots=False)
class Together(Offers):
    """Each offer is a group of sites that is taken whole or not at all, such as a flight line or a
    borehole's screens. `names` has each group's name, which is empty for a site on its own."""

    unit = "sets"
    are_alike = False
    can_repeat = False
    groups: Bundles
    names: Sequence[str]

    @classmethod
    def of(cls, problem: ArrayProblem, labels: Sequence[str]) -> Together:
        """Group the sites by label, in order of first appearance. An unlabelled site is alone."""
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
        """Each group's centre. A domain with a distance of its own has nothing between its cells,
        so there it is the group's middle site."""
        if (sites := self.problem.sensors) is not None and has_own_distance(sites):
            members, sizes = np.argsort(self.groups.owner, kind="stable"), self.groups.sizes
            return Part.of(sites, members[np.cumsum(sizes) - 1 - sizes // 2])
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
        if len(partial := np.flatnonzero(held % self.groups.sizes)):
            group = partial[0]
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
        if len(torn := needed[~whole[needed]]):
            raise InfeasibleError(
                f"The sites of {self.names[torn[0]]!r} go together, but one is included and "
                "another is excluded or too near an existing station. Drop one of the rules."
            )
        own = [rule.bundled(self.groups) for rule in rules]
        return super().restricted(n, whole, np.unique(needed), own)

    def counted(self) -> str:
        return f"{self.size:,} sets of sites that go together"
