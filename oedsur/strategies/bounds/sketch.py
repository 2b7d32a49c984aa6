"""What the rank-aware bounds share: they work on a sketch, a few directions of the model."""

from __future__ import annotations

from abc import abstractmethod

import attrs
import numpy as np

from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.posteriors import FieldModel, LinearModel, Model
from oedsur.model.routes import Route
from oedsur.numerics import linalg
from oedsur.numerics.rows import DenseRows
from oedsur.strategies.bounds import landmarks
from oedsur.strategies.bounds.base import ConvexBound
from oedsur.strategies.bounds.shift import Shape, Shift, find_shift
from oedsur.support.arrays import Array, sum_of_largest

_WIDEST = 6000


@attrs.frozen(eq=False)
class Whole:
    """A model in the view by unknowns, maybe after a diagonal `shift`."""

    model: LinearModel
    shift: Shift | None = None

    @property
    def suffix(self) -> str:
        """What the shift adds to a bound's name."""
        return " + diagonal shift" if self.shift and self.shift.worthwhile else ""


class SketchedBound(ConvexBound):
    """A bound that uses the rank of a design. It is valid for the objectives that it `serves`."""

    @abstractmethod
    def serves(self, objective: ModelObjective) -> bool: ...

    def _served(self, route: Route, sensors: int) -> ModelObjective | None:
        objective = route.working
        if isinstance(objective, ModelObjective) and self.serves(objective):
            return objective if sees_few_directions(route, sensors) else None
        return None

    def promising(self, route: Route, sensors: int) -> bool:
        return self._served(route, sensors) is not None

    def far_ahead(self, route: Route, sensors: int) -> bool:
        if (objective := self._served(route, sensors)) is None:
            return False
        model = objective.model
        width = model.width if isinstance(model, LinearModel) else model.n_rows
        few = 4 * objective.readings(sensors) < min(width, model.n_targets)
        return few or isinstance(model, FieldModel)

    def check_room(self, route: Route, sensors: int) -> None:
        if (objective := self._served(route, sensors)) is None:
            return
        # A smaller field's covariance is stored, and needs no landmarks.
        model = objective.model
        if isinstance(model, FieldModel) and model.n_rows > route.effort.stored_readings:
            landmarks.check_room(model, sketch_rank(route, sensors), route.effort)

    def cost(self, route: Route, sensors: int) -> float:
        assert isinstance(route.working, ModelObjective)
        model = route.working.model
        return model.n_rows * (3e7 if isinstance(model, FieldModel) else 10.0 * model.most_rank**2)


def sees_few_directions(route: Route, sensors: int) -> bool:
    """Whether so few sensors see fewer directions than weights can, in a case where a rank-aware
    bound is valid and affordable."""
    objective = route.working
    if not (sensors and isinstance(objective, ModelObjective)):
        return False
    model, spectral = objective.model, objective.spectral is not None
    # Where the gain is spectral, a site's weaker readings can be bounded apart from its strongest.
    readings = sensors if spectral else sum_of_largest(model.ranks(), sensors)
    if not (spectral or (objective.is_trace and readings < model.n_targets)):
        return False
    if isinstance(model, FieldModel):
        return model.combine is None
    return readings < model.most_rank <= _WIDEST and 2 * readings <= route.effort.most_directions


def sketch_rank(route: Route, sensors: int) -> int:
    """How many directions a sketch keeps."""
    effort = route.effort
    wanted = effort.directions_per_reading * route.working.readings(sensors)
    return min(max(wanted, effort.fewest_directions), effort.most_directions)


def by_unknowns(model: Model, route: Route, *, with_target: bool, shape: Shape) -> Whole | None:
    """The model as rows: a factor of its shifted covariance where that has full rank, else its
    own."""
    used = np.flatnonzero(model.variances()) if model.per_site > 1 else np.arange(model.n_rows)
    independent = 0 < len(used) <= model.most_rank and not route.approximate
    if independent and (shift := find_shift(model.covariance(used, used), shape)):
        target: Array = np.ones(len(used))
        if with_target:
            target = linalg.solve_rows(shift.lower, model.cross(used).T)
        rows, amounts = np.zeros((model.n_rows, len(used))), np.zeros(model.n_rows)
        rows[used] = shift.lower / np.sqrt(1 + shift.amounts[:, None])
        amounts[used] = shift.amounts
        factored = LinearModel(DenseRows(rows), target, model.per_site)
        return Whole(factored, attrs.evolve(shift, amounts=amounts))
    if not isinstance(model, LinearModel):
        return None
    if not model.n_flat:
        return Whole(model)
    # Unknowns with no prior are taken as known, which can only lower the variance.
    proper = model.rows.projected(np.eye(model.width, model.width - model.n_flat))
    return Whole(LinearModel(proper, model.target[:, : -model.n_flat], model.per_site))
