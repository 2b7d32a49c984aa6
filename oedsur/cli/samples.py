"""The problem that --samples describes."""

from __future__ import annotations

from typing import Any

from oedsur.api.problem import Problem
from oedsur.cli import given, per_file, pest, places, rasters
from oedsur.cli.run import Run
from oedsur.model.formulations.samples import SampleFormulation
from oedsur.support.errors import InputError
from oedsur.survey.files.matrices import read_samples
from oedsur.survey.geography.rasters import is_raster

_OF_A_MODEL = ("matrix", "kernel", "prior", "precision", "trend", "covariate", "sources", "pad")
_OF_A_FIELD = ("existing", "existing_noise_sd", "target", "target_weight", "threshold")


def build(run: Run) -> Problem:
    """From a table or an array with one row a realisation, or a raster with one band each."""
    run.refuse("--samples, which give the prior and the target", *_OF_A_MODEL, *_OF_A_FIELD)
    if run["pst"]:
        return pest.from_ensemble(run)
    if run["noise_sd"] is None:
        raise InputError("--samples needs --noise-sd, the error of a new reading.")
    path, wanted = run["samples"], given.names(run, "forecast")
    if is_raster(path):
        run.refuse("a raster of samples", "forecast")
        samples: Any = rasters.bands(run, path)
        sites = places.of_rows(run, None) if run["candidates"] else places.raster(run, path)
        sensors = sites and rasters.with_all_bands(run, samples, sites)
    else:
        samples, sensors = read_samples(run.reads(path)), places.of_rows(run, None)
    problem = Problem.from_samples(
        samples,
        given.numbers(run, "noise_sd"),
        sensors,
        wanted or None,
        shrinkage=run["shrinkage"],
        no_data=None if is_raster(path) else per_file.no_data(run, path),
    )
    assert isinstance(problem.arrays.formulation, SampleFormulation)
    count = len(problem.arrays.formulation.ensemble.values)
    run.notes.append(f"{path}: {count:,} realisations of {problem.size:,} candidates.")
    return problem
