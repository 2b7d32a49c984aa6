"""The rows' dominant directions, found from random products."""

from __future__ import annotations

import attrs

from oedsur.model.posteriors import LinearModel
from oedsur.model.routes import Route
from oedsur.numerics.rows import DenseRows
from oedsur.solve.approximations.base import Approximation, Request
from oedsur.solve.approximations.reduction import reduced_route
from oedsur.support import memory

_MOST_ENTRIES = 9e7


class LowRank(Approximation[LinearModel]):
    serves = LinearModel

    def applies(self, request: Request[LinearModel]) -> bool:
        model = request.model
        worthwhile = model.local and min(model.rows.shape) > request.effort.reduced_from
        wanted = request.objective.spectral is not None and (request.large or request.tolerance > 0)
        return request.reducible and worthwhile and (wanted or _unavoidable(request))

    def cost(self, request: Request[LinearModel]) -> float:
        return 3.0 * sum(request.model.rows.shape) * _most_rank(request)

    def route(self, request: Request[LinearModel]) -> Route | None:
        model = request.model
        entries = model.n_rows * model.width
        if not model.rows.by_fft and entries <= _MOST_ENTRIES / 2 and memory.fits(3.0 * entries):
            model = attrs.evolve(model, rows=DenseRows(model.rows.dense()))
        name = "low rank by FFT" if model.rows.by_fft else "low rank"
        route = reduced_route(name, request, model, _most_rank(request))
        close = route.searching is not route.exact
        return route if close or _unavoidable(request) or request.stop() else None


def _unavoidable(request: Request[LinearModel]) -> bool:
    """Whether the rows are too many to store and too wide to stream."""
    model, effort = request.model, request.effort
    stored = model.n_rows * model.width <= effort.copied_entries
    return request.large and not stored and model.width > effort.streamed_unknowns


def _most_rank(request: Request[LinearModel]) -> int:
    shape = request.model.rows.shape
    fitting = max(int(min(_MOST_ENTRIES / max(shape), 0.6 * min(shape))), 32)
    return min(request.effort.most_rank, fitting)
