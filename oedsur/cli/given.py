"""Options that hold numbers, names or a prior, or name a file of them."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from oedsur.cli import per_file, rasters
from oedsur.cli.run import Run
from oedsur.model.priors import Precision
from oedsur.survey import columns, filenames
from oedsur.survey.files.matrices import read_matrix
from oedsur.survey.geography.rasters import is_raster


def matrix(run: Run, path: str) -> Any:
    return read_matrix(run.reads(path), no_data=per_file.no_data(run, path))


def names(run: Run, name: str) -> list[str]:
    """A repeatable option, each of whose values may list several."""
    listed = ([text] if filenames.is_file(text) else text.split(",") for text in run[name] or ())
    return [item.strip() for items in listed for item in items]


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
    found = matrix(run, given)
    return (
        found.iloc[:, 0] if columns.is_table(found) and found.shape[1] == 1 else np.squeeze(found)
    )


def noise(run: Run) -> Any:
    if run["noise_sd"] is None:
        run.notes.append("No --noise-sd is given, so it is 1.")
        return 1.0
    return numbers(run, "noise_sd")


def prior(run: Run) -> Any:
    if run["precision"]:
        run.refuse("--precision, which is the prior", "prior")
        return Precision(matrix(run, run["precision"]))
    given = run["prior"]
    if given is None:
        run.notes.append("No --prior is given, so it is white:sd=1.")
        return "white"
    is_file = filenames.is_file(given) or re.search(
        r"\.(np[yz]|mat|mtx|csv|tsv|txt|xlsx|parquet|unc|cov|jcb|bin)(:\w+)?$", given
    )
    return matrix(run, given) if is_file else given
