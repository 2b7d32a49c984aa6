"""The rules as users state them, and their translation into constraints."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypedDict

import attrs
import numpy as np

from oedsur.api.problem import Problem, as_problem
from oedsur.model.constraints import Constraint, Constraints, Linear
from oedsur.model.constraints.base import Renumbered
from oedsur.model.constraints.budget import Budget
from oedsur.model.constraints.count import Count
from oedsur.model.constraints.quotas import Quotas
from oedsur.model.constraints.spacing import Spacing, too_near
from oedsur.model.domains.base import Domain
from oedsur.model.offers import Offers
from oedsur.model.offers.kinds import Kinds, as_kinds
from oedsur.model.offers.repeats import Repeats
from oedsur.model.offers.together import Together
from oedsur.support.arrays import (
    Indices,
    Mask,
)
from oedsur.support.errors import InfeasibleError, InputError
from oedsur.support.hints import Length
from oedsur.support.scalars import as_count, as_length, as_list, as_number
from oedsur.support.spelling import nearest
from oedsur.survey.columns import is_table
from oedsur.survey.geography.plausible import check_distance
from oedsur.survey.hints import Area, PerSite, RasterLike, Sites
from oedsur.survey.sites import costs, exclusions, groups, labels

if TYPE_CHECKING:
    pass
log = logging.getLogger(__name__)


class RuleKeywords(TypedDict, total=False):
    """The attributes of `Rules`, as keywords."""

    include: Sites | None
    exclude: Sites | Area | RasterLike | Sequence[Area | RasterLike | int] | None
    min_spacing: Length | None
    existing_spacing: Length | None
    cost: PerSite | None
    budget: float | None
    groups: PerSite | None
    at_least: int | Mapping[Any, int] | None
    at_most: int | Mapping[Any, int] | None
    constraints: Sequence[Constraint] | None
    repeats: int
    together: PerSite | None
    sensor_kinds: Mapping[str, Mapping[str, float]] | None


def _as_repeats(given: int | None) -> int:
    return 1 if given is None else as_count(given, "repeats", least=1)


def _as_included(given: Any) -> Any:
    """An earlier design as its table. One from a record has only positions, and perhaps names."""
    design = getattr(given, "design", given)
    if not hasattr(design, "_labels"):
        # Names are read when they are first needed, and the caller may edit the table until then.
        return given.copy() if hasattr(given, "iloc") else given
    if design._context is not None:
        return design.to_frame()
    import pandas as pd

    return pd.Series(design.indices, index=design._labels)


@attrs.frozen(eq=False, kw_only=True)
class Rules:
    """Rules on the ground. `design()` takes each as a keyword.

    Attributes:
        include: Candidates that must be chosen, by position or name. They count toward n.
            An earlier `Design`, or its table, also passes on the sites' names.
        exclude: Candidates that must not be: positions, names, polygons, or a raster that is
            not 0 there.
        min_spacing: The least distance between two new sensors; exactly this is allowed.
        existing_spacing: The least distance from a new sensor to an existing station.
        cost: Each candidate's cost, the name of a column, or a raster. A property of lines is the
            price of a whole line. ``"price/site"``, ``"price/group"`` and ``"price/km"`` say what
            a column is the price of.
        budget: The most that the design may cost. With it, n may be left out.
        groups: Each candidate's group, the name of a column, or a raster.
        at_least: The fewest sensors in every group, or a mapping from some groups to that.
        at_most: The most sensors in every group, or such a mapping.
        constraints: Rules of your own: `Linear` ones, or any other `Constraint`.
        repeats: The most readings at one site. n, costs, groups and `Linear` then count readings.
        together: A label for each candidate, the name of a column, or a raster. Those with the same
            label are taken whole or not at all. n and the groups' limits then count such sets, and
            `min_spacing` holds between them.
        sensor_kinds: Such as ``{"cheap": {"noise_sd": 8, "cost": 1}, ...}``. A site gets at most
            one of these, whose noise replaces the problem's. It needs a `budget`, and a site's
            own `cost` is added to its sensor's.
    """

    include: Sites | None = attrs.field(default=None, converter=_as_included)
    exclude: Sites | Area | RasterLike | Sequence[Area | RasterLike | int] | None = None
    min_spacing: Length | None = None
    existing_spacing: Length | None = None
    cost: PerSite | None = None
    budget: float | None = None
    groups: PerSite | None = None
    at_least: int | Mapping[Any, int] | None = None
    at_most: int | Mapping[Any, int] | None = None
    constraints: Sequence[Constraint] | None = None
    repeats: int = attrs.field(default=1, converter=_as_repeats)
    together: PerSite | None = None
    sensor_kinds: Mapping[str, Mapping[str, float]] | None = None

    @classmethod
    def of(cls, keywords: Mapping[str, Any], *, beside: Iterable[str] = ()) -> Rules:
        """Rules from keyword arguments. One that is no rule gets the nearest names, among which
        are the arguments that a function takes `beside` the rules."""
        known = attrs.fields_dict(cls)
        for name in keywords:
            if name not in known:
                advice = nearest(name, [other for other in (*known, *beside) if other != name])
                raise InputError(f"There is no argument or rule {name!r}. {advice}")
        return cls(**keywords)

    def for_up_to(self, problem: Problem, n: int | None) -> Rules:
        """The same rules with no more repeats than n, or else the budget, could use."""
        if self.repeats <= 2:
            return self
        most = math.inf if n is None else as_count(n, "n")
        if (budget := self._budget(as_problem(problem))) is not None and budget.cost.min() > 0:
            most = min(most, budget.total / budget.cost.min() + 1)
        return attrs.evolve(self, repeats=int(min(self.repeats, max(most, 2))))

    def offers(self, problem: Problem) -> Offers:
        """What solvers choose among."""
        given = {
            "repeats": self.repeats > 1,
            "together": self.together is not None,
            "sensor_kinds": self.sensor_kinds is not None,
        }
        if len(named := [name for name in given if given[name]]) > 1:
            raise InputError(f"{' and '.join(named)} cannot be combined. Give only one of them.")
        if self.together is not None:
            return Together.of(problem, self.together)
        if self.sensor_kinds is not None:
            kinds = as_kinds(self.sensor_kinds)
            return Kinds(problem, len(kinds), kinds)
        return Offers(problem) if self.repeats == 1 else Repeats(problem, self.repeats)

    def feasible_set(self, problem: Problem, n: int | None) -> Constraints:
        """The constraints on n of the `offers`. Rules that plainly cannot be met are refused."""
        offers = self.offers(as_problem(problem))
        if n is None and self.budget is None:
            raise InputError("Give n, the number of sensors, or a cost and a budget.")
        n = None if n is None else as_count(n, "n")
        if n is not None and n > offers.size:
            raise InfeasibleError(
                f"n is {n:,}, but there are only {offers.counted()}. {offers.for_more}"
            )
        allowed = self.allowed(problem)
        ones = problem.sites([] if self.include is None else self.include, "include")
        if not allowed[ones].all():
            raise InfeasibleError(
                f"The {problem.label(ones[~allowed[ones]][0])} is both included and "
                "excluded, or too near an existing station. Drop one of the rules."
            )
        stated = self.spacing(problem), self._budget(problem), self.quotas(problem)
        rules = (*filter(None, stated), *self._named(problem))
        constraints = offers.restricted(n, allowed, ones, rules)
        if constraints is None:
            raise InfeasibleError(
                "Two of the included sensors stand less than "
                f"{_distance(self.min_spacing, 'min_spacing', problem):g} apart. Include fewer, "
                "or lower min_spacing."
            )
        if self.existing_spacing and n is not None and allowed.sum() * self.repeats < n:
            each = f" of {self.repeats:,} readings each" * (self.repeats > 1)
            raise InfeasibleError(
                f"Cannot place {n} sensors: only {allowed.sum()} candidates{each} are open and "
                "far enough from the existing stations. Lower n or existing_spacing."
            )
        for rule in (Count(constraints), *constraints.rules):
            rule.check(constraints)
        return constraints

    def allowed(self, problem: Problem) -> Mask:
        """The candidates that are not excluded."""
        excluded = exclusions.listed(self.exclude, problem)
        excluded |= exclusions.covered(self.exclude, problem, problem)
        return ~(excluded | self._near_stations(problem))

    def allowed_at(self, problem: Problem, moved: Problem, like: Indices) -> Mask:
        """The same for the candidates of `moved`, which are each like one of the problem's."""
        excluded = exclusions.listed(self.exclude, problem)[like]
        excluded |= exclusions.covered(self.exclude, problem, moved)
        return ~(excluded | self._near_stations(moved))

    def _near_stations(self, problem: Problem) -> Mask:
        if not (spacing := _distance(self.existing_spacing, "existing_spacing", problem)):
            return np.zeros(problem.size, dtype=bool)
        from scipy.spatial import KDTree

        if problem.existing is None:
            raise InputError("existing_spacing needs the places of existing stations.")
        apart = KDTree(problem.existing).query(problem.sensor_points)[0]
        return np.asarray(apart <= too_near(spacing))

    def spacing(self, problem: Problem) -> Spacing | None:
        """The least distance among new sensors, if there is one."""
        distance = _distance(self.min_spacing, "min_spacing", problem)
        if not distance or problem.sensor_points is None:
            return None
        return Spacing(problem.sensor_points, distance)

    def _named(self, problem: Problem) -> list[Constraint]:
        """The caller's constraints, on the candidates' own numbers."""
        return [_on_candidates(rule, problem) for rule in as_list(self.constraints)]

    def _budget(self, problem: Problem) -> Budget | None:
        if self.sensor_kinds is not None and self.budget is None:
            raise InputError("Kinds of sensor need a budget, or the best would stand everywhere.")
        given = 0.0 if self.cost is None and self.sensor_kinds is not None else self.cost
        if given is None and self.budget is None:
            return None
        if given is None or self.budget is None:
            raise InputError("cost and budget go together. Give both, or neither.")
        cost = costs.of_sites(given, problem, self.together)
        budget = as_number(self.budget, "budget")
        if cost.min() < 0 or budget < 0:
            raise InputError(f"No cost or budget may be negative; got {min(cost.min(), budget):g}.")
        return Budget(cost, budget)

    def quotas(self, problem: Problem) -> Quotas | None:
        """The groups' limits, if there are any."""
        if (self.groups is None) != (self.at_least is None and self.at_most is None):
            raise InputError("groups goes with at_least or at_most. Give both, or neither.")
        if self.groups is None:
            return None
        stated = [limits for limits in (self.at_least, self.at_most) if isinstance(limits, Mapping)]
        labels = groups.of_sites(self.groups, problem, "groups", stated)
        found, member = np.unique(labels, return_inverse=True)
        names = found.tolist()
        if names[0] == "":
            names, member = names[1:], member - 1
        least = _limits(self.at_least, names, 0, "at_least")
        most = _limits(self.at_most, names, problem.size * self.repeats, "at_most")
        return Quotas(member, names, least, most)


