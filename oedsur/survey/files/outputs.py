"""Write files whole or not at all, and never over what a user made.

A file is replaced only if oedsur wrote it as the same kind of result, and it has not been changed
since; `seals` says how that is known. In a GeoPackage the same holds for each layer.
"""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import attrs

from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.survey.filenames import PathLike, as_path, part_of
from oedsur.survey.files import gis_writers, seals
from oedsur.survey.files.gis_writers import SHAPEFILE_PARTS, Package
from oedsur.survey.problem import Survey

# Sidecar files of a GeoTIFF, which a GIS would use instead of its new content. They are deleted
# when it is replaced, as GDAL does.
_BESIDE_A_RASTER = (".ovr", ".aux.xml", ".msk")
_SHAPEFILE_INDEXES = (".qix", ".sbn", ".sbx")

Content = bytes | Package


def file_of(path: PathLike) -> Path:
    """The file in a path, less the layer or sheet of ``file:name``."""
    part = part_of(path)
    return as_path(path) if part is None else Path(os.fspath(path)[: -len(part) - 1])


def suffix_of(path: PathLike) -> str:
    """The extension that picks an output's format. Only a GeoPackage takes a ``:layer``."""
    suffix = file_of(path).suffix.lower()
    return suffix if suffix == ".gpkg" else as_path(path).suffix.lower()


def files_of(problem: Survey) -> list[str]:
    """The files that a problem's tables were read from."""
    places = [own for part in problem.parts for own in (part.listed, part.stations, part.targets)]
    tables = [own.table for own in places if own is not None and own.table is not None]
    # Several tables of stations are joined into one, whose source is "a.csv and b.csv".
    sources = [str(table.attrs["source"]) for table in tables if "source" in table.attrs]
    return [*sources, *(file for source in sources for file in source.split(" and "))]


@attrs.frozen
class Outputs:
    """The files of one run.

    Attributes:
        kind: What they hold, such as "plan" or "estimate". An .npz file holds a certificate.
        inputs: The files that the run has read.
        overwrite: Replace whatever is there, but for the other layers of a GeoPackage.
    """

    kind: str
    inputs: Sequence[PathLike] = ()
    overwrite: bool = False

    def check(self, paths: Iterable[PathLike]) -> None:
        """Refuse paths that repeat, cannot be written, or hold what must be kept."""
        seen = set()
        for path in paths:
            file = Path(os.path.realpath(file_of(path)))
            if (file, part_of(path)) in seen:
                raise InputError(f"{path} is named as an output twice. Give each its own name.")
            seen.add((file, part_of(path)))
            with _writing(path):
                _check_writable(file)
                if not self.overwrite:
                    self._check_not_read(path)
                    self._check_unchanged(path)

    def write(self, path: PathLike, content: Content) -> None:
        """Write one file. It is checked again, since a solve may have taken hours."""
        self.check([path])
        file, suffix = file_of(path), suffix_of(path)
        with _writing(path):
            if isinstance(content, bytes):
                _replace({file: seals.sealed(content, suffix, self._kind_in(suffix))})
                for ending in _BESIDE_A_RASTER if suffix in (".tif", ".tiff") else ():
                    Path(f"{file}{ending}").unlink(missing_ok=True)
            elif suffix == ".shp":
                self._write_shapefile(file, content.shapefile())
            elif gis_writers.is_geopackage(file):
                read = {(part_of(source) or "").lower() for source in self._read_from(file)}
                content.add_to(file, self._layer_of(path), read)
            else:
                _replace({file: content.geopackage(self._layer_of(path))})

    def _layer_of(self, path: PathLike) -> str:
        return part_of(path) or gis_writers.main_layer(self.kind)

    def _read_from(self, file: Path) -> list[PathLike]:
        """The inputs that are this file, or parts of it."""
        present = [x for x in self.inputs if file.exists() and os.path.exists(file_of(x))]
        return [source for source in present if file.samefile(file_of(source))]

    def _kind_in(self, suffix: str) -> str:
        return "certificate" if suffix == ".npz" else self.kind

    def _check_not_read(self, path: PathLike) -> None:
        """Refuse to replace an input. In a GeoPackage, only the layer that was read counts."""
        layer = self._layer_of(path).lower()
        for source in self._read_from(file_of(path)):
            if suffix_of(path) != ".gpkg" or (part_of(source) or layer).lower() == layer:
                raise InputError(f"{path} is one of the inputs. {_choice()}")

    def _check_unchanged(self, path: PathLike) -> None:
        file, suffix = file_of(path), suffix_of(path)
        if gis_writers.is_geopackage(file):
            if gis_writers.is_users_layer(file, layer := self._layer_of(path), self.kind):
                raise InputError(
                    f"{file} has a layer {layer!r} that oedsur did not write, or that was changed "
                    f"since. Name another layer, as in {file}:new_{self.kind}, or give "
                    f"{option('overwrite', True)} to replace that one."
                )
            return
        parts = [file.with_suffix(s) for s in SHAPEFILE_PARTS] if suffix == ".shp" else [file]
        *others, last = (part.read_bytes() if part.exists() else b"" for part in parts)
        kind = self._kind_in(suffix)
        if any([*others, last]) and not seals.is_sealed(last, suffix, kind, *others):
            raise InputError(
                f"{path} exists, and is not an unchanged {kind} file from oedsur: it holds "
                f"something else, or was changed since. {_choice()}"
            )

    def _write_shapefile(self, file: Path, parts: dict[str, bytes]) -> None:
        """The checksum of all parts goes into the last, the .dbf."""
        *others, last = (parts.get(suffix, b"") for suffix in SHAPEFILE_PARTS)
        parts[".dbf"] = seals.sealed(last, ".shp", self.kind, *others)
        _replace({file.with_suffix(suffix): content for suffix, content in parts.items()})
        for stale in {*SHAPEFILE_PARTS, *_SHAPEFILE_INDEXES} - parts.keys():
            file.with_suffix(stale).unlink(missing_ok=True)


def _choice() -> str:
    return f"Choose another name, or give {option('overwrite', True)} to replace it."


@contextlib.contextmanager
def _writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise InputError(
            f"{path}: cannot be written ({cause}). Check that its folder exists and that the disk "
            "has room, or choose another path."
        ) from None


def _scratch(file: Path) -> Path:
    return file.with_name(f".{file.name[:100]}.{secrets.token_hex(4)}.part")


def _check_writable(file: Path) -> None:
    with contextlib.suppress(FileNotFoundError):
        file.lstat()
        if not (file.is_file() and os.access(file, os.W_OK)):
            raise OSError("it is a folder, a device or read-only")
    (scratch := _scratch(file)).touch(exist_ok=False)
    scratch.unlink()


def _replace(contents: dict[Path, bytes]) -> None:
    """Write beside the files, then rename. A run that is killed leaves the earlier ones whole."""
    goals = [Path(os.path.realpath(file)) for file in contents]
    scratches = list(map(_scratch, goals))
    try:
        for scratch, goal, content in zip(scratches, goals, contents.values(), strict=True):
            with scratch.open("xb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            if goal.exists():
                shutil.copymode(goal, scratch)
        for scratch, goal in zip(scratches, goals, strict=True):
            os.replace(scratch, goal)
    finally:
        for scratch in scratches:
            scratch.unlink(missing_ok=True)
