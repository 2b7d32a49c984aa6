"""Write a file whole or not at all."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path

from oedsur.errors import InputError
from oedsur.filenames import PathLike

# What a GIS keeps beside a GeoTIFF and prefers to its content. GDAL removes them likewise.
_SIDECARS = (".ovr", ".aux.xml", ".msk")


def _scratch(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.part")


def write_atomically(path: PathLike, content: bytes) -> None:
    """Write beside the file, then rename. A run that is killed leaves the earlier file whole."""
    goal = Path(os.path.realpath(path))
    scratch = _scratch(goal)
    try:
        with scratch.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if goal.exists():
            shutil.copymode(goal, scratch)
        os.replace(scratch, goal)
        for suffix in _SIDECARS if Path(path).suffix.lower() in (".tif", ".tiff") else ():
            Path(f"{path}{suffix}").unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Choose another path."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def check_outputs(outputs: Iterable[PathLike], inputs: Iterable[PathLike]) -> None:
    """Refuse outputs that cannot be written, that repeat, or that would replace an input."""
    read, seen = [path for path in inputs if os.path.exists(path)], set()
    for path in outputs:
        goal = Path(os.path.realpath(path))
        if os.path.exists(goal) and any(os.path.samefile(goal, other) for other in read):
            raise InputError(
                f"{path} is one of the inputs, and would be overwritten. Choose another name."
            )
        if goal in seen:
            raise InputError(f"{path} is named as an output twice. Give each output its own name.")
        seen.add(goal)
        if os.path.exists(goal) and not (goal.is_file() and os.access(goal, os.W_OK)):
            raise InputError(
                f"{path}: cannot be written, as it is a folder or read-only. Choose another."
            )
        try:
            (scratch := _scratch(goal)).touch(exist_ok=False)
            scratch.unlink()
            os.lstat(goal)
        except OSError as error:
            if not isinstance(error, FileNotFoundError) or not goal.parent.is_dir():
                raise InputError(
                    f"{path}: cannot be written ({error.strerror}). Create its folder, or choose "
                    "another path."
                ) from None
