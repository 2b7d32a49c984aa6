"""A file's bytes and text, whatever it was packed and encoded with."""

from __future__ import annotations

import bz2
import codecs
import gzip
import json
import logging
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from oedsur import memory
from oedsur.errors import InputError, LimitError
from oedsur.filenames import PathLike, existing

log = logging.getLogger(__name__)

#: An array in a file of several: its shape, and a function that reads it.
Stored = tuple[tuple[int, ...], Callable[[], Any]]
MAX_UNPACKED = 2_000_000_000
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["'](?!utf|ucs)([\w-]+)""", re.IGNORECASE)
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _most_bytes() -> int:
    """Parsing takes several times a file's size."""
    return int(min(MAX_UNPACKED, memory.available_bytes() / 8))


def check_size(path: PathLike, size: int) -> None:
    """Refuse a file that unpacks to more than can be parsed."""
    if size > _most_bytes():
        raise LimitError(
            f"{path}: it holds more than {_most_bytes() / 1e9:.2f} GB, the most that can be read "
            "here. Use a part of it, or .npy for a large matrix."
        )


def check_archive(path: PathLike) -> None:
    """Refuse a zip archive that unpacks to too much."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            check_size(path, sum(member.file_size for member in archive.infolist()))


def _unpacked(path: Path, file: IO[bytes]) -> IO[bytes]:
    head = file.peek(8)[:8]  # type: ignore[attr-defined]
    for magic, opener in _OPENERS.items():
        if head.startswith(magic) and (magic != b"BZh" or head[4:6] == b"1A"):
            return opener(file)  # type: ignore[no-any-return]
    if not head.startswith(b"PK\x03\x04"):
        return file
    archive = zipfile.ZipFile(file)
    members = [m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]
    if len(members) != 1:
        raise InputError(
            f"{path}: the archive holds {len(members)} files. Unpack the one you need."
        )
    check_size(path, members[0].file_size)
    return archive.open(members[0])


def read_bytes(path: PathLike) -> bytes:
    """A file's content, unpacked if it is gzip, bzip2, xz or a zip archive of one file."""
    found, parts, size = existing(path), [], 0
    try:
        check_size(found, found.stat().st_size)
        with found.open("rb") as file, _unpacked(found, file) as stream:
            while part := stream.read(-1 if stream is file and found.is_file() else 1 << 26):
                parts.append(part)
                size += len(part)
                check_size(found, size)
    except (
        OSError,
        EOFError,
        RuntimeError,
        lzma.LZMAError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{found}: cannot be read ({reason}). Check the file.") from None
    return b"".join(parts)


def _encoding_of(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 3 and not head[1 - offset :: 2].count(0):
            return encoding
    return (
        declared[1].decode() if (declared := _DECLARED.match(head)) and not data.isascii() else None
    )


def read_utf8(path: PathLike) -> bytes:
    """A text file as UTF-8 with plain line ends, from UTF-8, UTF-16, UTF-32, Windows-1252, or
    whatever an XML file declares."""
    data = read_bytes(path)
    encoding = _encoding_of(data)
    if encoding is not None or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8")
        except (UnicodeError, LookupError):
            if encoding is not None:
                raise InputError(f"{path}: it is not valid {encoding}. Save it as UTF-8.") from None
            log.info("%s is not UTF-8, and is read as Windows-1252", path)
            text = data.decode("cp1252", errors="replace")
        data = text.lstrip("\ufeff").encode()
    if b"\0" in data:
        raise InputError(f"{path}: this is not a text file. Check its format and its extension.")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")


def read_text(path: PathLike) -> str:
    """A text file, with plain line ends."""
    return read_utf8(path).decode()


def read_nested(path: PathLike, parse: Callable[[str], Any], language: str, advice: str) -> Any:
    """The content of a file in a `language` such as JSON. `advice` says how to mend it."""
    text = read_text(path)
    try:
        return parse(text)
    except RecursionError:
        raise LimitError(f"{path}: the {language} is nested too deeply to be read.") from None
    except ValueError as error:
        raise InputError(f"{path}: this is not valid {language} ({error}). {advice}") from None


def read_json(path: PathLike) -> Any:
    """A JSON file's content."""
    return read_nested(path, json.loads, "JSON", "Export it again.")
