"""A design together with its problem, from which further figures are computed on demand.

A solve ends with an `Assessment` of its best design, and `assess` makes one for any given design.
Both refuse a value that is dominated by rounding error: see `check_resolved`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np

from oedsur.model.constraints import Constraints
from oedsur.model.criteria import Objective
from oedsur.model.criteria.composite import Composite
from oedsur.model.formulations.base import HeldOut
from oedsur.model.offers import Offers, Picks
from oedsur.model.posteriors.maps import MapModel
from oedsur.model.problem import ArrayProblem
from oedsur.model.quadrature import over_area
from oedsur.model.routes import Route
from oedsur.model.rules import ArrayRules
from oedsur.model.scenarios import ArrayScenarios
from oedsur.solve.approximations import with_sampled_targets
from oedsur.solve.resolution import check_resolved
from oedsur.solve.settings import Settings
from oedsur.solve.setup import Setup
from oedsur.strategies.decompositions.hilbert import evenly_spread
from oedsur.support.arrays import Array, Indices, indicator, read_only


@attrs.frozen
class ScenarioValue:
    """How a design does in one scenario: its own `baseline` and `value`, never relative."""

    name: str
    weight: float
    baseline: float
    value: float


@attrs.frozen(eq=False, slots=False)
class Assessment:
    """Any design, found or given. Each figure is computed when it is first asked for.

    Attributes:
        problem: The problem, or one scenario of it.
        copied: The problem with a separate candidate for each repeat or kind of sensor at a site.
        offers: The options that solvers choose among: sites, copies of sites, or groups of sites.
            `constraints`, `route` and `chosen` are all indexed by offer, and not by site.
    """

    problem: ArrayProblem
    copied: ArrayProblem
    offers: Offers
    settings: Settings
    rules: ArrayRules
    constraints: Constraints
    route: Route
    chosen: Indices
    _known_value: float | None = None

    @staticmethod
    def of(
        setup: Setup, constraints: Constraints, route: Route, chosen: Indices, value: float
    ) -> Assessment:
        """The assessment of the `chosen` offers, whose criterion has this value."""
        kind = _OfScenarios if isinstance(setup.problem, ArrayScenarios) else Assessment
        # A result must not keep a progress callback, which may not be picklable.
        settings, offers = attrs.evolve(setup.settings, progress=None), setup.offers
        shared = offers, settings, setup.rules, constraints
        return kind(offers.problem, offers.copied, *shared, route, chosen, value)

    @cached_property
    def value(self) -> float:
        """The criterion of the design."""
        return self.route.value(self.chosen) if self._known_value is None else self._known_value

    @property
    def baseline(self) -> float:
        """The criterion with no new sensor."""
        return float(self.route.exact.baseline)

    def gap(self, bound: float) -> float:
        """The most that the design can be missing, as a share of the best possible gain."""
        return float(self.route.exact.measure.gap(self.value, bound))

    @cached_property
    def rms_sd(self) -> float:
        """The root mean square of the targets' sd with the design."""
        return self.as_sd(self.value if self.is_trace else self.variance_after)

    @property
    def baseline_rms_sd(self) -> float:
        """The root mean square of the targets' sd with no new sensor."""
        return self.as_sd(self.variance_before)

    @cached_property
    def picks(self) -> Picks:
        return self.offers.picks(self.chosen)

    @property
    def sites(self) -> Indices:
        """The problem's candidates that have a sensor."""
        return self.picks.sites

    @property
    def counts(self) -> Indices:
        """The number of readings at each of the `sites`."""
        return read_only(self.picks.counts)

    @property
    def precisions(self) -> Array:
        """The precision of each site's sensors, as a multiple of one reading of the problem."""
        return self.offers.precisions(self.problem, self.picks)

    @property
    def cost(self) -> float | None:
        """The design's total cost; None if there is no budget."""
        cost = self.constraints.cost
        return None if cost is None else float(cost[self.chosen].sum())

    @property
    def _weights(self) -> Array:
        """The design, as weights on the candidates of `copied`."""
        return indicator(self.offers.readings(self.chosen), self.copied.size)

    @property
    def _weights_by_site(self) -> Array:
        """The design, as weights on the candidates of `problem`."""
        return np.bincount(self.sites, self.precisions, self.problem.size).astype(float)

    @property
    def parts(self) -> Sequence[Assessment]:
        """The assessment in each scenario; without scenarios, only this one."""
        return [self]

    def scenario_values(self) -> tuple[ScenarioValue, ...]:
        return ()

    def as_sd(self, variance: float) -> float:
        """The root mean square sd of the targets, from their total variance."""
        return math.sqrt(max(variance, 0.0) / self.problem.n_summed)

    @property
    def value_is_exact(self) -> bool:
        estimated = self.is_trace and self.problem.formulation.variance_is_estimated
        return self.route.judges_exactly(len(self.chosen)) and not estimated

    @property
    def inexactness(self) -> str | None:
        """Why the value is not exact, in words; None if it is."""
        if self.value_is_exact:
            return None
        if self.route.judges_exactly(len(self.chosen)):
            unmoved = " The gain and the gap do not depend on it." if len(self.parts) == 1 else ""
            return f"The prior's total variance is estimated from draws of the prior.{unmoved}"
        by = f"by less than {100 * self.route.excess:g}%" if self.route.excess else "slightly"
        return f"The problem is too large to evaluate exactly, so the value errs high, {by}."

    @property
    def maps(self) -> list[MapModel]:
        """Each scenario's model, if the design is on a large map; else none."""
        models = (part.on_model and part.on_model.model for part in self.route.parts)
        return [model for model in models if isinstance(model, MapModel)]

    @cached_property
    def sample(self) -> Objective | None:
        """The objective on a sample of a large map's targets; None for any other problem.

        It is used to sort designs or sensors, which would be slow on all targets.
        """
        if not (self.maps and self.route.approximate):
            return None
        parts = []
        for route, model in zip(self.route.parts, self.maps, strict=True):
            sensors, targets = len(self.chosen) + len(model.stations), model.field.targets
            count = max(route.effort.searched_targets, 10 * sensors)
            if self.is_trace:
                fewer = attrs.evolve(model, field=with_sampled_targets(model.field, count))
            else:
                drawn = evenly_spread(targets.points, count, targets.weights)
                fewer = model.only_targets(np.unique(drawn))
            assert route.on_model is not None
            parts.append(route.on_model.on(fewer))
        whole = self.route.exact
        return whole.with_parts(parts) if isinstance(whole, Composite) else parts[0]

    @property
    def is_trace(self) -> bool:
        """Whether the criterion is the targets' total variance."""
        return self.route.exact.measure.is_trace

    @property
    def summed_variances(self) -> int | None:
        """How many variances the criterion adds up; None if it is no variance."""
        return self.route.exact.measure.summed_variances

    @property
    def heeds_weights(self) -> bool:
        """Whether the criterion changes when one target is scaled."""
        return self.route.exact.measure.sees_scale

    @property
    def unit(self) -> str:
        """What the design's size counts: sites, readings or sets of sites."""
        return self.offers.unit

    @property
    def has_fixed_size(self) -> bool:
        """Whether the design's size was given, and is not left to a budget."""
        return self.constraints.n is not None

    def rules_in_words(self) -> list[str]:
        """A statement of each rule on the design, other than its size."""
        rules, offers, repeats = self.constraints, self.offers, self.rules.repeats
        included = len(offers.picks(rules.included.nonzero()[0]).sites)
        allowed = offers.sites_of(rules.allowed.nonzero()[0])
        excluded = offers.problem.size - np.count_nonzero(np.bincount(allowed))
        stated = {
            f"{included:,} sites must be included": included,
            f"{excluded:,} sites are ruled out": excluded,
            f"a site has at most {repeats:,} readings": repeats - 1,
            "the sites of a set are taken whole or not at all": offers.bundles is not None,
        }
        fixed = [words for words, count in stated.items() if count]
        return fixed + list(dict.fromkeys(rule.wording().statement for rule in rules.rules))

    @cached_property
    def _under_a(self) -> ArrayProblem:
        """The problem with the targets that criterion A uses, whatever the criterion."""
        return self.problem if self.is_trace else over_area(self.problem, self.constraints.most)

    @cached_property
    def variance_before(self) -> float:
        """The target's total variance with no new sensor, whatever the criterion."""
        model = self._under_a.model
        return math.inf if model.unbounded else model.target_variance()

    @cached_property
    def variance_after(self) -> float:
        """The target's total variance with the design, whatever the criterion."""
        model, directions = self.copied.model, self.route.directions
        if directions is not None and not self.route.judges_exactly(len(self.chosen)):
            model = directions.reduced
        weights = self._weights
        if self._under_a is not self.problem:
            model, weights = self._under_a.model, self._weights_by_site
        posterior = model.posterior(weights)
        return math.inf if posterior.singular else posterior.variance()

    @cached_property
    def held_out(self) -> HeldOut | None:
        """For a problem from samples, the error that cross-validation finds; else None."""
        return self.problem.formulation.held_out(self.sites, self.precisions, self.rules.allowed)

    @cached_property
    def target_sds(self) -> tuple[Array, Array]:
        """Every target's sd without the design, and with it."""
        with np.errstate(all="ignore"):
            return self.sd_of(np.arange(self.problem.n_targets))

    def sd_of(self, targets: Indices) -> tuple[Array, Array]:
        """The unweighted sd of some targets without the design, and with it."""
        problem, route = self.problem, self.route
        plain = problem.formulation.has_plain_targets
        model = problem.model if plain else problem.formulation.unweighted()
        if isinstance(model, MapModel):
            model, targets = model.only_targets(targets), np.arange(len(targets))
        before = np.sqrt(model.target_variances()[targets])
        before[model.flat_target()[targets].any(axis=1)] = np.inf
        if plain and route.directions is not None and not route.judges_exactly(len(self.chosen)):
            gains = route.directions.gains(targets, self._weights)
            after = np.sqrt((before**2 - gains).clip(0))
        else:
            after = model.posterior(self._weights_by_site).sds()[targets]
        unit = math.sqrt(problem.n_targets / problem.n_summed)
        return unit * before, unit * after


