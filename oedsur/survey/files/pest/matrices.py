"""PEST's matrices, whose rows and columns have names.

A Jacobian or a covariance is in one of three binary layouts, or in one of text. An uncertainty file
(.unc) puts a covariance together from blocks of standard deviations and from such matrices.
"""

from __future__ import annotations

import re
import struct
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
from oedsur.survey.files import source
from oedsur.survey.files.pest import control
from oedsur.survey.files.pest.control import Line
from oedsur.survey.hints import DataFrame
from oedsur.survey.sites.labels import positions

_PACKED = np.dtype([("at", "<i4"), ("value", "<f8")])
_EXTENDED = np.dtype([("row", "<i4"), ("column", "<i4"), ("value", "<f8")])
_TEXT_HEAD = re.compile(r"\s*\d+\s+\d+\s+(-1|1|2)[ \t]*[\r\n]")
_MATRIX_KEYS = ("file", "variance_multiplier", "first_parameter", "last_parameter")


@attrs.frozen(eq=False)
class _Named:
    """A matrix, or the diagonal of one, with its names in lower case."""

    values: Array
    rows: list[str]
    columns: list[str]

    def to_frame(self) -> DataFrame:
        import pandas as pd

        if self.values.ndim == 1:
            memory.require(2.0 * len(self.rows) ** 2, len(self.rows), "rows", power=2)
        values = np.diag(self.values) if self.values.ndim == 1 else self.values
        return pd.DataFrame(values, self.rows, self.columns)


def is_pest_matrix(path: PathLike) -> bool:
    """Whether a file is one of PEST's matrices, whose extensions other formats share."""
    with filenames.existing(path).open("rb") as file:
        head = file.read(200)
    if _is_binary(head) or head.startswith(b"MATLAB"):
        return filenames.kind_of(path) != ".mat"
    text = source.read_text(path)
    return bool(_TEXT_HEAD.match(text)) and "*" in text


def read_named(path: PathLike) -> _Named:
    """A Jacobian or a covariance, in whichever layout its content shows."""
    data = source.read_bytes(path)
    is_text = filenames.kind_of(path) not in (".jco", ".jcb") and not _is_binary(data)
    if is_text or _TEXT_HEAD.match(data[:200].decode("ascii", "replace")):
        return _from_text(path)
    damaged = f"{path}: this is not a whole PEST Jacobian"
    if len(data) < 12:
        raise InputError(f"{damaged}: it has only {len(data)} bytes. Run PEST again.")
    width, height, count = struct.unpack_from("<3i", data)
    if width == 0 and height == count != 0:
        return _from_rows(data, abs(count), damaged)
    return _from_entries(data, damaged)


def _is_binary(data: bytes) -> bool:
    """Whether the header has the bytes of small integers, which text does not have."""
    return b"\0\0" in data[:12] or b"\xff\xff" in data[:12]


def _from_entries(data: bytes, damaged: str) -> _Named:
    """Three integers give the columns, rows and entries. With negative sizes, each entry is a
    position (from 1, down the columns) and a value, and names take 12 and 20 bytes. PEST++'s
    extended form has positive sizes, a row and a column for each entry, and names of 200 bytes."""
    width, height, count = struct.unpack_from("<3i", data)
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
            f"{damaged}: an entry is repeated, misplaced or not a number. Run PEST again."
        )
    memory.require(2.0 * width * height, height, "observations")
    matrix = np.zeros((height, width))
    matrix[rows, columns] = entries["value"]
    parameters = [data[at : at + name_sizes[0]] for at in range(start, middle, name_sizes[0])]
    observations = [data[at : at + name_sizes[1]] for at in range(middle, size, name_sizes[1])]
    return _Named(matrix, _names(observations, damaged), _names(parameters, damaged))


