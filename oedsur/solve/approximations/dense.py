"""Rows copied into one array, less what no design can see."""

from __future__ import annotations

import attrs

from oedsur.model.posteriors import LinearModel
from oedsur.model.posteriors.by_unknowns import WELL_CONDITIONED
from oedsur.model.routes import Route
from oedsur.numerics import linalg
from oedsur.numerics.rows import DenseRows
from oedsur.solve.approximations.base import Approximation, Request, check_signal


class Dense(Approximation[LinearModel]):
    """Where unknowns outnumber many readings, it stores their covariance instead."""

    serves = LinearModel

    def applies(self, request: Request[LinearModel]) -> bool:
        return True

    def cost(self, request: Request[LinearModel]) -> float:
        return 4.0 * request.model.n_rows * request.model.width

    def route(self, request: Request[LinearModel]) -> Route:
        count, width = request.model.rows.shape
        model = attrs.evolve(request.model, rows=DenseRows(request.model.rows.dense()))
        check_signal(model)
        if request.reducible and width > 1.25 * count:
            model = model.restricted(linalg.orthonormal(model.rows.dense().T))
        elif request.objective.is_trace and model.n_targets > 1.25 * width:
            model = attrs.evolve(model, target=linalg.stacked_factor(model.target_matrix()).T)
        wide = 300 < count <= model.width and not model.n_flat
        if wide and model.variances().sum() < WELL_CONDITIONED:
            stored = request.objective.on(model).stored()
            return request.direct("stored covariance", "unknowns outnumber sensors", stored)
        return request.direct("dense", f"{count:,} rows of {width:,} are few", model)
