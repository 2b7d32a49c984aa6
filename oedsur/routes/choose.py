"""Pick a route from the shape of the problem."""

from __future__ import annotations

import logging
from collections.abc import Callable

import attrs
import numpy as np

from oedsur import linalg, memory
from oedsur.arrays import Array
from oedsur.criteria import Form, Objective
from oedsur.decompositions.hilbert import evenly_spread
from oedsur.errors import LimitError
from oedsur.model import CovarianceModel, FieldModel, LinearModel
from oedsur.model.by_unknowns import WELL_CONDITIONED
from oedsur.routes.reduction import Reducer
from oedsur.routes.route import Route
from oedsur.rows import DenseRows
from oedsur.rows.foreign import SMALL

log = logging.getLogger(__name__)

#: Up to this many rows, their covariance is stored whole.
STORED_ROWS = 6000
_WORKING_SET = 3000
_REDUCED_FROM = 500
_INTERPOLATED_FROM = 12_000
_STREAMED_WIDTH = 1500
_SEARCHED_TARGETS = 16_000


def choose_route(
    objective: Objective, sensors: int, tolerance: float, stop: Callable[[], bool]
) -> Route:
    """The route for designs of up to this many sensors. With a tolerance of 0 it approximates only
    what is too large otherwise. `stop` cuts a long set-up short."""
    linear = objective.model.linear
    if linear is None:
        route = _for_field(objective)
    else:
        route = _for_rows(objective, linear, Reducer(objective, linear, sensors, tolerance, stop))
    log.info("route: %s, because %s", route.name, route.reason)
    return route


def stored(objective: Objective) -> Objective:
    """The objective on stored covariances, with no more of the target than it needs."""
    model = objective.model
    cross: Array | None = None
    if objective.form is Form.INFORMATION:
        cross = np.zeros((model.n_rows, 0))
    elif objective.form is Form.TRACE and model.n_targets > 2 * model.n_rows and not model.n_flat:
        memory.require(6.0 * model.n_rows**2, model.n_rows, "candidates", power=2)
        cross = linalg.square_root(model.cross_gram())
    return attrs.evolve(objective, model=CovarianceModel.of(model, cross))


def _for_field(objective: Objective) -> Route:
    model = objective.model
    count = model.n_rows
    if count <= STORED_ROWS and memory.fits(10.0 * count**2):
        return Route.direct("stored covariance", f"{count:,} candidates are few", stored(objective))
    searching = objective
    many = isinstance(model, FieldModel) and model.combine is None
    if isinstance(model, FieldModel) and many and objective.form is Form.TRACE:
        sample = evenly_spread(model.targets.points, _SEARCHED_TARGETS)
        searching = attrs.evolve(objective, model=model.sampled(sample))
    reason = f"the covariance of {count:,} candidates is too large to store"
    return Route("covariance on demand", reason, objective, objective, searching)


def _for_rows(objective: Objective, model: LinearModel, reducer: Reducer) -> Route:
    count, width = model.rows.shape
    reducible = objective.form in (Form.TRACE, Form.INFORMATION) and not model.n_flat
    if reducible and count >= _INTERPOLATED_FROM and count * width > SMALL:
        route = reducer.interpolated()
        if route is not None:
            return route
    large = count > STORED_ROWS
    worthwhile = model.rows.local and min(count, width) > _REDUCED_FROM
    worthwhile &= large or reducer.tolerance > 0
    if reducible and worthwhile and (reducer.plain or (large and width > _STREAMED_WIDTH)):
        route = reducer.low_rank(insist=large and width > _STREAMED_WIDTH)
        if route is not None:
            return route
    if not model.rows.local and count > _WORKING_SET:
        return Route.direct("distributed", "the rows are on a Dask cluster", objective)
    if large and count * width > SMALL:
        _check_signal(model)
        return Route.direct("streamed", f"{count:,} rows are too many to copy", objective)
    return _dense(objective, model, reducible)


def _dense(objective: Objective, model: LinearModel, reducible: bool) -> Route:
    count, width = model.rows.shape
    memory.require(4.0 * count * width, count, "candidates")
    model = attrs.evolve(model, rows=DenseRows(model.rows.dense()))
    _check_signal(model)
    if reducible and width > 1.25 * count:
        model = model.restricted(linalg.orthonormal(model.rows.dense().T))
    elif objective.form is Form.TRACE and model.n_targets > 1.25 * width:
        model = attrs.evolve(model, target=linalg.stacked_factor(model.target).T)
    objective = attrs.evolve(objective, model=model)
    if (
        300 < count <= model.width
        and not model.n_flat
        and model.variances().sum() < WELL_CONDITIONED
    ):
        return Route.direct("stored covariance", "unknowns outnumber sensors", stored(objective))
    return Route.direct("dense", f"{count:,} rows of {width:,} are few", objective)


def _check_signal(model: LinearModel) -> None:
    if not model.variances().max() < 1e100:
        raise LimitError(
            "The signal is more than 1e50 times the noise, beyond what floats can hold. Check the "
            "units of the matrix, the prior and noise_sd."
        )
