"""What is costly to set up for a problem, and serves any number of sensors up to some most."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import attrs

from oedsur.model.constraints import Constraints
from oedsur.model.criteria import AOptimal, GOptimal, Objective
from oedsur.model.criteria.of_model import form_for
from oedsur.model.offers import Offers
from oedsur.model.posteriors.linear import compressed
from oedsur.model.posteriors.maps import MapModel
from oedsur.model.problem import ArrayProblem
from oedsur.model.quadrature import over_area
from oedsur.model.routes import Route, for_each_part
from oedsur.model.rules import ArrayRules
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
        problem: As it was given.
        offers: What solvers choose among.
        relaxation: How the paper's relaxation is to be solved.
        accuracy: The share of the gain that the route may lose.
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
        """The set-up for designs."""
        if (kind := type(settings.criterion)) in (AOptimal, GOptimal):
            problem = over_area(problem, most, summed=kind is AOptimal)
        model = max((part.model for part in problem.parts), key=lambda model: model.n_rows)
        tolerance = settings.tolerance
        relaxation, accuracy = PlainRelaxation(settings.relaxer), tolerance
        offers = rules.offers(problem)
        readings = model.per_site * offers.copied.size
        is_named = settings.relaxer is not None or settings.rounding is not None
        if is_named and readings <= settings.effort.stored_readings:
            # What is named runs as it would alone, unless each step is slow: on a field of over a
            # thousand readings.
            slow = model.costs(readings).cubic_in_support and readings > 1000
            accuracy = tolerance if slow else min(tolerance, TIGHT)
            relaxation = PlainRelaxation(settings.relaxer or InteriorPoint(), accuracy)
        accuracy = 0.0 if settings.exact else accuracy
        return cls(problem, settings, rules, most, deadline, relaxation, accuracy, offers)

    @cached_property
    def as_maps(self) -> Sequence[MapModel]:
        """Each scenario's field as a map of any size; none unless the methods for maps are free to
        serve all."""
        settings = self.settings
        if type(settings.criterion) not in (AOptimal, GOptimal) or settings.names_a_method:
            return []
        found = [self._as_map(part) for part in self.offers.copied.parts]
        return list(filter(None, found)) if all(found) and self.offers.bundles is None else []

    def _as_map(self, part: ArrayProblem) -> MapModel | None:
        found = part.model if isinstance(part.model, MapModel) else part.formulation.mapped()
        return found and found.at(self.settings.effort, type(self.settings.criterion) is GOptimal)

    @cached_property
    def is_map(self) -> bool:
        """Whether it is a field so large that only the methods for maps serve it."""
        # Under G a field is large sooner, but not for one sensor, whose places can all be tried.
        models = self.as_maps if self.most > 1 else [x.at(x.effort) for x in self.as_maps]
        return any(model.is_large for model in models)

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
        """The route on the model as it is."""
        return self._routed(lambda each: Route.direct("direct", reason, each, self.settings.effort))

    @cached_property
    def route(self) -> Route:
        def expired() -> bool:
            return time.monotonic() >= self.deadline

        # A relaxation that is solved to a tolerance of its own needs that accuracy as it is.
        choose = partial(choose_route, for_designs=self.relaxation.tolerance is None)
        effort = self.settings.effort
        return self._routed(lambda part: choose(part, self.most, self.accuracy, effort, expired))

    def _routed(self, route: Callable[[Objective], Route]) -> Route:
        found = for_each_part(self.objective, route)
        problem = self.problem
        estimated = found.estimated or problem.formulation.rows_are_estimated
        if self.settings.criterion == AOptimal() and not problem.is_additive:
            estimated |= problem.formulation.variance_is_estimated
        return attrs.evolve(found, estimated=estimated)

    def minorant(self, bound: ConvexBound, sensors: int) -> Minorant | None:
        """A bound's minorant. Where it can be, it is made once for `most` sensors and shared."""
        key = self._key(bound, sensors)
        if key not in self._minorants:
            self._minorants[key] = bound.minorant(self.route, key[1])
        return self._minorants[key]

    def cost(self, bound: ConvexBound, sensors: int) -> float:
        """The operations before a bound's first certificate, or 0 if it is set up already."""
        made = self._key(bound, sensors) in self._minorants
        return 0.0 if made else bound.cost(self.route, sensors)

    def _key(self, bound: ConvexBound, sensors: int) -> tuple[ConvexBound, int]:
        largest = Constraints.plain(self.route.working.size, self.most)
        is_shared = sensors < self.most and bound.suits(self.route, largest)
        return bound, self.most if is_shared else sensors
