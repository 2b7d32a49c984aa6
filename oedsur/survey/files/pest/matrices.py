"""PEST's matrices: three binary layouts, and one of text."""

from __future__ import annotations

import re
import struct
from typing import Any

import attrs
import numpy as np

from oedsur.support import memory
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.survey import filenames
from oedsur.survey.filenames import PathLike
from oedsur.survey.files import source
from oedsur.survey.files.pest import control
from oedsur.survey.hints import DataFrame

_PACKED = np.dtype([("at", "<i4"), ("value", "<f8")])
_EXTENDED = np.dtype([("row", "<i4"), ("column", "<i4"), ("value", "<f8")])
_TEXT_HEAD = re.compile(r"\s*\d+\s+\d+\s+(-1|1|2)[ \t]*[\r\n]")


@attrs.frozen(eq=False)
class Named:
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


def read_named(path: PathLike) -> Named:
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
    """A header's small integers hold pairs of bytes that no text starts with."""
    return b"\0\0" in data[:12] or b"\xff\xff" in data[:12]


def _from_entries(data: bytes, damaged: str) -> Named:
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
            f"{damaged}: an entry is repeated, misplaced or no number. Run PEST again."
        )
    memory.require(2.0 * width * height, height, "observations")
    matrix = np.zeros((height, width))
    matrix[rows, columns] = entries["value"]
    parameters = [data[at : at + name_sizes[0]] for at in range(start, middle, name_sizes[0])]
    observations = [data[at : at + name_sizes[1]] for at in range(middle, size, name_sizes[1])]
    return Named(matrix, _names(observations, damaged), _names(parameters, damaged))


def _from_rows(data: bytes, width: int, damaged: str) -> Named:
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
        raise InputError(f"{damaged}: an entry is no number. Run PEST again.")
    return Named(matrix, _names(rows, damaged), _names(columns, damaged))


def _names(written: list[bytes], damaged: str) -> list[str]:
    names = [name.decode(errors="replace").strip("\0 ").lower() for name in written]
    if len(set(names)) < len(names) or not all(name and name.isprintable() for name in names):
        raise InputError(f"{damaged}: a name is empty, repeated or garbled. Run PEST again.")
    return names


def _from_text(path: PathLike) -> Named:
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
    return Named(values.reshape(shape), names[0], names[-1])


# Bring an ensemble of simulated observations in line with the observations that exist.


def iteration_of(path: str) -> int | None:
    """The iteration in the name that PESTPP-IES gives an ensemble, such as ``case.3.obs.csv``.
    That of iteration 0 is the prior, and later ones reflect the weighted observations."""
    found = re.search(r"\.(\d+)\.obs\.[\w.]+$", path, re.IGNORECASE)
    return int(found[1]) if found else None


def conditioned(samples: Any, old: Array, measured: Array, path: str) -> Any:
    """The samples, given that the `old` observations have been `measured`. Both are in units of
    their noise sd, and `old` has one row a realisation.

    This is the ensemble square-root update. With the anomalies A of the N samples, and
    U s Vᵀ those of the old observations over √(N - 1), the new anomalies are
    A - U (1 - 1 / √(1 + s²)) Uᵀ A, whose covariance is the Kalman filter's.

    Samples whose old observations spread no more than the noise does reflect them already, and are
    returned as they are, unless their name says that they are the prior.
    """
    count, values = len(old), samples.to_numpy(float)
    scale = np.sqrt(max(count - 1, 1))
    u, s, vt = np.linalg.svd((old - old.mean(axis=0)) / scale, full_matrices=False)
    # The largest s that mere noise gives is about 1 + √(m / N), for m observations.
    if iteration_of(path) is None and s[0] < 1.2 * (1 + np.sqrt(old.shape[1] / count)):
        return samples
    if (used := np.sum(s**2 / (1 + s**2))) > (count - 1) / 3:
        raise InputError(
            f"{path} does not reflect the weighted observations, and its {count:,} realisations "
            f"are too few to be updated with them: that takes {int(3 * used) + 2:,} or more. Give "
            "the posterior ensemble, under a name such as case.3.obs.csv."
        )
    seen = u.T @ (values - values.mean(axis=0))
    shift = (vt @ (measured - old.mean(axis=0)) * s / (1 + s**2)) @ seen / scale
    return samples + shift - (u * (1 - 1 / np.sqrt(1 + s**2))) @ seen
