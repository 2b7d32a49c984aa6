"""The paper's bound: let the weights be fractions."""

from __future__ import annotations

import attrs

from oedsur.model.routes import Route
from oedsur.strategies.bounds.base import ConvexBound, Explicit, Minorant
from oedsur.strategies.relaxers import Relaxer
from oedsur.strategies.relaxers.run import minimise
from oedsur.strategies.task import Task


@attrs.frozen(eq=False)
class PlainRelaxation(ConvexBound):
    """The objective itself, minimised by `relaxer` or else by the automatic one. With a
    `tolerance` it is solved to that, whatever the work."""

    name = "relaxation"
    relaxer: Relaxer | None = None
    tolerance: float | None = None

    def minorant(self, route: Route, sensors: int) -> Minorant:
        tolerance = None if self.tolerance is None else route.share(self.tolerance)
        return _Plain(self.name, route.working, self.relaxer, tolerance)


@attrs.frozen(eq=False)
class _Plain(Explicit):
    relaxer: Relaxer | None
    tolerance: float | None

    def minimise(self, task: Task) -> None:
        if self.tolerance is not None:
            task = attrs.evolve(task, tolerance=self.tolerance, work=task.work.uncapped())
        minimise(task, self.relaxer)
