"""Replace many unknowns by few, and account for all that this leaves out.

Where the gain is spectral, each row's dropped energy becomes a linear gain of the working
objective, which keeps it a lower bound by Fischer's inequality. Any other error E in the rows
moves the square root of the gain by at most a multiple of |E|.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.criteria.spectral import Saturating
from oedsur.model.posteriors import LinearModel
from oedsur.model.routes import ReducedBasis, Route, Tail
from oedsur.numerics.rows import DenseRows
from oedsur.numerics.rows.base import Interpolant
from oedsur.numerics.rows.low_rank import dominant_subspace
from oedsur.solve.approximations.base import Request
from oedsur.support.arrays import EPS, Array, sum_of_largest

# The multiple of the tolerance that the dropped directions may take. The linear gain makes up for
# most of a tail: the bound loses only its overlap with the rest.
_TAIL_SHARE = 0.42
_LEAST_OVERLAP = 0.04
_TRUNCATED_TAIL = 0.01


def reduced_route(
    name: str,
    request: Request[LinearModel],
    model: LinearModel,
    most_rank: int,
    interpolant: Interpolant | None = None,
) -> Route:
    """The route on the dominant directions of `model`, which is the request's in another form."""
    objective, sensors, whole = request.objective, request.sensors, request.model
    alike = model.rows if interpolant is None else model.rows.condensed()
    subspace = dominant_subspace(
        alike,
        lambda energies: _droppable(request, energies) * model.size / max(sensors, 1),
        min(most_rank, *alike.shape),
        request.stop,
    )
    image = DenseRows(subspace.image) if alike is model.rows else None
    reduced = model.restricted(subspace.basis, image)
    slack = 32 * EPS * float(model.variances().max())
    dropped = (model.variances() - reduced.variances()).clip(0) + slack
    worst = sum_of_largest(model.by_site(dropped), sensors)
    error, tail = 0.0, None
    if interpolant is not None:
        error = math.sqrt(sum_of_largest(interpolant.error, objective.readings(sensors)))
    if (spectral := objective.spectral) is None:
        working = objective.on(reduced)
        error = math.sqrt(2 * whole.target_norm()) * (error + math.sqrt(worst))
    else:
        working = objective.on(reduced, spectral.scale * model.by_site(dropped))
        rough = _truncated(working, reduced, spectral.scale, subspace.energies)
        working, error = attrs.evolve(working, truncated=rough), math.sqrt(spectral.scale) * error
        tail = Tail(model.rows, subspace.basis, reduced, dropped, slack, spectral)
    close = worst <= 10 * _droppable(request, subspace.energies)
    return Route(
        name,
        f"rank {reduced.width} {'meets' if close else 'is the most that fits, short of'} the "
        f"tolerance for {whole.n_rows:,} rows of {whole.width:,}",
        objective,
        working,
        working if close else objective,
        request.effort,
        approximate=True,
        tail=tail,
        error=error,
        directions=ReducedBasis(
            reduced, whole, subspace.basis, interpolant.axes if interpolant else ()
        ),
    )


def _droppable(request: Request[LinearModel], energies: Array) -> float:
    """The energy that a design may lose."""
    spectral, readings = request.objective.spectral, request.objective.readings(request.sensors)
    signals = energies.clip(0) * request.sensors / request.model.size
    # A low estimate: the gain of even weights, in no more directions than the sensors can see.
    gain = float((spectral or Saturating()).gains(signals[:readings]).sum())
    if spectral is None:
        return gain * (max(request.tolerance, 1e-3) / 8) ** 2
    # The overlap is about the share of the sensors that the resolved directions use up.
    overlap = float((signals / (1 + signals)).sum()) / max(readings, 1)
    return gain * request.tolerance * _TAIL_SHARE / min(max(overlap, _LEAST_OVERLAP), 1.0)


def _truncated(
    working: ModelObjective, model: LinearModel, scale: float, energies: Array
) -> ModelObjective | None:
    """The working objective on only its strongest directions, if those are few and sensors weak."""
    rank = int((np.cumsum(energies[::-1])[::-1] > _TRUNCATED_TAIL * energies.sum()).sum())
    if not 0 < rank <= 0.6 * model.width or model.variances().max() > 1:
        return None
    rough = model.restricted(np.eye(model.width, rank))
    dropped = model.by_site((model.variances() - rough.variances()).clip(0))
    return working.on(rough, working.linear_gains + scale * dropped)
