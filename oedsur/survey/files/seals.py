"""Seal an output file with a checksum, so that a later run can tell that it is unchanged.

The checksum is inside the file, so it survives copying and version control. It is placed where no
reader of the format takes it for data. It also covers the `kind` of result, such as "plan", so that
a plan is never replaced by an estimate, for example.
"""

from __future__ import annotations

import hashlib
import re
import struct
import zlib

_TEXT_TABLES = (".csv", ".tsv")
#: A table of text keeps these nine digits free for its checksum; see `with_room`.
_BLANK = "0" * 9
#: The name of an empty column that carries those digits, if the table has no float to do so.
SPARE_COLUMN = f"oedsur_checksum_{_BLANK}"
# Finds the nine digits in a float or in that name. It is matched against the reversed content,
# since the last occurrence in the file counts.
_ROOM_BACKWARD = re.compile(rb"(?<!\d)(\d{9})(?:[\d.]{20}|_muskcehc_rusdeo)")
#: The number of bytes at the end of these formats that the trailer replaces: the empty comment of a
#: zip archive, and the closing chunk of a PNG.
_REPLACED = {".xlsx": 2, ".npz": 2, ".png": 12}


def checksum(kind: str, *parts: bytes) -> int:
    """Nine digits of a SHA-256. Line endings do not count, since version control changes them."""
    digest = hashlib.sha256(kind.encode())
    for part in parts:
        digest.update(part.replace(b"\r\n", b"\n"))
    return int(digest.hexdigest(), 16) % 10**9


def with_room(figure: float) -> str:
    """Write a nonzero float to 19 digits, followed by nine zeros for the checksum to replace.

    CSV has no comments to hold a checksum. A double has only 17 significant digits, so every reader
    still gets the same number.
    """
    digits, mark, exponent = f"{figure:#.19g}".partition("e")
    return digits + _BLANK + mark + exponent


def sealed(content: bytes, suffix: str, kind: str, *other_parts: bytes) -> bytes:
    """A file's content with its checksum, which also covers a Shapefile's `other_parts`."""
    if suffix not in _TEXT_TABLES:
        body = content[: len(content) - _REPLACED.get(suffix, 0)]
        return body + _trailer(suffix, checksum(kind, body, *other_parts))
    room = _ROOM_BACKWARD.search(content[::-1])
    if room is None:
        return content
    before, after = content[: len(content) - room.end(1)], content[len(content) - room.start(1) :]
    return before + b"%09d" % checksum(kind, before, after) + after


def is_sealed(content: bytes, suffix: str, kind: str, *other_parts: bytes) -> bool:
    """Whether a file is as `sealed` left it."""
    if suffix in _TEXT_TABLES:
        has_room = _ROOM_BACKWARD.search(content[::-1]) is not None
        return has_room and sealed(content, suffix, kind) == content
    body = content[: -len(_trailer(suffix, 0))]
    return content[len(body) :] == _trailer(suffix, checksum(kind, body, *other_parts))


def _trailer(suffix: str, number: int) -> bytes:
    """The end of a sealed file. Its length depends only on the format."""
    text = b"oedsur checksum %09d" % number
    if suffix in (".json", ".geojson"):
        # JSON has no comments, but may end in white space: a space or a tab for each bit.
        return f"{number:030b}".replace("0", " ").replace("1", "\t").encode()
    if suffix in (".html", ".svg", ".gpx", ".kml"):
        return b"<!-- %s -->" % text
    if suffix in (".xlsx", ".npz"):
        return struct.pack("<H", len(text)) + text
    if suffix == ".png":
        return _png_chunk(b"tEXt", b"Comment\0" + text) + _png_chunk(b"IEND", b"")
    # A comment in PDF. Readers of TIFF and dBASE never look past the data.
    return b"%" + text


def _png_chunk(name: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))
