"""What to run when: relax, round, search, tighten the bound, and prove."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Iterator

import attrs
import numpy as np

from oedsur import registry
from oedsur.arrays import Array, Indices, indicator
from oedsur.bounds.rank_aware import RankAware
from oedsur.certificate import certify
from oedsur.criteria import Objective
from oedsur.decompositions.base import checked_partition
from oedsur.errors import InputError
from oedsur.planning import exact, relaxations, starts
from oedsur.planning.standings import Entry, Standings
from oedsur.planning.workspace import Workspace
from oedsur.problem import Constraints
from oedsur.problem.feasibility import any_design, check_determined, check_relaxed
from oedsur.problem.placement import Placement
from oedsur.relaxers import InteriorPoint
from oedsur.relaxers.base import UNCAPPED
from oedsur.rounding import Rounding, SumUp
from oedsur.routes import Route
from oedsur.routes.route import affordable
from oedsur.search import Anneal, Search, Swap, pool
from oedsur.search.base import improved
from oedsur.search.greedy import spanning
from oedsur.task import Status, Task

_EXACT_NANOSECONDS = 2e9
_COSTLY = 2e9
_CERTIFICATE_OPERATIONS = 1e11
_OPERATIONS_PER_SECOND = 4e10
# The share of the time that is left which any one bound may take.
_TIME_SHARE = 0.6
# The share of the tolerance that a relaxation takes. Among few candidates, the design needs most.
_SHARE_IF_SMALL, _SHARE_IF_LARGE = 0.1, 0.6


class Planner:
    """One solve. Each stage runs only while the gap is above the tolerance and time remains."""

    def __init__(self, workspace: Workspace, constraints: Constraints) -> None:
        check_determined(workspace.problem.model, constraints)
        check_relaxed(constraints)
        self._workspace, self._settings, self._rules = workspace, workspace.settings, constraints
        self._rng = np.random.default_rng(self._settings.seed)
        # What cannot work fails now, and not after the long work.
        if not constraints.all_linear:
            any_design(constraints)
        if decomposition := getattr(self._settings.rounding, "decomposition", None):
            checked_partition(decomposition, workspace.problem.sensors)
        self._weights = constraints.centre()
        self._polished: set[bytes] = set()
        self._status = Status.FINISHED
        self.standings: Standings

    def solve(self, warm: Indices | None = None) -> Status:
        """Fill the standings. `warm` is a design for another number of sensors, to start from."""
        workspace = self._workspace
        with np.errstate(all="ignore"):
            try:
                self._task("preparing", None).report()
                self.standings = Standings(workspace.route, self._rules)
                self._stages(warm)
            except KeyboardInterrupt:
                self._status = Status.INTERRUPTED
                if not hasattr(self, "standings"):
                    if not affordable(workspace.objective, self._rules.most):
                        raise
                    route = Route.direct("direct", "it was interrupted", workspace.objective)
                    self.standings = Standings(route, self._rules)
            return self._conclude()

    @property
    def _route(self) -> Route:
        return self.standings.route

    def _task(self, stage: str, objective: Objective | None) -> Task:
        return Task(
            objective,
            self._rules,
            self._workspace.problem.sensors,
            self._weights,
            self._workspace.deadline,
            self._rng,
            self._settings.tolerance,
            self._settings.work,
            stage=stage,
            progress=self._settings.progress,
        )

    def _in_time(self, operations: float = 0.0) -> bool:
        if time.monotonic() + operations / _OPERATIONS_PER_SECOND < self._workspace.deadline:
            return True
        self._status = Status.TIME_LIMIT
        return False

    def _unsettled(self) -> bool:
        return not self.standings.within(self._settings.tolerance) and self._in_time()

    def _stages(self, warm: Indices | None) -> None:
        rules, settings, workspace = self._rules, self._settings, self._workspace
        if not len(rules.free) or rules.slots in (0, len(rules.free)):
            self._only(any_design(rules))
            return
        self.standings.prove("simple", self._route.exact.floor(self._row_count))
        if self._paper_is_worthwhile():
            self._relax_as_in_the_paper()
            self._round("", [settings.rounding] if settings.rounding else None)
        if settings.as_in_the_paper and self.standings.entries and not settings.exact:
            return
        self._polish(warm=warm, greedy=settings.rounding is None)
        proving = self._will_prove()
        quick_proof = proving and exact.enumeration_cost(self._route.exact, rules) < 1e8
        if not quick_proof and self._unsettled():
            self._tighten()
            if self._unsettled():
                self._polish()
        automatic = settings.polish and settings.search is None
        if not quick_proof and automatic and self._searchable and self._unsettled():
            self._refine(self.standings.best, Swap() if settings.effort == "quick" else Anneal())
        if proving and self._in_time():
            self._prove(workspace)

    def _only(self, sites: Indices) -> None:
        """The rules leave one design, so its value is the bound if it is known exactly."""
        route, bound = self._route, self.standings.offer("the only design", sites).value
        if route.approximate and not affordable(route.exact, len(sites)):
            bound = route.exact_bound(route.working.of_design(sites))
        self.standings.prove("enumeration", bound)
        self._status = Status.OPTIMAL

    @property
    def _row_count(self) -> int:
        return self._rules.most * self._route.exact.model.per_site

    @property
    def _searchable(self) -> bool:
        return self._row_count <= pool.MOST_SENSORS and bool(self.standings.entries)

    def _paper_is_worthwhile(self) -> bool:
        """The paper's relaxation is left out where it is costly and a rank-aware one is better."""
        settings, workspace, working = self._settings, self._workspace, self._route.working
        tighter = workspace.rank_matters(self._rules.most)
        if settings.relaxer is not None or (
            settings.rounding is not None and not workspace.on_demand
        ):
            return True
        cost, model = working.cost(working.size), working.model
        width = model.n_rows if model.linear is None else model.linear.width
        if tighter and (workspace.on_demand or 4 * self._row_count < min(width, model.n_targets)):
            return cost <= _COSTLY
        return workspace.on_demand or self._in_time(cost)

    @contextlib.contextmanager
    def _bounding(
        self, name: str, objective: Objective, *, estimated: bool = False
    ) -> Iterator[Task]:
        """A task for a relaxation. Whatever it has proven counts, even if it is interrupted."""
        task, now = self._task(f"bounding ({name})", objective), time.monotonic()
        enough = -math.inf
        if self.standings.entries and math.isfinite(value := self.standings.best.value):
            enough = value - 0.9 * self._settings.tolerance * self._route.exact.span(value)
        task = attrs.evolve(
            task,
            start=self._rules.centre(),
            deadline=now + _TIME_SHARE * (task.deadline - now),
            tolerance=self._settings.tolerance
            * (_SHARE_IF_SMALL if self._rules.size <= pool.POOL_ROWS else _SHARE_IF_LARGE),
            goal=enough,
        )
        if objective.smoothed(1.0) is not None:
            # Sharpening a criterion with kinks is slow, and useless below what is known already.
            task.record.bound = objective.floor(self._row_count)
        try:
            yield task
        finally:
            self.standings.prove(
                name, self._route.exact_bound(task.record.bound), estimated=estimated
            )
            self._weights = self._weights if task.record.weights is None else task.record.weights
            if task.record.failed or task.expired():
                self._status = Status.FAILED if task.record.failed else Status.TIME_LIMIT

    def _relax_as_in_the_paper(self) -> None:
        settings, tolerance = self._settings, self._workspace.relaxation_tolerance
        with self._bounding("relaxation", self._route.working) as task:
            if self._workspace.runs_as_named:
                tight = attrs.evolve(task, tolerance=self._route.share(tolerance), effort=UNCAPPED)
                relaxations.relax(settings.relaxer or InteriorPoint(), tight)
            else:
                relaxations.relax(settings.relaxer, task)

    def _tighten(self) -> None:
        workspace, working = self._workspace, self._route.working
        if workspace.rank_matters(self._rules.most):
            self._task("preparing a tighter bound", None).report()
            sketch = workspace.sketch if self._in_time(workspace.sketch_cost()) else None
            if sketch is None:
                return
            name = "rank-aware" if sketch.tail is not None else "rank-aware with a target"
            name += " + diagonal shift" * sketch.shifted
            if sketch.tail is not None:
                with self._bounding(name, RankAware.of(working, sketch, self._row_count)) as task:
                    relaxations.relax(
                        None, attrs.evolve(task, tolerance=2 * self._settings.tolerance)
                    )
            else:
                with self._bounding(name, working, estimated=sketch.estimated) as task:
                    relaxations.bound_with_target(sketch, working.model.target_variance(), task)
        elif self._in_time(working.cost(working.size)) and workspace.shifted is not None:
            name = "diagonal shift"
            with self._bounding(name, workspace.shifted) as task:
                relaxations.relax(None, task)
        else:
            return
        leading = self.standings.bound_method == name or len(self.standings.entries) <= 2
        if self._settings.rounding is None and leading:
            self._round(f" of the {name.split(' ')[0]} weights", None)
        elif self._settings.rounding is not None and not self.standings.entries:
            self._round("", [self._settings.rounding])

    def _round(self, suffix: str, named: list[Rounding] | None) -> None:
        task = self._task("rounding", self._route.searching)
        costly = self._route.approximate and self._route.working.cost(self._rules.size) > 3e10
        for index, rounding in enumerate(named or starts.roundings_for(task)):
            if index and (costly or not self._in_time()):
                return
            task.report()
            start = starts.rounded(rounding, task)
            self.standings.offer(start.method + suffix, start.sites)

    def _polish(self, *, warm: Indices | None = None, greedy: bool = False) -> None:
        """Add the greedy design, and run the search from each design that it has not seen."""
        settings, standings = self._settings, self.standings
        if (self._row_count > pool.MOST_SENSORS and settings.search is None) or not self._in_time():
            return
        fresh = [e for e in standings.entries.values() if e.sites.tobytes() not in self._polished]
        task, sites = self._task("searching", self._route.searching), np.arange(self._rules.size)
        if not pool.whole(task):
            held = [e.sites for e in sorted(fresh, key=lambda entry: entry.value)[:2]]
            held = held or [any_design(self._rules)]
            sites = pool.pool_for(task, np.unique(np.concatenate(held)), local=False)
            fresh = [entry for entry in fresh if np.isin(entry.sites, sites).all()]
            task = task.subset(sites)
        if greedy and starts.greedy_is_affordable(task):
            task.report()
            seeds = {"greedy": None} | ({} if warm is None else {"warm start": warm})
            for method, seed in seeds.items():
                local = None if seed is None else np.searchsorted(sites, seed[np.isin(seed, sites)])
                if (found := starts.greedy(task, local)) is not None:
                    fresh.append(standings.offer(method, sites[found]))
        if not settings.polish:
            return
        for rank, entry in enumerate(sorted(fresh, key=lambda entry: entry.value)):
            # A search that is named runs at least once.
            optional = settings.search is None or rank > 0
            if optional and (not self._unsettled() or (rank > 1 and settings.effort == "quick")):
                break
            if entry.sites.tobytes() in self._polished:
                continue
            if settings.search is None:
                share = attrs.evolve(task, effort=task.effort / (1 + 2 * rank))
                self._refine(entry, Swap(), share, sites)
            else:
                self._refine(entry, settings.search)

    def _refine(
        self, entry: Entry, search: Search, task: Task | None = None, sites: Indices | None = None
    ) -> None:
        """Search from one design, maybe on a `task` for only the candidates `sites`."""
        standings, exact_objective = self.standings, self._route.exact
        task = (task or self._task("searching", self._route.searching)).afresh()
        sites = np.arange(self._rules.size) if sites is None else sites
        start = np.searchsorted(sites, entry.sites)
        if math.isfinite(standings.bound) and math.isfinite(entry.value):
            slack = 0.98 * self._settings.tolerance * exact_objective.span(standings.bound)
            # The searching objective may differ a little from the exact one.
            offset = task.objective.of_design(start) - entry.value
            task = attrs.evolve(task, goal=standings.bound + slack + offset)
        name = registry.name_of(search)
        method = entry.method if entry.method.endswith(name) else f"{entry.method} + {name}"
        self._polished.add(entry.sites.tobytes())
        found = None
        try:
            found = improved(search, start, task)
        finally:
            found = task.record.sites if found is None else found
            if found is not None and task.constraints.broken(found) is None:
                self._polished.add(standings.offer(method, sites[found]).sites.tobytes())
        self._in_time()

    def _will_prove(self) -> bool:
        settings = self._settings
        if settings.exact is not None:
            return settings.exact
        chosen = settings.rounding is not None or self._route.approximate
        cost = exact.enumeration_cost(self._route.exact, self._rules)
        return not chosen and cost <= _EXACT_NANOSECONDS * settings.work

    def _prove(self, workspace: Workspace) -> None:
        route, standings = self._route, self.standings
        if route.approximate:
            raise InputError(
                "The exact mode needs a problem that fits in memory unreduced, and this one is "
                "too large. Use effort='thorough', or fewer candidates."
            )
        if not standings.entries:
            standings.offer("any feasible design", any_design(self._rules))
        bounding = [workspace.shifted or route.working]
        sketch = workspace.sketch if workspace.rank_matters(self._rules.most) else None
        if sketch is not None and sketch.tail is not None:
            bounding.append(RankAware.of(route.working, sketch, self._row_count))
        floor = -math.inf if standings.estimated else standings.bound
        task = self._task("proving", route.exact)
        tree = exact.BranchAndBound(task, bounding, standings.best.sites, floor)
        try:
            tree.run()
        finally:
            standings.offer("branch and bound", tree.sites)
            if tree.finished:
                standings.bound = -math.inf
            standings.prove("branch and bound", tree.bound)
        self._status = Status.OPTIMAL if tree.finished else Status.TIME_LIMIT

    def _conclude(self) -> Status:
        """Make sure of a design and a bound, however early the stages ended."""
        standings, route, rules = self.standings, self._route, self._rules
        if not standings.entries:
            task = attrs.evolve(self._task("rounding", route.searching), progress=None, deadline=0)
            start = starts.rounded(self._settings.rounding or SumUp(), task)
            standings.offer(start.method, start.sites)
        if not math.isfinite(standings.best.value):
            self._mend_singular()
        if standings.bound_method in ("none", "simple") and self._status is not Status.OPTIMAL:
            standings.prove("simple", route.exact.floor(self._row_count))
            needed = not math.isfinite(standings.bound)
            if needed or route.working.cost(rules.most) <= _CERTIFICATE_OPERATIONS:
                weights: Array = indicator(standings.best.sites, rules.size)
                bound = certify(route.working.evaluate(weights), rules).bound
                standings.prove("tangent at the design", route.exact_bound(bound))
        standings.bound = min(standings.bound, standings.best.value)
        if self._status is Status.OPTIMAL:
            self._allow_for_rounding()
        if self._status in (Status.FINISHED, Status.TIME_LIMIT) and not self._settings.exact:
            return Status.CONVERGED if standings.within(self._settings.tolerance) else self._status
        return self._status

    def _allow_for_rounding(self) -> None:
        """A proof by comparing values is only as good as those values."""
        best, objective = self.standings.best, self._route.exact
        if not 0 < len(best.sites) <= pool.MOST_SENSORS or self._route.approximate:
            return
        evaluation = objective.subset(best.sites).evaluate(np.ones(len(best.sites)))
        allowance = evaluation.rounding(float(np.abs(evaluation.gradient).sum()))
        if not objective.within(best.value, best.value - allowance, exact.TIE):
            self.standings.bound -= allowance
            if not self.standings.within(max(self._settings.tolerance, exact.TIE)):
                self._status = Status.FINISHED

    def _mend_singular(self) -> None:
        """Every design so far leaves an unknown with no prior undetermined."""
        best = self.standings.best
        task = attrs.evolve(self._task("", self._route.exact), deadline=math.inf, progress=None)
        placement = Placement(self._rules)
        spanning(task.objective, placement)
        sites = placement.fill(best.sites).fill(np.argsort(-self._weights, kind="stable")).sites()
        if self._rules.broken(sites) is None:
            self.standings.offer(f"{best.method}, repaired", sites)
        if not math.isfinite(self.standings.best.value):
            raise InputError(
                "Every design found is singular: it leaves an unknown with no prior undetermined. "
                "Use more sensors, loosen the rules, or give a prior."
            )
