"""PEST's binary Jacobian and its control file."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from oedsur import memory
from oedsur.errors import InputError
from oedsur.io import source
from oedsur.io.source import PathLike
from oedsur.priors import White
from oedsur.problem import Problem
from oedsur.problem.labels import positions
from oedsur.scalars import as_names

_PACKED = np.dtype([("at", "<i4"), ("value", "<f8")])
_EXTENDED = np.dtype([("row", "<i4"), ("column", "<i4"), ("value", "<f8")])


def read_jacobian(path: PathLike) -> Any:
    """A .jco or .jcb file as a DataFrame, with observations as rows and names in lower case.

    Three integers give the columns, rows and entries. With negative sizes, each entry is a position
    (from 1, down the columns) and a value, and names take 12 and 20 bytes. PEST++'s extended form
    has positive sizes, a row and a column for each entry, and names of 200 bytes.
    """
    import pandas as pd

    data = source.read_bytes(path)
    damaged = f"{path}: this is not a whole PEST Jacobian"
    if len(data) < 12:
        raise InputError(f"{damaged}: it has only {len(data)} bytes. Run PEST again.")
    width, height, count = np.frombuffer(data, "<i4", 3).tolist()
    record, name_sizes = (_PACKED, (12, 20)) if width < 0 else (_EXTENDED, (200, 200))
    start = 12 + count * record.itemsize
    middle = start + abs(width) * name_sizes[0]
    size = middle + abs(height) * name_sizes[1]
    if width * height <= 0 or count < 0 or size != len(data):
        raise InputError(
            f"{damaged}: its header calls for {size:,} bytes, and it has {len(data):,}. If it is "
            "cut off, run PEST again; if it is in an old format, convert it with JCOTRANS."
        )
    width, height = abs(width), abs(height)
    entries = np.frombuffer(data, record, count, 12)
    if record is _PACKED:
        columns, rows = np.divmod(entries["at"].astype(np.int64) - 1, height)
    else:
        columns, rows = entries["column"].astype(np.int64), entries["row"].astype(np.int64)
    inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
    if (
        not (inside & np.isfinite(entries["value"])).all()
        or len(np.unique(rows * width + columns)) < count
    ):
        raise InputError(
            f"{damaged}: an entry is repeated, misplaced or no number. Run PEST again."
        )
    memory.require(2.0 * width * height, height, "observations")
    matrix = np.zeros((height, width))
    matrix[rows, columns] = entries["value"]
    parameters = _names(data[start:middle], name_sizes[0], damaged)
    return pd.DataFrame(matrix, _names(data[middle:], name_sizes[1], damaged), parameters)


def _names(data: bytes, size: int, damaged: str) -> list[str]:
    names = [
        data[at : at + size].decode("latin-1").strip("\0 ").lower()
        for at in range(0, len(data), size)
    ]
    if len(set(names)) < len(names) or not all(name and name.isprintable() for name in names):
        raise InputError(f"{damaged}: a name is empty, repeated or garbled. Run PEST again.")
    return names


@attrs.frozen
class Control:
    """From a control file: each adjustable parameter's prior sd, each observation's weight, and the
    forecasts that it lists."""

    sds: dict[str, float]
    weights: dict[str, float]
    forecasts: list[str]


def read_control(path: PathLike) -> Control:
    """Read a .pst file. A parameter's bounds span four sd, in log10 if it is log-transformed."""
    sections, forecasts = _sections(path)
    line, counts = sections["control data"][1]
    stated = [_number(path, line, counts, index) for index in (0, 1)]
    parameters = [row for row in sections["parameter data"] if len(row[1]) != 2]
    observations = sections["observation data"]
    for what, rows, count in zip(
        ("parameters", "observations"), (parameters, observations), stated, strict=True
    ):
        if len({words[0] for _, words in rows}) != count or len(rows) != count:
            raise InputError(
                f"{path}, line {line}: it states {count:g} {what}, but {len(rows)} "
                "are listed, or a "
                "name is repeated. Check that the file is whole."
            )
    sds = {words[0]: sd for line, words in parameters if (sd := _prior_sd(path, line, words))}
    weights = {}
    for line, words in observations:
        weights[words[0]] = _number(path, line, words, 2)
        if len(words) < 4 or weights[words[0]] < 0:
            raise InputError(f"{path}, line {line}: give a name, value, weight >= 0 and group.")
    return Control(sds, weights, forecasts)


def _sections(path: PathLike) -> tuple[dict[str, list[tuple[int, list[str]]]], list[str]]:
    """Each section's lines, numbered and split into words; and the forecasts that ++ lines list."""
    sections: dict[str, list[tuple[int, list[str]]]] = {}
    current, forecasts = [], []
    for line, text in enumerate(source.read_text(path).lower().split("\n"), 1):
        text = re.sub(r"(^|\s)#.*", "", text).strip()
        if text.startswith("*"):
            current = sections.setdefault(" ".join(text[1:].split()), [])
        elif text.startswith("++"):
            for listed in re.findall(r"(?:forecasts|predictions)\s*\(([^)]{0,9999})\)", text):
                forecasts += listed.replace(",", " ").split()
        elif text:
            current.append((line, text.split()))
    for needed in ("control data", "parameter data", "observation data"):
        if len(sections.get(needed, [])) < (2 if needed == "control data" else 1):
            raise InputError(
                f"{path}: no section '* {needed}'. Give a whole control file of version 1; one "
                "with external tables must be rewritten as that."
            )
    return sections, forecasts


def _number(path: PathLike, line: int, words: list[str], index: int) -> float:
    try:
        value = float(words[index].replace("d", "e"))
    except (IndexError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{path}, line {line}, column {index + 1}: a number is needed here.")
    return value


def _prior_sd(path: PathLike, line: int, words: list[str]) -> float | None:
    low, high = _number(path, line, words, 4), _number(path, line, words, 5)
    if words[1] in ("fixed", "tied"):
        return None
    if words[1] not in ("log", "none") or not low < high or (words[1] == "log" and low <= 0):
        raise InputError(
            f"{path}, line {line}: {words[0]} needs the transform log, none, fixed or tied, and "
            "bounds with lower < upper that are positive for log."
        )
    return (math.log10(high) - math.log10(low) if words[1] == "log" else high - low) / 4


def read_pest(
    jacobian: PathLike, control: PathLike, *, forecasts: str | Sequence[str] | None = None
) -> Problem:
    """The problem of choosing among a PEST model's weighted observations.

    The two files are joined by name, ignoring case. Noise is 1 / weight, and a parameter's bounds
    span four prior sd. The target is the named `forecasts`; else those that the control file lists;
    else all parameters.
    """
    matrix, settings = read_jacobian(jacobian), read_control(control)
    wanted = as_names(forecasts, "forecasts") or settings.forecasts
    rows, parameters = list(matrix.index), list(settings.sds)
    candidates = [name for name, weight in settings.weights.items() if weight > 0]
    if not candidates or not parameters:
        raise InputError(
            f"{control}: it needs an adjustable parameter, and a weight above 0 for each "
            "observation that is a candidate."
        )
    matrix = matrix.iloc[:, positions(parameters, list(matrix.columns), str(jacobian), "parameter")]
    return Problem.from_matrix(
        matrix.iloc[positions(candidates, rows, str(jacobian), "observation")],
        White(tuple(settings.sds.values())),
        [1 / settings.weights[name] for name in candidates],
        target=matrix.iloc[positions(wanted, rows, str(jacobian), "forecast")] if wanted else None,
    )
