"""A bound on a map that sees the stations, the edges and the rules, from a coarse copy of it."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.bounds.patches import Patches
from oedsur.bounds.with_target import RankAwareWithTarget
from oedsur.planning.stages.base import Stage
from oedsur.planning.stages.map_bounds import first_bound_will_do, is_loose
from oedsur.planning.state import Proof, SolveState
from oedsur.routes import BoundKind
from oedsur.search.maps.local import Cutter, Local

#: The copy has so many candidates for each sensor, where they fit.
_CANDIDATES_EACH = 3.5
#: For what the candidates and targets that it lacks could add to the gap.
_SAFETY = 1.25


class EstimatedGap(Stage):
    """The patch bound runs on coarse targets and a pool that holds the best design. How far that
    lies above it there is taken for the whole map. Of a large map, the copy is the window with the
    most new sensors, and each of the others is taken to miss as much as those do."""

    name = "bound: patches on a coarse copy"

    def wanted(self, state: SolveState) -> bool:
        return is_loose(state)

    def work(self, state: SolveState) -> float:
        return 0.0 if first_bound_will_do(state) else self._cost(state)

    def in_time(self, state: SolveState) -> bool:
        return state.has_time_for(self._cost(state))

    def _cost(self, state: SolveState) -> float:
        return 25.0 * _pool_size(state) ** 3

    def run(self, state: SolveState) -> None:
        task, design = state.task("bounding (patches on a coarse copy)", None), state.best.sites
        task.report()
        local = _copy(state, task.rng)
        if not (loose := int((~local.rules.included[local.held]).sum())):
            return
        objective = local.objective()
        objective = objective.on(objective.stored())
        task = attrs.evolve(task, objective=objective, constraints=local.rules, domain=None)
        bound = Patches().prove(task) or RankAwareWithTarget().prove(task)
        if bound is not None:
            missed = max(objective.of_design(local.held) - bound, 0.0) / loose
            missed *= _SAFETY * int((~state.constraints.included[design]).sum())
            state.prove(
                Proof("patches on a coarse copy", state.value - missed, BoundKind.ESTIMATED)
            )


def _pool_size(state: SolveState) -> int:
    most = state.effort.copied_candidates
    return int(np.clip(_CANDIDATES_EACH * state.coarse.expected, 0.5 * most, most))


def _copy(state: SolveState, rng: np.random.Generator) -> Local:
    coarse, design, size = state.coarse, state.best.sites, _pool_size(state)
    # The patch bound's work also grows with the cube of the new sensors.
    sensors = min(size / _CANDIDATES_EACH, size / 12 * coarse.expected / coarse.new)
    whole = coarse.expected <= 1.1 * sensors
    windows = coarse.windows(2 * coarse.expected if whole else int(sensors))
    count = size if whole else int(size * coarse.expected / sensors)
    cutter = Cutter(coarse, windows, coarse.pool(rng, count))
    loose = design[~coarse.rules.included[design]]
    number = int(np.argmax([len(inside) for inside in cutter.by_window(loose)]))
    return next(cutter.problems([number], design, max(int(3 * sensors), 1000)))
