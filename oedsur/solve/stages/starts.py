"""The stages that make first designs in other ways than by rounding."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

from oedsur.model.constraints.placement import Placement, check_relaxed, design_near
from oedsur.model.criteria import AOptimal
from oedsur.model.offers import Kind, Kinds, Offers
from oedsur.model.posteriors import Model
from oedsur.model.posteriors.posterior import NEGLIGIBLE, is_determined, unit_rows
from oedsur.numerics import linalg
from oedsur.solve.maps.windows import grown
from oedsur.solve.parallel_lines import parallel_lines
from oedsur.solve.setup import Setup
from oedsur.solve.stages.base import EssentialStage, Stage
from oedsur.solve.stages.searches import SearchStage, pooled_task, probe
from oedsur.solve.state import SolveState
from oedsur.strategies.searches.greedy import greedy_steps, spanning
from oedsur.strategies.searches.payoff import greedy_pays
from oedsur.support.arrays import Array, Indices
from oedsur.support.errors import InfeasibleError, UndeterminedError

#: The method of the design that `TotalVariance` offers.
A_DESIGN = "the A design"
#: The shares of the time left that the A design may take, and each kind of sensor.
_A_DESIGN_SHARE, _ONE_KIND_SHARE = 0.4, 0.15
_RESTARTS = 30
#: Given a design, what each candidate would tell about all that it leaves undetermined.
_News = Callable[[Indices], Array | None]


class Strongest(Stage):
    """The candidates that gain most on their own. Where rows hardly overlap, no low rank comes
    close to them, and all other stages are dear. But then this design may well meet the simple
    bound."""

    name = "strongest sites"

    def wanted(self, state: SolveState) -> bool:
        route, automatic = state.route, state.settings.rounding is None
        far = route.directions is not None and route.searching is route.exact
        return automatic and far and not state.settled

    def run(self, state: SolveState) -> None:
        gains = state.route.exact.floor(state.constraints.most).lone_gains
        if gains is not None and (sites := design_near(state.constraints, gains)) is not None:
            state.offer(self.name, sites)


class Greedy(SearchStage):
    """Add one sensor at a time: from nothing, and from the warm start if there is one. It runs even
    where a rounding is close enough, since users compare with it; but not where the strongest sites
    are close enough."""

    name = "greedy"

    def wanted(self, state: SolveState) -> bool:
        if state.designs and state.settled and state.relaxed is None:
            return False
        automatic = not state.complete and state.settings.rounding is None
        return automatic and greedy_pays(probe(state), state.value)

    def run(self, state: SolveState) -> None:
        task, sites = pooled_task(state)
        task.report()
        runs = [("greedy", sites[:0], True)]
        if task.n is None and task.constraints.cost is not None and np.ptp(task.constraints.cost):
            runs.append(("greedy by gain alone", sites[:0], False))
        if state.warm is not None:
            runs.append(("warm start", state.warm, True))
        for method, seed, per_cost in runs:
            placement = Placement(task.constraints)
            placement.fill(np.searchsorted(sites, seed[np.isin(seed, sites)]))
            greedy_steps(task.objective, placement, task, per_cost=per_cost)
            if task.constraints.broken(placement.sites()) is None:
                state.offer(method, sites[placement.sites()])


class Parallel(Stage):
    """Evenly spaced lines, which no chain of swaps may reach."""

    name = "parallel lines"

    def wanted(self, state: SolveState) -> bool:
        automatic = state.settings.rounding is None and not state.settled
        return automatic and state.setup.offers.bundles is not None

    def run(self, state: SolveState) -> None:
        rules, by_weight = state.constraints, np.argsort(-state.weights, kind="stable")
        for number, lines in enumerate(parallel_lines(state.setup.offers, rules), 1):
            sites = Placement(rules).fill(lines).supply(by_weight).fill(by_weight).sites()
            if rules.broken(sites) is None:
                state.offer(f"{self.name} {number}", sites)


@attrs.frozen
class OneKind(Stage):
    """Spend the budget on each kind of sensor alone.

    Cheap sensors gain most for their price at first, so a greedy design is full of them even
    where dear ones do better in the end. And no swap trades many for one.

    Attributes:
        search: Runs the stages that find designs, and none that only bounds them.
    """

    name = "one kind"
    search: Callable[[SolveState], None]

    def wanted(self, state: SolveState) -> bool:
        offers, automatic = state.setup.offers, state.settings.rounding is None
        return isinstance(offers, Kinds) and offers.copies > 1 and automatic and not state.settled

    def run(self, state: SolveState) -> None:
        offers = state.setup.offers
        assert isinstance(offers, Kinds)
        for number, kind in enumerate(offers.kinds):
            with contextlib.suppress(InfeasibleError):
                if state.has_time_for() and (sites := self._alone(state, kind)) is not None:
                    chosen = _topped_up(state, sites * offers.copies + number)
                    if state.constraints.broken(chosen) is None:
                        state.offer(f"{kind.name} alone", chosen)

    def _alone(self, state: SolveState, kind: Kind) -> Indices | None:
        setup, now, task = state.setup, time.monotonic(), state.task(self.name, None)
        only = attrs.evolve(setup.rules, kinds=[kind])
        settings = attrs.evolve(
            setup.settings,
            effort=attrs.evolve(state.effort, factor=state.effort.factor / 3, anneals=False),
            relaxer=None,
            bounds=(),
            exact=False,
            progress=lambda _: task.report(),
        )
        rules = only.feasible_set(setup.problem, state.constraints.n)
        cost = rules.cost
        assert cost is not None
        if rules.n is None and len(rules.rules) == 2 and not np.ptp(cost):
            # Only the budget limits them, so their number is known.
            rules = only.feasible_set(setup.problem, rules.most)
        check_relaxed(rules)
        deadline = now + _ONE_KIND_SHARE * (setup.deadline - now)
        own = SolveState(Setup.of(setup.problem, settings, only, rules.most, deadline), rules)
        self.search(own)
        return own.best.sites if own.designs else None


def _topped_up(state: SolveState, chosen: Indices) -> Indices:
    """On a map, spend what is left. Elsewhere the swaps do."""
    if state.setup.map is None:
        return chosen
    return grown(state.coarse, chosen, 2 * state.effort.window_sensors, state.task("placing", None))


@attrs.frozen
class TotalVariance(Stage):
    """Start from the design of least total variance.

    Searches see more of a sum than of a maximum, so the A design often beats theirs under E.

    Attributes:
        solve: Runs all the stages of a design.
    """

    name = "design under A"
    solve: Callable[[SolveState], None]

    def wanted(self, state: SolveState) -> bool:
        named = state.settings.rounding is not None
        return not (state.settled or named) and state.route.exact.measure.starts_from_trace

    def run(self, state: SolveState) -> None:
        setup, now = state.setup, time.monotonic()
        task = state.task(self.name, None)
        settings = attrs.evolve(
            setup.settings,
            criterion=AOptimal(),
            relaxer=None,
            bounds=(),
            exact=False if setup.settings.exact is False else None,
            progress=lambda _: task.report(),
        )
        deadline = now + _A_DESIGN_SHARE * (setup.deadline - now)
        under_a = Setup.of(setup.problem, settings, setup.rules, setup.most, deadline)
        own = SolveState(under_a, state.constraints)
        try:
            self.solve(own)
        finally:
            if own.designs:
                state.offer(A_DESIGN, own.best.sites)


@attrs.frozen
class MendSingular(EssentialStage):
    """A design that determines the target, where none found so far does.

    It completes the design with the sites that settle what is undetermined, from several first
    sites; failing that, it tries designs at random. If all are singular, the `last` such stage
    refuses the job.
    """

    name = "mend"
    last: bool = True

    def wanted(self, state: SolveState) -> bool:
        return bool(state.designs) and not math.isfinite(state.value)

    def run(self, state: SolveState) -> None:
        best, by_weight = state.best, np.argsort(-state.weights, kind="stable")
        models = [part.model for part in state.setup.offers.copied.parts]
        toward: _News = partial(_toward_targets, models, state.setup.offers)
        determined = all(model.determined for model in models)
        firsts = [] if determined else [by_weight[:0], *by_weight[:_RESTARTS, None]]
        attempts = [(toward, first) for first in firsts]
        attempts.insert(0, (state.route.exact.undetermined, by_weight[:0]))
        for news, first in attempts:
            placement = Placement(state.constraints).fill(first)
            spanning(news, placement)
            sites = placement.fill(best.sites).fill(by_weight).sites()
            if _is_regular(state, f"{best.method}, repaired", sites):
                return
        rng = state.task("", None).rng
        for _ in range(_RESTARTS):
            sites = Placement(state.constraints).fill(rng.permutation(by_weight)).sites()
            if _is_regular(state, "random", sites):
                return
        if not self.last:
            return
        raise UndeterminedError(
            "Every design found is singular: the sensors are too few, or too alike, to determine "
            f"the target through {max(model.n_flat for model in models)} unknowns that have no "
            "prior. Use more sensors, loosen the rules, or give a prior. The exact mode tries "
            "every design."
        )


def _is_regular(state: SolveState, method: str, sites: Indices) -> bool:
    """Offer a design if it keeps the rules, and say whether it determines the target."""
    feasible = state.constraints.broken(sites) is None
    return feasible and math.isfinite(state.offer(method, sites).value)


def _toward_targets(models: list[Model], offers: Offers, chosen: Indices) -> Array | None:
    sites = offers.readings(chosen)
    news = [news for model in models if (news := _toward_target(model, sites)) is not None]
    if not news:
        return None
    total: Array = np.sum(news, axis=0)
    return total if offers.bundles is None else offers.bundles.summed(total)


def _toward_target(model: Model, sites: Indices) -> Array | None:
    """How much of the target's undetermined part each candidate would settle; None if there is no
    such part. Fewer sensors may do for that than for all unknowns."""
    if not model.n_flat:
        return None
    trend, target = model.flat_rows(slice(None)), model.flat_target()
    free = linalg.split_directions(trend[model.rows_of(sites)], np.abs(trend).max())[2]
    if is_determined(target, free):
        return None
    news = linalg.dot(unit_rows(trend), free)
    news = unit_rows(news * (linalg.row_squares(news) > NEGLIGIBLE**2)[:, None])
    wanted = linalg.stacked_factor(linalg.dot(unit_rows(target), free))
    return model.by_site(linalg.row_squares(linalg.dot(news, wanted)))
