"""What one quick pass over a large text tells about it, without holding it in memory."""

from __future__ import annotations

import io
import re
from pathlib import Path
from typing import IO

import attrs
import numpy as np

_CHUNK = 1 << 18


@attrs.frozen
class Scan:
    """A text in a file or in memory.

    Attributes:
        lines: The number of line ends.
        last_line: The number of the last line that is not blank.
        padded: Whether any cell starts with a zero and then a digit.
        clean: Whether it has neither a zero byte, nor a carriage return within a line, nor DOS's
            mark of the end.
    """

    text: Path | bytes
    lines: int
    last_line: int
    spaces: bool
    padded: bool
    clean: bool

    @classmethod
    def of(cls, text: Path | bytes, delimiter: str) -> Scan:
        lines = last_line = 0
        spaces, padded, clean = False, False, True
        with opened(text) as file:
            while chunk := file.read(_CHUNK) + file.readline():
                raw = np.frombuffer(chunk, dtype=np.uint8)
                lines += int(np.count_nonzero(raw == 10))
                if filled := len(chunk.rstrip()):
                    last_line = lines + 1 - chunk.count(b"\n", filled)
                spaces = spaces or b" " in chunk
                padded = padded or _has_padded_number(chunk, delimiter)
                stray = b"\r" in chunk and ((raw[:-1] == 13) & (raw[1:] != 10)).any()
                clean = clean and not (stray or b"\0" in chunk or chunk.endswith(b"\x1a"))
        return cls(text, lines, last_line, spaces, padded, clean)

    def read(self) -> bytes:
        """The whole text."""
        with opened(self.text) as file:
            return file.read()


def opened(text: Path | bytes) -> IO[bytes]:
    """The text as a stream."""
    return text.open("rb") if isinstance(text, Path) else io.BytesIO(text)


def _has_padded_number(chunk: bytes, delimiter: str) -> bool:
    raw = np.frombuffer(chunk, dtype=np.uint8)
    # Before a cell stands its delimiter or a line end, space or quote; those all sort below "-".
    starts = raw[:-2] < ord("-")
    if delimiter >= "-":
        starts |= raw[:-2] == delimiter.encode()[-1]
    starts &= raw[1:-1] == ord("0")
    zeros = np.flatnonzero(starts)
    # A zero after a decimal comma starts no cell.
    padded = (raw[zeros + 2] - ord("0") < 10) & ((raw[zeros] != ord(",")) | (delimiter == ","))
    return bool(padded.any() or re.match(rb"0\d", chunk))
