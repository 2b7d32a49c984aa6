"""Build the problem that the options describe."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from oedsur import filenames
from oedsur.cli import per_file, places, rasters, thresholds
from oedsur.cli.run import Run
from oedsur.domains import Box, Domain, Region, columns, plausible
from oedsur.domains.rasters import is_raster
from oedsur.errors import InputError
from oedsur.io.matrices import read_matrix
from oedsur.io.pest.model import COVARIANCES, PestModel
from oedsur.problem import Problem, labels
from oedsur.problem.matrix_problem import existing_rows
from oedsur.scalars import parse_length

_CONNECT_SECONDS = 10
_MATRIX_FILES = (".npy", ".npz", ".mat", ".zarr")


def build(run: Run) -> Problem:
    """A matrix, kernel or field problem, by which of their options is given."""
    if run["matrix"] or run["kernel"]:
        _refuse(run, "--matrix or --kernel, only with a field", "covariate", "target_weight")
    if run["matrix"]:
        _refuse(run, "--matrix", "kernel", "pad", "cell")
        return _from_pest(run) if run["pst"] else _from_matrix(run)
    _refuse(run, "a run without --matrix", "pst", "forecast")
    if run["kernel"]:
        _refuse(run, "--kernel", "scheduler")
    elif run["scheduler"]:
        _connect(run)
    if (cells := places.candidates(run)) is None:
        raise InputError("Give the candidates: a file, --region with --cell, --grid, or --matrix.")
    sensors = places.usable(run, cells)
    _check_units(run, sensors)
    shared = {
        "existing": places.stations(run, sensors),
        "existing_noise_sd": numbers(run, "existing_noise_sd"),
        "trend": run["trend"],
    }
    if run["kernel"]:
        sources, target = _sources(run, sensors)
        target = _target(run, sensors) if run["target"] else target
        return Problem.from_kernel(
            run["kernel"], sensors, sources, _prior(run), _noise(run), target=target, **shared
        )
    _refuse(run, "a run without --kernel", "sources", "pad")
    if not run["prior"] or run["noise_sd"] is None:
        raise InputError(
            "A field needs --prior and --noise-sd, such as --prior exponential:sd=1,length=500 "
            "--noise-sd 0.2. `oedsur fit` finds them from existing readings."
        )
    return Problem.from_field(
        _prior(run),
        sensors,
        _noise(run),
        target=_target(run, sensors) if run["target"] or sensors is cells else cells,
        covariates=rasters.terms(run),
        target_weights=numbers(run, "target_weight"),
        **shared,
    )


def to_plan_for(run: Run) -> Problem:
    """The same, weighted for any --threshold."""
    thresholds.check_options(run)
    if run["threshold"] is None:
        return build(run)
    _refuse(run, "--threshold, which plans for a field", "matrix", "kernel")
    return thresholds.weighted(run, build(run))


def _refuse(run: Run, case: str, *names: str) -> None:
    for name in names:
        if run[name]:
            raise InputError(f"--{name.replace('_', '-')} does not go with {case}. Leave it out.")


def _matrix(run: Run, given: str) -> Any:
    return read_matrix(run.reads(given))


def numbers(run: Run, name: str) -> Any:
    """An option that is a number, a raster, a file of numbers, or else the name of a column."""
    given = run[name]
    if given is None:
        return None
    try:
        return float(given)
    except ValueError:
        if is_raster(given) or not filenames.is_file(given):
            return rasters.or_text(run, given)
    found = _matrix(run, given)
    return (
        found.iloc[:, 0] if columns.is_table(found) and found.shape[1] == 1 else np.squeeze(found)
    )


def _noise(run: Run) -> Any:
    if run["noise_sd"] is None:
        run.notes.append("No --noise-sd is given, so it is 1.")
        return 1.0
    return numbers(run, "noise_sd")


def _prior(run: Run) -> Any:
    given = run["prior"]
    if given is None:
        run.notes.append("No --prior is given, so it is white:sd=1.")
        return "white"
    is_file = filenames.is_file(given) or re.search(
        r"\.(np[yz]|mat|csv|tsv|txt|xlsx|unc|cov|jcb)(:\w+)?$", given
    )
    return _matrix(run, given) if is_file else given


def _check_units(run: Run, sensors: Domain) -> None:
    """Only the command line shows that a length was typed with a unit, and no system was given."""
    if run["crs"]:
        return
    spacings = [run[name] or "" for name in ("prior", "min_spacing", "existing_spacing", "cell")]
    texts = " ".join([*spacings, *(run["kernel"] or ())])
    lengths = re.findall(r"[\d.]+\s*(?:km|mi|m)\b", texts)
    if sensors.crs is None and "length=" in texts and plausible.looks_like_degrees(sensors.points):
        lengths += re.findall(r"(?<=length=)[\d.]+", texts)
    for text in lengths:
        plausible.check_metres(parse_length(text) or 0, text, sensors)


def _target(run: Run, sensors: Domain) -> Any:
    path = run["target"]
    if not path:
        return None
    if filenames.kind_of(path) in _MATRIX_FILES[1:]:
        return _matrix(run, path)
    found: Domain
    if is_raster(path):
        found = places.raster(run, path, sensors, coarse=not run["kernel"])
    elif not places.holds_polygons(run.reads(path)):
        found = places.points(run, path, places.table(run, path), sensors)
    else:
        area = places.polygon(run, path)
        if run["kernel"] or not run["cell"] or (area.crs is None) != (sensors.crs is None):
            return area
        found = Region(area, run["cell"])
    return rasters.with_data(run, found, sensors, [run["target_weight"]])


def _sources(run: Run, sensors: Domain) -> tuple[Domain, Domain | None]:
    """The sources, and the part of them that is the target by default."""
    if run["sources"]:
        _refuse(run, "--sources", "pad")
        if is_raster(run["sources"]):
            return places.raster(run, run["sources"], sensors), None
        cells = places.table(run, run["sources"])
        sites = places.points(run, run["sources"], cells, sensors)
        volume = [name for name in cells.columns if str(name).lower() in ("volume", "area")]
        run.notes.append(
            f"Each source's volume is {'in its column ' + volume[0] if volume else 1}."
        )
        return sites.with_volumes(columns.numbers_in(cells, volume[0]) if volume else 1.0), None
    cell = run["cell"] or (run["pad"] and sensors.lattice and float(sensors.lattice.step.max()))
    if not cell:
        if sensors.lattice is None:
            raise InputError("A kernel needs sources: a layer of --cell LENGTH, or --sources FILE.")
        return sensors, None
    layer = Box.around(sensors, cell, pad=run["pad"] or 0)
    run.notes.append(f"Sources: a layer of {' × '.join(map(str, layer.shape))} cells.")
    return layer, Box.around(sensors, cell) if run["pad"] else None


def _from_pest(run: Run) -> Problem:
    others = ("candidates", "noise_sd", "target", "existing", "trend", "sources", "scheduler")
    _refuse(run, "--pst, which gives the candidates and their noise", *others)
    wanted = [name for given in run["forecast"] for name in given.split(",")]
    model, prior = PestModel(run.reads(run["pst"])), run["prior"]
    if prior is not None and filenames.kind_of(prior) not in COVARIANCES:
        prior = _prior(run)
    problem = model.problem(run.reads(run["matrix"]), wanted, prior)
    run.inputs.extend(map(str, model.files[1:]))
    targets = problem.target_names or []
    learnt = ", ".join(targets) if len(targets) <= 8 else f"{len(targets)} quantities"
    run.notes.append(f"{run['pst']}: {problem.size} weighted observations; the target is {learnt}.")
    return problem


def _connect(run: Run) -> None:
    if run["matrix"] and filenames.kind_of(run["matrix"]) != ".zarr":
        raise InputError("--scheduler needs a field, or a .zarr matrix that every worker can read.")
    try:
        from distributed import Client

        run.stack.enter_context(Client(run["scheduler"], timeout=_CONNECT_SECONDS))
    except (ImportError, OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {run['scheduler']} ({error}). Check the address, and "
            "that dask[distributed] is installed."
        ) from None


def _existing_rows(run: Run, names: list[str] | None, count: int) -> Any:
    """The rows of all files of existing stations, each joined to the matrix's columns."""
    parts = [
        existing_rows(labels.joined(_matrix(run, path), names, path), count)
        for path in per_file.distinct(run, "existing")
    ]
    return np.vstack(parts) if parts else None