def _on_candidates(rule: object, problem: Problem) -> Constraint:
    if not isinstance(rule, Constraint):
        raise InputError(
            f"constraints must be a list of oedsur.Constraint objects, but holds {rule!r}."
        )
    positions = problem.positions(np.arange(problem.size))
    # `violation` defines a rule, so one that replaces it no longer means its matrix.
    if isinstance(rule, Linear) and type(rule).violation is Linear.violation:
        given = problem.size if problem.sensors is None else problem.sensors.input_size
        return on_candidates(rule, positions, given, problem.names, problem.sensors)
    return Renumbered(rule, positions)


def _limits(
    given: int | Mapping[Any, int] | None, names: list[str], default: int, rule: str
) -> Indices:
    if not isinstance(given, Mapping):
        return np.full(len(names), default if given is None else as_count(given, rule))
    limits, seen = np.full(len(names), default), set()
    for group, limit in given.items():
        if (name := groups.among(group, names)) is None:
            raise InputError(f"{rule} names no group: {group!r}. {nearest(str(group), names)}")
        if name in seen:
            raise InputError(f"{rule} names the group {name!r} twice. Keep one spelling.")
        seen.add(name)
        limits[names.index(name)] = as_count(limit, rule)
    return limits


def _distance(value: Length | None, name: str, problem: Problem) -> float:
    if value is None:
        return 0.0
    distance = as_length(value, name)
    if distance < 0:
        raise InputError(f"{name} must not be negative, but is {distance:g}.")
    if problem.sensors is None:
        raise InputError(f"{name} needs the candidates' coordinates. Give sensors=.")
    # A length with a unit is meant as it stands.
    if not (isinstance(value, str) and value.strip()[-1:].isalpha()):
        check_distance(distance, name, problem.sensors)
    return distance


def on_candidates(
    rule: Linear,
    positions: Indices,
    input_size: int,
    names: Sequence[str] | None,
    sites: Domain | None,
) -> Linear:
    """A caller's rule, on the candidates that stand at these positions and have these names."""
    table = rule.matrix.to_frame().T if hasattr(rule.matrix, "to_frame") else rule.matrix
    if is_table(table):
        import pandas as pd

        numbers = pd.Series(np.arange(table.shape[1]), table.columns)
        if (found := labels.at_sites(numbers, sites, "Linear", names)) is not None:
            return Linear.subset(rule, found.to_numpy(np.intp))
    if (count := rule.n_columns) != input_size:
        raise InputError(
            f"Linear's matrix has {count:,} columns, but the input has {input_size:,} candidates. "
            "Give one column for each, those outside the region too."
        )
    return Linear.subset(rule, positions)
