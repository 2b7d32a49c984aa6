"""Read a file's bytes or text, with its compression and encoding detected."""

from __future__ import annotations

import json
import math
import zipfile
from collections.abc import Callable
from typing import IO, Any

from oedsur.support import memory
from oedsur.support.errors import InputError, LimitError
from oedsur.survey.filenames import PathLike, existing, reading

_MAX_UNPACKED = 2_000_000_000
#: In order of preference.
_ENCODINGS = ["utf_8", "utf_32", "utf_16", "cp1252", "utf_16_le"]


def _most_bytes() -> int:
    """The largest file to read. Parsing takes several times a file's size in memory."""
    return int(min(_MAX_UNPACKED, memory.available_bytes() / 8))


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


def _unpacked(path: PathLike, file: Any) -> IO[bytes]:
    from xopen import xopen

    if not file.peek(4).startswith(b"PK\x03\x04"):
        return xopen(file, "rb", threads=0)
    archive = zipfile.ZipFile(file)
    members = [m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]
    if len(members) != 1:
        raise InputError(
            f"{path}: the archive holds {len(members)} files. Unpack the one you need."
        )
    return archive.open(members[0])


def read_bytes(path: PathLike) -> bytes:
    """A file's content, unpacked if it is compressed or is a zip archive of one file."""
    found, parts = existing(path), []
    with reading(found, "a file"), found.open("rb") as file:
        check_size(found, found.stat().st_size)
        with _unpacked(found, file) as stream:
            while part := stream.read(1 << 26):
                parts.append(part)
                check_size(found, sum(map(len, parts)))
    return b"".join(parts)


def read_text(path: PathLike) -> str:
    """A text file in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends."""
    from charset_normalizer import from_bytes

    # The library's own ranking takes some valid UTF-8, such as a header cost_€, for Windows-1252.
    matches = from_bytes(read_bytes(path), cp_isolation=_ENCODINGS, threshold=math.inf)
    fitting = {one.encoding: one for match in matches for one in (match, *match.submatch)}
    texts = (str(fitting[encoding]) for encoding in _ENCODINGS if encoding in fitting)
    if (text := next((text for text in texts if "\0" not in text), None)) is None:
        raise InputError(f"{path}: this is not a text file. Check its format, or save it as UTF-8.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.removesuffix("\x1a")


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