class _OfScenarios(Assessment):
    """An assessment under scenarios. It combines their variances as criterion A does."""

    problem: ArrayScenarios

    @cached_property
    def parts(self) -> Sequence[Assessment]:
        each = zip(self.problem.parts, self.copied.parts, self.route.scenarios, strict=True)
        shared = self.offers, self.settings, self.rules, self.constraints
        return [Assessment(own, copied, *shared, route, self.chosen) for own, copied, route in each]

    def scenario_values(self) -> tuple[ScenarioValue, ...]:
        each = zip(self.problem.problems, self.problem.weights.tolist(), self.parts, strict=True)
        return tuple(ScenarioValue(name, weight, p.baseline, p.value) for name, weight, p in each)

    @cached_property
    def _scales(self) -> Array:
        # With no prior, a variance before the design is infinite, and cannot be a scale. Under D
        # such a problem still has a value, so 1 is used.
        befores = np.array([part.variance_before for part in self.parts])
        return self.problem.scales(np.where(np.isfinite(befores), befores, 1.0).tolist())

    def _combined(self, variances: Sequence[float] | Array) -> Array:
        terms = np.transpose(variances) * self._scales
        return np.asarray(terms.sum(axis=-1) if self.problem.combine == "mean" else terms.max(-1))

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
        each = zip(found, self.problem.parts, strict=True)
        totals = [held_out.error**2 * part.n_targets for held_out, part in each]
        error = self.as_sd(float(self._combined(totals)))
        samples = sum(held_out.samples for held_out in found)
        return HeldOut(error, samples, "learnt for each scenario")

    def sd_of(self, targets: Indices) -> tuple[Array, Array]:
        if not self.problem.shares_targets:
            # Each scenario then counts as one target.
            parts = [self.parts[number] for number in targets]
            sds = [(p.as_sd(p.variance_before), p.as_sd(p.variance_after)) for p in parts]
            before, after = np.transpose(sds)
            if self.problem.relative:
                return np.ones(len(parts)), after / before
            return before, after
        count = self.problem.parts[0].n_summed if self.problem.relative else 1
        earlier, later = zip(*(part.sd_of(targets) for part in self.parts), strict=True)
        before, after = (np.sqrt(count * self._combined(np.square(x))) for x in (earlier, later))
        return before, after


def assess(
    problem: ArrayProblem, settings: Settings, rules: ArrayRules, picks: Picks
) -> Assessment:
    """Assess a given design. Of the rules, it uses only the repeats and the kinds of sensor."""
    n = int(picks.counts.sum())
    setup = Setup.of(problem, settings, attrs.evolve(rules, together=None), n, math.inf)
    chosen = setup.offers.offers_of(picks)
    check_resolved(setup.offers, picks)
    with np.errstate(all="ignore"):
        exactly = setup.objective.affordable(n, settings.effort)
        route = setup.direct("one design") if exactly else setup.route
        value = float(route.value(chosen))
    return Assessment.of(setup, Constraints.plain(setup.offers.size, n), route, chosen, value)
