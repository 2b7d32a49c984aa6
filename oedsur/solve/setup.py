"""The expensive preparation of a problem, which solves for several numbers of sensors can share."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import attrs

from oedsur.model.constraints import Constraints
from oedsur.model.criteria import AOptimal, GOptimal, IOptimal, Objective
from oedsur.model.criteria.of_model import form_for
from oedsur.model.offers import Offers
from oedsur.model.posteriors.forecasts import ForecastModel
from oedsur.model.posteriors.linear import compressed
from oedsur.model.posteriors.maps import MapModel
from oedsur.model.problem import ArrayProblem
from oedsur.model.quadrature import over_area
from oedsur.model.routes import Route, for_each_part
from oedsur.model.rules import ArrayRules
from oedsur.numerics.effort import Effort
from oedsur.solve.approximations import choose_route
from oedsur.solve.settings import Settings
from oedsur.strategies.bounds.base import ConvexBound, Minorant
from oedsur.strategies.bounds.composite import CarriedOver
from oedsur.strategies.bounds.plain import PlainRelaxation
from oedsur.strategies.relaxers import InteriorPoint
from oedsur.strategies.relaxers.base import TIGHT
from oedsur.support import registry


@attrs.define(eq=False, slots=False)
class Setup:
    """The objective, its route and the bounds' minorants, each made on first use.

    Attributes:
        problem: The problem, before the rules copy or group its sites.
        most: The largest number of sensors for which this set-up is valid.
        offers: The options that solvers choose among: sites, copies of sites, or groups of sites.
        relaxation: How the plain relaxation is to be solved.
        accuracy: The share of the gain that the route's approximations may lose.
    """

    problem: ArrayProblem
    settings: Settings
    rules: ArrayRules
    most: int
    deadline: float
    relaxation: PlainRelaxation
    accuracy: float
    offers: Offers
    _minorants: dict[tuple[ConvexBound, int], Minorant | None] = attrs.field(
        factory=dict, init=False
    )

    @classmethod
    def of(
        cls,
        problem: ArrayProblem,
        settings: Settings,
        rules: ArrayRules,
        most: int,
        deadline: float,
    ) -> Setup:
        """The set-up for designs of up to `most` sensors."""
        problem = problem.under(settings.criterion)
        if (kind := type(settings.criterion)) in (AOptimal, GOptimal):
            problem = over_area(problem, most, summed=kind is AOptimal)
        model = max((part.model for part in problem.parts), key=lambda model: model.n_rows)
        tolerance = settings.tolerance
        relaxation, accuracy = PlainRelaxation(settings.relaxer), tolerance
        offers = rules.offers(problem)
        readings = model.per_site * offers.copied.size
        is_named = settings.relaxer is not None or settings.rounding is not None
        if is_named and readings <= settings.effort.stored_readings:
            # If the caller names a relaxer or a rounding, the relaxation is solved to full
            # accuracy. The exception is a field of over 1,000 readings, where steps are slow.
            slow = model.costs(readings).cubic_in_support and readings > 1000
            accuracy = tolerance if slow else min(tolerance, TIGHT)
            relaxation = PlainRelaxation(settings.relaxer or InteriorPoint(), accuracy)
        accuracy = 0.0 if settings.exact else accuracy
        return cls(problem, settings, rules, most, deadline, relaxation, accuracy, offers)

    @cached_property
    def as_maps(self) -> Sequence[MapModel]:
        """Each scenario's field as a `MapModel`, whatever its size.

        The list is empty unless the settings and rules allow the methods for maps in every
        scenario.
        """
        settings = self.settings
        if (
            type(settings.criterion) not in (AOptimal, GOptimal, IOptimal)
            or settings.names_a_method
        ):
            return []
        found = [self._as_map(part) for part in self.offers.copied.parts]
        return list(filter(None, found)) if all(found) and self.offers.bundles is None else []

    def _as_map(self, part: ArrayProblem) -> MapModel | None:
        found = part.model if isinstance(part.model, MapModel) else part.formulation.mapped()
        return found and found.at(self.settings.effort, type(self.settings.criterion) is GOptimal)

    @cached_property
    def is_map(self) -> bool:
        """Whether the problem is a field so large that it needs the methods for maps."""
        # Under G, a smaller field already counts as large. That does not apply to a single sensor,
        # since every candidate can then be tried.
        models = self.as_maps if self.most > 1 else [x.at(x.effort) for x in self.as_maps]
        return any(model.is_large for model in models)

    @property
    def has_forecasts(self) -> bool:
        """Whether every scenario is a field with forecasts, and its relaxation is slow to solve."""
        models = [part.model for part in self.offers.copied.parts]
        is_slow = self.offers.size > InteriorPoint().working_size
        return is_slow and all(isinstance(model, ForecastModel) for model in models)

    def effort(self, sensors: int) -> Effort:
        """The caller's effort, with the sizes that suit this problem and so many sensors."""
        effort, parts = self.settings.effort, self.offers.copied.parts
        if not self.has_forecasts or self.settings.names_a_method:
            return effort
        # As for a map, storing the covariance pays only while the cubic patch bound is quick.
        stored = int(effort.mapped_from / len(parts) ** 0.5)
        if len(parts) == 1 and self.offers.size <= stored:
            return effort
        return attrs.evolve(effort.for_forecasts(sensors), stored_readings=stored)

    @cached_property
    def objective(self) -> Objective:
        criterion, copied = self.settings.criterion, self.offers.copied
        if self.is_map:
            return copied.objective(criterion, self.as_maps)
        most = self.settings.effort.copied_entries
        models = [compressed(form_for(criterion, part.model), most) for part in copied.parts]
        return copied.objective(criterion, models, self.offers.bundles)

    @cached_property
    def bounds(self) -> Sequence[ConvexBound]:
        """The built-in bounds, in the order in which they are tried, with the caller's options."""
        named = {type(each): each for each in self.settings.bounds if isinstance(each, ConvexBound)}
        return [CarriedOver(named.get(type(each), each)) for each in registry.built_in("bound")]

    def direct(self, reason: str) -> Route:
        """A route that approximates nothing."""
        return self._routed(lambda each: Route.direct("direct", reason, each, self.settings.effort))

    @cached_property
    def route(self) -> Route:
        def expired() -> bool:
            return time.monotonic() >= self.deadline

        # If the relaxation has a tolerance of its own, none of the accuracy is kept back for
        # rounding the weights.
        choose = partial(choose_route, for_designs=self.relaxation.tolerance is None)
        effort = self.effort(self.most)
        return self._routed(lambda part: choose(part, self.most, self.accuracy, effort, expired))

    def _routed(self, route: Callable[[Objective], Route]) -> Route:
        found = for_each_part(self.objective, route)
        problem = self.problem
        estimated = found.estimated or problem.formulation.rows_are_estimated
        if self.settings.criterion in (AOptimal(), IOptimal()) and not problem.is_additive:
            estimated |= problem.formulation.variance_is_estimated
        return attrs.evolve(found, estimated=estimated)

    def minorant(self, bound: ConvexBound, sensors: int) -> Minorant | None:
        """A bound's minorant. If possible, it is made once for `most` sensors and then reused."""
        key = self._key(bound, sensors)
        if key not in self._minorants:
            self._minorants[key] = bound.minorant(self.route, key[1])
        return self._minorants[key]

    def cost(self, bound: ConvexBound, sensors: int) -> float:
        """The operations needed to get a first bound, or 0 if the minorant is already made."""
        made = self._key(bound, sensors) in self._minorants
        return 0.0 if made else bound.cost(self.route, sensors)

    def _key(self, bound: ConvexBound, sensors: int) -> tuple[ConvexBound, int]:
        largest = Constraints.plain(self.route.working.size, self.most)
        is_shared = sensors < self.most and bound.suits(self.route, largest)
        return bound, self.most if is_shared else sensors
