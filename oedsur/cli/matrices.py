"""The problem that --matrix describes."""

from __future__ import annotations

from typing import Any

import numpy as np

from oedsur.api.from_matrix import existing_rows
from oedsur.api.problem import Problem
from oedsur.cli import given, per_file, places
from oedsur.cli.run import Run
from oedsur.model.domains.box import Box
from oedsur.support.errors import InputError
from oedsur.support.no_data import is_code
from oedsur.survey import columns, filenames
from oedsur.survey.sites import labels


def _existing_rows(run: Run, names: list[str] | None, count: int) -> Any:
    """The rows of all files of existing stations, each joined to the matrix's columns."""
    parts = [
        existing_rows(labels.joined(given.matrix(run, path), names, path), count)
        for path in per_file.distinct(run, "existing")
    ]
    return np.vstack(parts) if parts else None


def _as_meant(run: Run, matrix: Any) -> Any:
    """`Problem` refuses a number such as -9999 in a dense matrix, and takes it in a sparse one."""
    from scipy import sparse

    plain = isinstance(matrix, np.ndarray) or columns.is_table(matrix)
    if per_file.no_data(run, run["matrix"]) != "none" or not plain or any(labels.of(matrix)):
        return matrix
    values = np.asarray(matrix)
    coded = values.ndim == 2 and values.size and any(map(is_code, (values.min(), values.max())))
    return sparse.csr_array(values) if coded else matrix


def from_matrix(run: Run) -> Problem:
    if filenames.kind_of(run["matrix"]) in (".jco", ".jcb", ".bin") and not (
        run["prior"] or run["precision"]
    ):
        raise InputError("A PEST Jacobian needs its control file (--pst), or else a --prior.")
    matrix = given.matrix(run, run["matrix"])
    target = given.matrix(run, run["target"]) if run["target"] else None
    if run["forecast"]:
        run.refuse("--forecast", "target")
        wanted = given.names(run, "forecast")
        target = matrix.iloc[labels.positions(wanted, labels.of(matrix)[0], "--forecast", "row")]
        matrix = matrix.drop(index=target.index)
    run.notes.append(
        f"{run['matrix']}: {' × '.join(f'{size:,}' for size in matrix.shape)} numbers."
    )
    sensors, sources = places.of_rows(run, labels.of(matrix)[0]), None
    if path := run["sources"]:
        cells = labels.sites_in_order(places.table(run, path), labels.of(matrix)[1])
        sources = places.points(run, path, cells, sensors or Box((1,)))
    return Problem.from_matrix(
        _as_meant(run, matrix),
        given.prior(run),
        given.noise(run),
        sensors,
        target,
        sources=sources,
        existing=_existing_rows(run, labels.of(matrix)[1], matrix.shape[-1]),
        existing_noise_sd=given.numbers(run, "existing_noise_sd"),
        trend=run["trend"],
    )
