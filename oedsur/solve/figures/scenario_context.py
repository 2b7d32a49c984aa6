"""What a result for several scenarios remembers: a context for each, and their figures combined."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from oedsur.api.scenarios import Scenarios
from oedsur.model.constraints import Constraints
from oedsur.model.formulations.base import HeldOut
from oedsur.model.offers import Offers
from oedsur.model.routes.route import Route
from oedsur.model.routes.scenarios import CombinedRoute
from oedsur.solve.figures.context import Context, ScenarioValue
from oedsur.solve.settings import Settings
from oedsur.support.arrays import Array, Indices


def context_for(
    offers: Offers,
    settings: Settings,
    constraints: Constraints,
    route: Route,
    chosen: Indices,
) -> Context:
    """The context of the kind that the problem needs."""
    kind = ScenarioContext if isinstance(offers.problem, Scenarios) else Context
    return kind(offers.problem, offers.copied, offers, settings, constraints, route, chosen)


class ScenarioContext(Context):
    """Variances are combined as criterion A would combine them, whatever the criterion."""

    problem: Scenarios

    @cached_property
    def parts(self) -> Sequence[Context]:
        assert isinstance(self.route, CombinedRoute)
        each = zip(self.problem.parts, self.copied.parts, self.route.parts, strict=True)
        shared = self.offers, self.settings, self.constraints
        return [Context(part, copied, *shared, route, self.chosen) for part, copied, route in each]

    def scenario_values(self) -> tuple[ScenarioValue, ...]:
        each = zip(self.problem.problems, self.problem.weights.tolist(), self.parts, strict=True)
        return tuple(
            ScenarioValue(name, weight, part.route.exact.baseline, part.route.value(self.chosen))
            for name, weight, part in each
        )

    @cached_property
    def _scales(self) -> Array:
        # With no prior, D has a value though no variance is relative to anything.
        befores = np.array([part.variance_before for part in self.parts])
        return self.problem.scales(np.where(np.isfinite(befores), befores, 1.0).tolist())

    def _combined(self, variances: Sequence[float] | Array) -> Array:
        terms = np.transpose(variances) * self._scales
        return np.asarray(terms.sum(axis=-1) if self.problem.combine == "mean" else terms.max(-1))

    @property
    def is_trace(self) -> bool:
        return self.parts[0].is_trace

    @cached_property
    def variance_before(self) -> float:
        return float(self._combined([part.variance_before for part in self.parts]))

    @cached_property
    def variance_after(self) -> float:
        return float(self._combined([part.variance_after for part in self.parts]))

    @cached_property
    def held_out(self) -> HeldOut | None:
        found = list(filter(None, (part.held_out for part in self.parts)))
        if len(found) < len(self.parts):
            return None
        totals = [
            own.error**2 * p.n_targets for own, p in zip(found, self.problem.parts, strict=True)
        ]
        error, samples = self.as_sd(float(self._combined(totals))), sum(f.samples for f in found)
        return HeldOut(error, samples, "learnt for each scenario")

    def sd_of(self, targets: Indices) -> tuple[Array, Array]:
        if not self.problem.shares_targets:
            parts = [self.parts[number] for number in targets]
            sds = [(p.as_sd(p.variance_before), p.as_sd(p.variance_after)) for p in parts]
            before, after = np.transpose(sds)
            return (
                (np.ones(len(parts)), after / before) if self.problem.relative else (before, after)
            )
        count = self.problem.n_targets if self.problem.relative else 1
        earlier, later = zip(*(part.sd_of(targets) for part in self.parts), strict=True)
        before, after = (np.sqrt(count * self._combined(np.square(x))) for x in (earlier, later))
        return before, after
