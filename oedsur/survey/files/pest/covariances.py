"""Covariances by name, from uncertainty files (.unc) and matrix files."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import attrs
import numpy as np

from oedsur.support import memory
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.survey import filenames
from oedsur.survey.filenames import PathLike
from oedsur.survey.files.pest import control
from oedsur.survey.files.pest.control import Line
from oedsur.survey.files.pest.matrices import Named, read_named
from oedsur.survey.sites.labels import positions

_MATRIX_KEYS = ("file", "variance_multiplier", "first_parameter", "last_parameter")


@attrs.frozen(eq=False)
class _Covariance:
    """Independent `blocks`, and the `files` that they came from."""

    blocks: list[Named]
    files: list[Path]

    @property
    def names(self) -> list[str]:
        return [name for block in self.blocks for name in block.rows]

    def among(self, wanted: Sequence[str], what: str) -> Array:
        """The covariance of these names, or their variances if they are independent."""
        goal = np.full(len(self.names), -1)
        goal[positions(wanted, self.names, str(self.files[0]), what)] = np.arange(len(wanted))
        ends = np.cumsum([len(block.rows) for block in self.blocks])
        variances, linked = np.zeros(len(wanted)), []
        for block, places in zip(self.blocks, np.split(goal, ends[:-1]), strict=True):
            used = places >= 0
            values = block.values[used] if block.values.ndim == 1 else block.values[used][:, used]
            variances[places[used]] = own = values if values.ndim == 1 else values.diagonal()
            if np.count_nonzero(values) > np.count_nonzero(own):
                linked.append((places[used], values))
        if variances.min() <= 0:
            raise InputError(
                f"{self.files[0]}: the {what} {wanted[int(variances.argmin())]!r} needs a variance "
                "above 0."
            )
        if not linked:
            return variances
        memory.require(6.0 * len(wanted) ** 2, len(wanted), f"correlated {what}s", power=2)
        matrix = np.diag(variances)
        for places, values in linked:
            matrix[np.ix_(places, places)] = values
        return matrix


def read_covariance(path: PathLike, order: Sequence[str] = ()) -> _Covariance:
    """An uncertainty file or a matrix file. `order` lists the parameters as a control file does,
    for a block that names only its first and its last."""
    found = _Covariance([], [filenames.existing(path)])
    if filenames.kind_of(path) != ".unc":
        found.blocks.append(_square(path))
        return found
    for place, kind, lines in _blocks(path):
        if kind == "standard_deviation":
            found.blocks.append(_deviations(lines))
        elif kind == "covariance_matrix":
            file, block = _matrix(path, place, lines, order)
            found.files.append(file)
            found.blocks.append(block)
        else:
            raise InputError(
                f"{place}: a {kind.upper()} block is not read. Give STANDARD_DEVIATION and "
                "COVARIANCE_MATRIX blocks."
            )
    if not found.names:
        raise InputError(
            f"{path} holds no block such as START STANDARD_DEVIATION with a name in it."
        )
    name, count = Counter(found.names).most_common(1)[0]
    if count > 1:
        raise InputError(f"{path}: {name!r} is given {count} times. Keep one.")
    return found


def _blocks(path: PathLike) -> Iterator[tuple[str, str, list[Line]]]:
    lines = iter(control.lines_of(path))
    for place, text in lines:
        start, *kind = text.lower().split()
        if start != "start" or not kind:
            raise InputError(f"{place}: a block must START here, as in START STANDARD_DEVIATION.")
        body = []
        for line in lines:
            if line[1].lower().split() in (["end"], ["end", *kind]):
                break
            body.append(line)
        else:
            raise InputError(f"{place}: this block has no END. Check that the file is whole.")
        yield place, "_".join(kind), body


def _deviations(lines: list[Line]) -> Named:
    """A ``std_multiplier`` serves the lines below it."""
    names, sds, multiplier = [], [], 1.0
    for place, text in lines:
        name, *rest = text.lower().split()
        value = control.number(" ".join(rest), place, f"the sd of {name}")
        if not 0 <= value < 1e75:
            raise InputError(f"{place}: {value:g} cannot be an sd. Correct it.")
        if name != "std_multiplier":
            names.append(name)
            sds.append(value * multiplier)
        elif names and value != multiplier:
            raise InputError(f"{place}: put std_multiplier first in its block, to serve all of it.")
        else:
            multiplier = value
    return Named(np.square(sds), names, names)


def _matrix(
    path: PathLike, place: str, lines: list[Line], order: Sequence[str]
) -> tuple[Path, Named]:
    given = {}
    for where, text in lines:
        parts = control.words_in(text)
        if (key := "_".join(parts[:-1]).lower()) not in _MATRIX_KEYS or key in given:
            raise InputError(
                f"{where}: {text!r} is not read. Give {', '.join(_MATRIX_KEYS)}, once."
            )
        given[key] = parts[-1]
    if "file" not in given:
        raise InputError(f"{place}: this block needs a line that names its file.")
    block = _square(file := control.named_file(path, given["file"], place))
    factor = control.number(given.get("variance_multiplier", "1"), place, "variance_multiplier")
    names = block.rows
    if ends := [given[key] for key in _MATRIX_KEYS[2:] if key in given]:
        found = positions(ends, order or None, place, "parameter")
        if len(names := list(order[found[0] : found[-1] + 1])) != len(block.rows):
            raise InputError(
                f"{place}: first_parameter to last_parameter must span the {len(block.rows)} rows "
                f"of {file}, not {len(names)}."
            )
    return file, Named(factor * block.values, names, names)


def _square(path: PathLike) -> Named:
    found = read_named(path)
    if found.rows == found.columns:
        return found
    if sorted(found.rows) != sorted(found.columns) or found.values.ndim == 1:
        raise InputError(f"{path} is no covariance: its rows and columns have other names.")
    across = positions(found.rows, found.columns, str(path), "column")
    return Named(found.values[:, across], found.rows, found.rows)
