"""A smooth kernel on a grid, interpolated and then reduced. Its error is estimated."""

from __future__ import annotations

import math

import attrs
import numpy as np

from oedsur.model.posteriors import LinearModel
from oedsur.model.routes import Route
from oedsur.solve.approximations.base import Approximation, Request
from oedsur.solve.approximations.reduction import reduced_route

# The multiple of the tolerance that an interpolated entry's error may take.
_SHARE = 0.025
_FINEST_ACCURACY = 1e-11
_ROUGH_ACCURACIES = (1e-4, 1e-3)


class Interpolation(Approximation[LinearModel]):
    serves = LinearModel

    def applies(self, request: Request[LinearModel]) -> bool:
        (count, width), effort = request.model.rows.shape, request.effort
        large = count >= effort.interpolated_from and count * width > effort.copied_entries
        return request.reducible and large

    def route(self, request: Request[LinearModel]) -> Route | None:
        objective, model = request.objective, request.model
        accuracy = max(request.tolerance * _SHARE, _FINEST_ACCURACY)
        route = _with_accuracy(request, accuracy)
        if route is None:
            # Products by FFT are exact and fast, and so better than a rough interpolation.
            rougher = [a for a in _ROUGH_ACCURACIES if a > accuracy and not model.rows.by_fft]
            return next(filter(None, (_with_accuracy(request, a) for a in rougher)), None)
        if accuracy == _FINEST_ACCURACY or objective.spectral is None or request.stop():
            return route
        # Precise sensors gain far less than their rows' energy, which the error is relative to.
        even = np.full(model.size, request.sensors / model.size)
        gain = objective.baseline - route.working.evaluate(even).raw_value
        excess = 4 * route.error / math.sqrt(max(gain, 1e-300)) / max(request.tolerance, 1e-9)
        if excess < 1:
            return route
        return _with_accuracy(request, max(accuracy / excess / 3, _FINEST_ACCURACY)) or route


def _with_accuracy(request: Request[LinearModel], accuracy: float) -> Route | None:
    whole, variance = request.model, request.model.isotropic
    found = whole.rows.interpolated(accuracy, rotate=variance is not None)
    if found is None:
        return None
    model = attrs.evolve(whole, rows=found.rows)
    if variance is not None:
        unseen = model.unseen + variance * (whole.width - model.width)
        model = attrs.evolve(model, target=model.target[: model.width], unseen=unseen)
    route = reduced_route("interpolation", request, model, request.effort.most_rank, found)
    return attrs.evolve(route, estimated=True)
