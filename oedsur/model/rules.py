"""The user's rules as arrays, and the set of designs that keep them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import attrs
import numpy as np

from oedsur.model.constraints import Budget, Constraint, Constraints, Quotas, Spacing
from oedsur.model.constraints.feasible_set import Count
from oedsur.model.domains import Domain
from oedsur.model.offers import Kind, Kinds, Offers, Repeats, Together
from oedsur.model.problem import ArrayProblem
from oedsur.support.arrays import Array, Indices, Mask
from oedsur.support.errors import InfeasibleError, InputError
from oedsur.support.options import option
from oedsur.support.scalars import as_count


@attrs.frozen(eq=False, kw_only=True)
class ArrayRules:
    """The rules for one set of candidates, in arrays. `oedsur.Rules` gives them.

    Attributes:
        allowed: The candidates that are neither excluded nor too near an existing station.
        included: Those that must be chosen.
        min_spacing: The least distance between new sensors, or 0.
        existing_spacing: The least distance from existing stations, already applied in `allowed`.
        by_distance: For messages, any other options that restricted `allowed` by a distance.
        cost: Each candidate's cost, or None.
        quotas: The limits of groups, or None.
        constraints: The rules that the caller wrote as a `Constraint`.
        together: Each candidate's label, where sites with one label are taken whole; or None.
    """

    allowed: Mask
    included: Indices = attrs.field(factory=lambda: np.zeros(0, dtype=np.intp))
    min_spacing: float = 0.0
    length_unit: str = ""  # What messages write after a distance: " m", if that is known.
    existing_spacing: float = 0.0
    by_distance: str = ""
    cost: Array | None = None
    budget: float | None = None
    quotas: Quotas | None = None
    constraints: Sequence[Constraint] = ()
    repeats: int = 1
    together: Sequence[str] | None = None
    kinds: Sequence[Kind] | None = None

    @classmethod
    def none(cls, size: int) -> ArrayRules:
        """No rules, for `size` candidates."""
        return cls(allowed=np.ones(size, dtype=bool))

    def for_up_to(self, n: int | None) -> ArrayRules:
        """These rules, with `repeats` capped at what n readings or the budget could use."""
        if self.repeats <= 2:
            return self
        most = math.inf if n is None else as_count(n, "n")
        if (budget := self._budget()) is not None and budget.cost.min() > 0:
            most = min(most, budget.total / budget.cost.min() + 1)
        return attrs.evolve(self, repeats=int(min(self.repeats, max(most, 2))))

    def offers(self, problem: ArrayProblem) -> Offers:
        """The choices that solvers take or leave: candidates, copies of them, or groups."""
        given = {
            "repeats": self.repeats > 1,
            "together": self.together is not None,
            "sensor_kinds": self.kinds is not None,
        }
        if len(named := [option(name) for name in given if given[name]]) > 1:
            raise InputError(f"{' and '.join(named)} cannot be combined. Give only one of them.")
        if self.together is not None:
            return Together.of(problem, self.together)
        if self.kinds is not None:
            return Kinds(problem, len(self.kinds), self.kinds)
        return Offers(problem) if self.repeats == 1 else Repeats(problem, self.repeats)

    def feasible_set(self, problem: ArrayProblem, n: int | None) -> Constraints:
        """The constraints on n of the `offers`. Rules that plainly cannot be met are refused."""
        offers = self.offers(problem)
        if n is None and self.budget is None:
            raise InputError(f"Give {option('n')}, the number of sites, or a cost and a budget.")
        n = None if n is None else as_count(n, "n")
        if n is not None and n > offers.size:
            more = "or add candidates"
            if offers.can_repeat:
                more = f"add candidates, or allow more {option('repeats')}"
            raise InfeasibleError(
                f"n is {n:,}, but there are only {offers.counted()}. Lower {option('n')}, {more}."
            )
        built_in = filter(None, (self.spacing(problem.places), self._budget(), self.quotas))
        rules = (*built_in, *self.constraints)
        constraints = offers.restricted(n, self.allowed, self.included, rules)
        if constraints is None:
            for fault in filter(None, (rule.violation(self.included) for rule in self.constraints)):
                raise InfeasibleError(f"Among the included sites, {fault}. Include fewer.")
            raise InfeasibleError(
                f"Two of the included sites are less than {self.min_spacing:g}{self.length_unit} "
                f"apart. Include fewer, or lower {option('min_spacing')}."
            )
        constraints = attrs.evolve(constraints, noun=offers.unit)
        self._check_enough_left(n, constraints.noun)
        for rule in (Count(constraints), *constraints.rules):
            rule.check(constraints)
        return constraints

    def _check_enough_left(self, n: int | None, noun: str) -> None:
        """Refuse rules of distance that leave too few candidates, and name those rules."""
        left = int(self.allowed.sum())
        if self.by_distance and not left:
            raise InfeasibleError(
                f"No candidate is left to choose under {self.by_distance}. Loosen a distance, or "
                "exclude fewer."
            )
        if n is None or left * self.repeats >= n:
            return
        each = f" of {self.repeats:,} readings each" if self.repeats > 1 else ""
        few = f"Cannot place {n} {noun}: only {left} candidates{each}"
        if self.by_distance:
            raise InfeasibleError(
                f"{few} are left under {self.by_distance}. Lower {option('n')}, or loosen a "
                "distance."
            )
        if self.existing_spacing:
            raise InfeasibleError(
                f"{few} are not excluded and are far enough from the existing stations. Lower "
                f"{option('n')} or {option('existing_spacing')}."
            )

    def spacing(self, places: Domain | None) -> Spacing | None:
        """The minimum-spacing rule for these places, or None if there is none."""
        if places is None or not self.min_spacing:
            return None
        return Spacing(places, self.min_spacing, unit=self.length_unit)

    def _budget(self) -> Budget | None:
        cost = self.cost
        if self.kinds is not None:
            if self.budget is None:
                raise InputError(
                    "Kinds of sensor need a budget, or the most precise kind would always be "
                    f"chosen. Give {option('budget', ...)}."
                )
            cost = np.zeros(len(self.allowed)) if cost is None else cost
        if cost is None and self.budget is None:
            return None
        if cost is None or self.budget is None:
            raise InputError(
                f"{option('cost')} and {option('budget')} go together. Give both, or neither."
            )
        return Budget(cost, self.budget)
