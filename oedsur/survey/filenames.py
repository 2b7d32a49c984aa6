"""File names: their format, the part that ``file:name`` picks, and errors in reading them."""

from __future__ import annotations

import contextlib
import importlib
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from oedsur.support.boundary import first_line
from oedsur.support.errors import InputError, LimitError, nearest

PathLike = str | os.PathLike[str]
_WITH_PART = re.compile(
    r"(.+\.(?:np[yz]|mat|zarr|gpkg|zip|km[lz]|shp|(?:geo)?json|xls[xm]|tiff?|nc4?|grd))/?:(.+)",
    re.IGNORECASE,
)
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")


def as_path(path: PathLike) -> Path:
    """Refuse anything but a file's name."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A file is given by its path, not by a {type(path).__name__}.")
    return Path(path)


def _split(path: PathLike) -> tuple[Path, str | None]:
    """The file and the name in ``file:name``, which picks an array, a layer, a band, a sheet or
    an attribute."""
    whole = as_path(path)
    match = None if os.path.exists(whole) else _WITH_PART.fullmatch(os.fspath(path))
    return (whole, None) if match is None else (Path(match[1]), match[2])


def part_of(path: PathLike) -> str | None:
    """The name in ``file:name``, or None."""
    return _split(path)[1]


def is_file(path: PathLike) -> bool:
    """Whether a text names a file that is there, or a part of one."""
    return os.path.isfile(_split(path)[0])


def part_named(file: PathLike, wanted: str, names: Sequence[str], what: str) -> str:
    """The one of a file's parts that has this name, ignoring case if need be."""
    found = [n for n in names if n == wanted] or [n for n in names if n.lower() == wanted.lower()]
    if len(found) != 1:
        raise InputError(f"{file} has no {what} {wanted!r}. {nearest(wanted, list(names))}")
    return found[0]


def kind_of(path: PathLike) -> str:
    """The lower-case suffix of a file's format, ignoring a compression suffix such as .gz."""
    suffixes = [suffix.lower() for suffix in _split(path)[0].suffixes]
    if len(suffixes) > 1 and suffixes[-1] in _PACKED_SUFFIXES:
        suffixes.pop()
    return suffixes[-1] if suffixes else ""


def existing(path: PathLike) -> Path:
    """The path without any ``:name``. It is refused if it does not exist."""
    found = _split(path)[0]
    if not os.path.exists(found):
        raise InputError(f"{found}: no such file. Check the name, and the folder that you are in.")
    return found


@contextlib.contextmanager
def reading(path: object, what: str) -> Iterator[None]:
    """Turn any exception from a library that reads a file into an error that names the file."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise LimitError(f"{path}: it is too large for this machine's memory.") from None
    except Exception as error:
        raise InputError(
            f"{path}: cannot be read as {what} ({first_line(error)}). If it is damaged or cut off, "
            "export it again."
        ) from None


def library(module: str, needed_by: object) -> Any:
    """An optional library. If it is missing, one line says what to install."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(
            f"{needed_by} needs {package}. Install it: pip install {package}"
        ) from None