def _from_rows(data: bytes, width: int, damaged: str) -> _Named:
    """pyemu's dense form: the lengths of the columns' names, those names, and then for each row the
    length of its name, the name and the values."""
    at = 12

    def take(size: int) -> bytes:
        nonlocal at
        if not 0 < size <= len(data) - at:
            raise InputError(f"{damaged}: it ends within a row or a name. Write it again.")
        at += size
        return data[at - size : at]

    columns = [take(size) for size in np.frombuffer(take(4 * width), "<i4").tolist()]
    rows: list[bytes] = []
    values = []
    while at < len(data) or not rows:
        rows.append(take(struct.unpack("<i", take(4))[0]))
        values.append(np.frombuffer(take(8 * width), "<f8"))
    if not np.isfinite(matrix := np.array(values)).all():
        raise InputError(f"{damaged}: an entry is not a number. Run PEST again.")
    return _Named(matrix, _names(rows, damaged), _names(columns, damaged))


def _names(written: list[bytes], damaged: str) -> list[str]:
    names = [name.decode(errors="replace").strip("\0 ").lower() for name in written]
    if len(set(names)) < len(names) or not all(name and name.isprintable() for name in names):
        raise InputError(f"{damaged}: a name is empty, repeated or garbled. Run PEST again.")
    return names


def _from_text(path: PathLike) -> _Named:
    """The rows, the columns and a code; the values, or with the code -1 the diagonal; and then the
    names, in one list or, with the code 2, in two."""
    numbers, *lists = re.split(r"^[ \t]*\*.*", source.read_text(path), flags=re.MULTILINE)
    cells, damaged = numbers.split(), f"{path}: this is not a whole PEST matrix"
    if not re.fullmatch(r"[1-9]\d{0,8} [1-9]\d{0,8} (-1|1|2)", " ".join(cells[:3])):
        raise InputError(f"{damaged}: it must start with its rows, its columns, and 1, 2 or -1.")
    height, width, code = map(int, cells[:3])
    names = [_names([word.encode() for word in text.split()], damaged) for text in lists]
    shape = (height,) if code == -1 else (height, width)
    found = [len(cells) - 3, *map(len, names * 2 if len(names) == 1 else names)]
    if found != [np.prod(shape), height, width] or (code == -1 and height != width):
        raise InputError(
            f"{damaged}: it states {height} rows and {width} columns, but holds {found[0]:,} "
            f"numbers and {sum(map(len, names)):,} names. Write it again."
        )
    values = np.array([control.number(cell, str(path), "each entry") for cell in cells[3:]])
    return _Named(values.reshape(shape), names[0], names[-1])


@attrs.frozen(eq=False)
class _Covariance:
    """Independent `blocks`, and the `files` that they came from."""

    blocks: list[_Named]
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

    def to_frame(self) -> DataFrame:
        return _Named(self.among(self.names, "parameter"), self.names, self.names).to_frame()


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


def _deviations(lines: list[Line]) -> _Named:
    """The variances of a STANDARD_DEVIATION block. ``std_multiplier`` scales the lines below it."""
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
            raise InputError(
                f"{place}: put std_multiplier first in its block, so that it applies to the whole "
                "block."
            )
        else:
            multiplier = value
    return _Named(np.square(sds), names, names)


def _matrix(
    path: PathLike, place: str, lines: list[Line], order: Sequence[str]
) -> tuple[Path, _Named]:
    given = {}
    for where, text in lines:
        parts = control.words_in(text)
        if (key := "_".join(parts[:-1]).lower()) not in _MATRIX_KEYS or key in given:
            raise InputError(
                f"{where}: {text!r} is not read. A block may give each of "
                f"{', '.join(_MATRIX_KEYS)} once."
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
    return file, _Named(factor * block.values, names, names)


def _square(path: PathLike) -> _Named:
    found = read_named(path)
    if found.rows == found.columns:
        return found
    if sorted(found.rows) != sorted(found.columns) or found.values.ndim == 1:
        raise InputError(
            f"{path} is not a covariance matrix: its rows and columns have different names."
        )
    across = positions(found.rows, found.columns, str(path), "column")
    return _Named(found.values[:, across], found.rows, found.rows)
