"""What a result remembers of its solve, and the figures that follow from that on demand."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np

from oedsur.api.problem import Problem
from oedsur.model.constraints import Constraints
from oedsur.model.formulations.base import HeldOut
from oedsur.model.offers import Offers, Picks
from oedsur.model.posteriors.maps import MapModel
from oedsur.model.routes.route import Route
from oedsur.solve.settings import Settings
from oedsur.support.arrays import Array, Indices, indicator, read_only
from oedsur.survey.geography.quadrature import over_area


@attrs.frozen
class ScenarioValue:
    """How a design does in one scenario: its own `baseline` and `value`, never relative."""

    name: str
    weight: float
    baseline: float
    value: float


@attrs.frozen(eq=False, slots=False)
class Context:
    """A design's problem and rules. The constraints, the route and the sensors that are `chosen`
    are on the `offers`, whose readings are the candidates of `copied`."""

    problem: Problem
    copied: Problem
    offers: Offers
    settings: Settings
    constraints: Constraints
    route: Route
    chosen: Indices

    @property
    def repeats(self) -> int:
        return self.settings.rules.repeats

    @cached_property
    def picks(self) -> Picks:
        return self.offers.picks(self.chosen)

    @property
    def sites(self) -> Indices:
        """The problem's candidates that have a sensor."""
        return self.picks.sites

    @property
    def counts(self) -> Indices:
        """The readings at each of those."""
        return read_only(self.picks.counts)

    @property
    def precisions(self) -> Array:
        """How many of the problem's own readings each is worth."""
        return self.offers.precisions(self.problem, self.picks)

    @property
    def cost(self) -> float | None:
        """What the design takes of a budget."""
        cost = self.constraints.cost
        return None if cost is None else float(cost[self.chosen].sum())

    @property
    def _read(self) -> Array:
        """The design, as weights on the candidates of `copied`."""
        return indicator(self.offers.readings(self.chosen), self.copied.size)

    @property
    def parts(self) -> Sequence[Context]:
        """That of each scenario, or else this one."""
        return [self]

    def scenario_values(self) -> tuple[ScenarioValue, ...]:
        return ()

    def as_sd(self, variance: float) -> float:
        """The root mean square sd of the targets, from their total variance."""
        return math.sqrt(max(variance, 0.0) / self.problem.n_summed)

    def rms_sd(self, value: float) -> float:
        """That of the design, whose criterion has this value."""
        return self.as_sd(value if self.is_trace else self.variance_after)

    @property
    def value_is_exact(self) -> bool:
        estimated = self.is_trace and self.problem.formulation.variance_is_estimated
        return self.route.judges_exactly(len(self.chosen)) and not estimated

    @property
    def is_trace(self) -> bool:
        return self.route.exact.is_trace

    @cached_property
    def _summed(self) -> Problem:
        """The problem as criterion A sees it."""
        return self.problem if self.is_trace else over_area(self.problem, self.constraints.most)

    @cached_property
    def variance_before(self) -> float:
        model = self._summed.model
        return math.inf if model.unbounded else model.target_variance()

    @cached_property
    def variance_after(self) -> float:
        """The target's total variance with the design, whatever the criterion."""
        model, directions = self.copied.model, self.route.directions
        if directions is not None and not self.route.judges_exactly(len(self.chosen)):
            model = directions.reduced
        weights = self._read
        if self._summed is not self.problem:
            model = self._summed.model
            weights = 1.0 * np.bincount(self.sites, self.precisions, self.problem.size)
        posterior = model.posterior(weights)
        return math.inf if posterior.singular else posterior.variance()

    @cached_property
    def held_out(self) -> HeldOut | None:
        allowed = self.settings.rules.allowed(self.problem)
        return self.problem.formulation.held_out(self.sites, self.precisions, allowed)

    @cached_property
    def forecasts(self) -> dict[str, tuple[float, float]]:
        """Each forecast's sd before and after, by name; nothing for other targets."""
        if not self.problem.has_forecasts:
            return {}
        every = np.arange(self.problem.n_targets)
        names = self.problem.target_names or [f"forecast {number}" for number in every]
        if len(set(names)) < len(names):
            names = [f"{name} ({number})" for number, name in enumerate(names)]
        with np.errstate(all="ignore"):
            before, after = (sds.tolist() for sds in self.sd_of(every))
        return dict(zip(names, zip(before, after, strict=True), strict=True))

    def sd_of(self, targets: Indices) -> tuple[Array, Array]:
        """Some targets' sd before and after, whatever their weights."""
        problem, route = self.problem, self.route
        plain = problem.formulation.has_plain_targets
        model = problem.model if plain else problem.formulation.unweighted()
        if isinstance(model, MapModel):
            model, targets = model.only_targets(targets), np.arange(len(targets))
        before = np.sqrt(model.target_variances()[targets])
        before[model.flat_target()[targets].any(axis=1)] = np.inf
        if route.directions is not None and not route.judges_exactly(len(self.chosen)):
            gains = route.directions.gains(targets, self._read)
            return before, np.sqrt((before**2 - gains).clip(0))
        weights = np.bincount(self.sites, self.precisions, problem.size)
        return before, model.posterior(1.0 * weights).sds()[targets]
