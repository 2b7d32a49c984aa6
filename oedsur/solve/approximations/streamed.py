"""Rows that stay where they are, and are read block by block."""

from __future__ import annotations

from oedsur.model.posteriors import LinearModel
from oedsur.model.routes import Route
from oedsur.solve.approximations.base import Approximation, Request, check_signal


class Distributed(Approximation[LinearModel]):
    serves = LinearModel

    def applies(self, request: Request[LinearModel]) -> bool:
        return not request.model.local and request.model.n_rows > request.effort.working_set

    def route(self, request: Request[LinearModel]) -> Route:
        return request.direct("distributed", "the rows are on a Dask cluster")


class Streamed(Approximation[LinearModel]):
    serves = LinearModel

    def applies(self, request: Request[LinearModel]) -> bool:
        model = request.model
        return request.large and model.n_rows * model.width > request.effort.copied_entries

    def route(self, request: Request[LinearModel]) -> Route:
        check_signal(request.model)
        return request.direct("streamed", f"{request.model.n_rows:,} rows are too many to copy")