def _from_matrix(run: Run) -> Problem:
    if filenames.kind_of(run["matrix"]) in (".jco", ".jcb") and not run["prior"]:
        raise InputError("A PEST Jacobian needs its control file (--pst), or else a --prior.")
    matrix = _matrix(run, run["matrix"])
    if run["scheduler"]:
        _connect(run)
    target = _matrix(run, run["target"]) if run["target"] else None
    if run["forecast"]:
        _refuse(run, "--forecast", "target")
        wanted = [name for given in run["forecast"] for name in given.split(",")]
        target = matrix.iloc[labels.positions(wanted, labels.of(matrix)[0], "--forecast", "row")]
        matrix = matrix.drop(index=target.index)
    run.notes.append(
        f"{run['matrix']}: {' × '.join(f'{size:,}' for size in matrix.shape)} numbers."
    )
    sensors: Domain | None
    sources = None
    if (path := run["candidates"]) and not is_raster(path):
        cells = labels.sites_in_order(places.table(run, path, main=True), labels.of(matrix)[0])
        sensors = places.points(run, path, cells, None, (run["noise_sd"], run["cost"]))
    else:
        sensors = (whole := places.candidates(run)) and places.usable(run, whole)
    if path := run["sources"]:
        cells = labels.sites_in_order(places.table(run, path), labels.of(matrix)[1])
        sources = places.points(run, path, cells, sensors or Box((1,)))
    return Problem.from_matrix(
        matrix,
        _prior(run),
        _noise(run),
        sensors,
        target,
        sources=sources,
        existing=_existing_rows(run, labels.of(matrix)[1], matrix.shape[-1]),
        existing_noise_sd=numbers(run, "existing_noise_sd"),
        trend=run["trend"],
    )
