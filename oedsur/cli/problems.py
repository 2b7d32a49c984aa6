"""Build the problem that the options describe."""

from __future__ import annotations

import re
from typing import Any

from oedsur.api.problem import Problem
from oedsur.cli import given, kinds, pest, places, rasters, samples, scenarios, thresholds
from oedsur.cli.cluster import connect
from oedsur.cli.config import scenarios_in_use
from oedsur.cli.matrices import from_matrix
from oedsur.cli.run import Run
from oedsur.model.domains.base import Domain
from oedsur.model.domains.box import Box
from oedsur.support.errors import InputError
from oedsur.support.scalars import parse_length
from oedsur.survey import columns, filenames
from oedsur.survey.geography import coordinates, plausible
from oedsur.survey.geography.rasters import is_raster
from oedsur.survey.geography.region import Region

_MATRIX_FILES = (".npy", ".npz", ".mat", ".zarr", ".mtx")


def build(run: Run) -> Problem:
    """A problem of samples, a matrix, a kernel or a field, by which of their options is given."""
    kinds.stand_in_noise(run)
    if not run["pst"]:
        run.refuse("a run without --pst", "potential")
    if run["samples"]:
        return samples.build(run)
    run.refuse("a run without --samples", "shrinkage")
    if run["matrix"] or run["kernel"]:
        run.refuse("--matrix or --kernel, only with a field", "covariate", "target_weight")
    if run["matrix"]:
        run.refuse("--matrix", "kernel", "pad", "cell")
        return pest.from_jacobian(run) if run["pst"] else from_matrix(run)
    run.refuse("a run without --matrix or --samples", "pst", "forecast")
    return _on_a_map(run)


def _on_a_map(run: Run) -> Problem:
    if (cells := places.candidates(run)) is None:
        raise InputError("Give the candidates: a file, --region with --cell, --grid, or --matrix.")
    sensors = places.usable(run, cells)
    _check_units(run, sensors)
    shared = {
        "existing": places.stations(run, sensors),
        "existing_noise_sd": given.numbers(run, "existing_noise_sd"),
        "trend": run["trend"],
    }
    if run["kernel"]:
        sources, target = _sources(run, sensors)
        target = _target(run, sensors) if run["target"] else target
        return Problem.from_kernel(
            run["kernel"],
            sensors,
            sources,
            given.prior(run),
            given.noise(run),
            target=target,
            **shared,
        )
    run.refuse("a run without --kernel", "sources", "pad")
    if not (run["prior"] or run["precision"]) or run["noise_sd"] is None:
        raise InputError(
            "A field needs --prior and --noise-sd, such as --prior exponential:sd=1,length=500 "
            "--noise-sd 0.2. `oedsur fit` finds them from existing readings."
        )
    return Problem.from_field(
        given.prior(run),
        sensors,
        given.noise(run),
        target=_target(run, sensors) if run["target"] or sensors is cells else cells,
        covariates=rasters.terms(run),
        target_weights=given.numbers(run, "target_weight"),
        **shared,
    )


def to_plan_for(run: Run) -> Problem:
    """The same for any scenarios, and weighted for any --threshold."""
    connect(run, spread=bool(scenarios_in_use()))
    return scenarios.combined(run, _weighted)


def _weighted(run: Run) -> Problem:
    thresholds.check_options(run)
    if run["threshold"] is None:
        return build(run)
    run.refuse("--threshold, which plans for a field", "matrix", "kernel")
    return thresholds.weighted(run, build(run))


def _check_units(run: Run, sensors: Domain) -> None:
    """Only the command line shows that a length was typed with a unit, and no system was given."""
    layout = coordinates.layout_of(sensors)
    if run["crs"] or layout.metres or layout.plain:
        return
    plausible.check_not_degrees(sensors)
    spacings = [run[name] or "" for name in ("prior", "min_spacing", "existing_spacing", "cell")]
    texts = " ".join([*spacings, *(run["kernel"] or ())])
    for text in re.findall(r"[\d.]+\s*(?:km|mi|m)\b", texts):
        plausible.check_metres(parse_length(text) or 0, text, sensors)


def _target(run: Run, sensors: Domain) -> Any:
    path = run["target"]
    if not path:
        return None
    if filenames.kind_of(path) in _MATRIX_FILES[1:]:
        return given.matrix(run, path)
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
        run.refuse("--sources", "pad")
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
