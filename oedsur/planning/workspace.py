"""What is costly to set up for a problem, and serves any number of sensors up to some most."""

from __future__ import annotations

import time
from functools import cached_property

import attrs

from oedsur.bounds.landmarks import from_field
from oedsur.bounds.shift import shifted
from oedsur.bounds.sketch import Sketch, from_covariance, from_rows, is_plain
from oedsur.criteria import Form, Objective
from oedsur.criteria.base import objective_of
from oedsur.model import FieldModel
from oedsur.planning.settings import Settings
from oedsur.problem import Problem
from oedsur.relaxers.base import TIGHT
from oedsur.routes import Route, choose_route
from oedsur.routes.choose import STORED_ROWS

_LEAST_RANK = 200
_MOST_RANK = 1600
_QUICK_FIELD = 1000
_WIDEST = 6000


@attrs.frozen(eq=False, slots=False)
class Workspace:
    """The objective, its route, and the reduced models of the tighter bounds, made on first use."""

    problem: Problem
    settings: Settings
    most: int
    deadline: float

    @cached_property
    def objective(self) -> Objective:
        return objective_of(self.settings.criterion, self.problem.model)

    @property
    def runs_as_named(self) -> bool:
        """Whether a relaxer or rounding is named, and the relaxation can be solved in full."""
        named = self.settings.relaxer is not None or self.settings.rounding is not None
        return named and self.problem.model.n_rows <= STORED_ROWS

    @property
    def relaxation_tolerance(self) -> float:
        """What is named runs as it would alone, unless each step is slow."""
        model, tolerance = self.problem.model, self.settings.tolerance
        quick = model.linear is not None or model.n_rows <= _QUICK_FIELD
        return min(tolerance, TIGHT) if self.runs_as_named and quick else tolerance

    @cached_property
    def route(self) -> Route:
        tolerance = 0.0 if self.settings.exact else self.relaxation_tolerance
        if tolerance == self.settings.tolerance and self.problem.model.n_rows <= STORED_ROWS:
            # A design falls short of the relaxation, so it needs most of the tolerance itself.
            tolerance /= 5
        return choose_route(
            self.objective, self.most, tolerance, lambda: time.monotonic() >= self.deadline
        )

    @property
    def on_demand(self) -> bool:
        """Whether the model is a field whose covariance is not stored."""
        return isinstance(self.route.working.model, FieldModel)

    def rank_matters(self, sensors: int) -> bool:
        """Whether so few sensors see fewer directions than weights can, in a case where a
        rank-aware bound is valid."""
        objective = self.route.working
        model, rows = objective.model, sensors * objective.model.per_site
        information = objective.form is Form.INFORMATION and not model.n_flat
        if not rows or not (information or objective.form is Form.TRACE):
            return False
        if isinstance(model, FieldModel):
            return model.combine is None and (information or rows < model.n_targets)
        width = model.n_rows if model.linear is None else model.linear.width - model.n_flat
        seen = min(model.n_rows, width, width if is_plain(objective) else model.n_targets)
        return rows < seen and 2 * rows <= _MOST_RANK and width <= _WIDEST

    @property
    def _rank(self) -> int:
        rows = self.most * self.problem.model.per_site
        factor = {"quick": 3, "normal": 4, "thorough": 12}[self.settings.effort]
        return min(max(factor * rows, _LEAST_RANK), _MOST_RANK)

    def sketch_cost(self) -> float:
        """Roughly the operations that `sketch` would still take."""
        model = self.route.working.model
        if "sketch" in vars(self):
            return 0.0
        if self.on_demand:
            return 3e7 * model.n_rows
        width = model.n_rows if model.linear is None else model.linear.width
        return 10.0 * model.n_rows * width**2

    @cached_property
    def sketch(self) -> Sketch | None:
        route = self.route
        objective, model = route.working, route.working.model
        rows, linear = self.most * model.per_site, model.linear
        if isinstance(model, FieldModel):
            return from_field(model, self._rank, rows, plain=is_plain(objective))
        if linear is None or (
            not route.approximate and linear.n_rows <= linear.width - linear.flat
        ):
            sketch = from_covariance(objective, self._rank, rows)
            if sketch is not None or linear is None:
                return sketch
        sketch = from_rows(objective, linear, self._rank, rows)
        if route.tail is not None and sketch.tail is not None:
            return attrs.evolve(sketch, tail=sketch.tail + route.tail.energy)
        return sketch

    @cached_property
    def shifted(self) -> Objective | None:
        route = self.route
        too_large = route.approximate or route.working.model.n_rows > STORED_ROWS or self.on_demand
        return None if too_large else shifted(route.working)
