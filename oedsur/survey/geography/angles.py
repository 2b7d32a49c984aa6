"""Longitudes and latitudes that are written in degrees, minutes and seconds."""

from __future__ import annotations

import re

_PART = r"(\d{1,3}(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"(?P<before>[-+\u2212NSEW]?)\s*{_PART}"
    rf"(?:(?:\s*(?:°|º|˚|deg|d|:)\s*|[\s-]+){_PART}"
    rf"(?:(?:\s*(?:['′’´:]|min|m)\s*|[\s-]+){_PART}\s*(?:[\"″”]|['′’]{{2}}|sec|(?<=\d)(?-i:s)\b)?"
    r"|\s*(?:['′’´]|min|m))?|\s*(?:°|º|˚|deg|d))?"
    r"\s*(?P<after>[NSEW]?)",
    re.IGNORECASE,
)
_MARKED = re.compile(
    r"[°º˚'′’´]|\dd\s*\d+m|^[NSEW]\s*\d+[\s.:]|\d[\s.:,d-]+\d+\s*[NSEW]$", re.IGNORECASE
)


def is_angle(cell: str) -> bool:
    """Whether a cell can be nothing but an angle."""
    return _MARKED.search(cell) is not None and _ANGLE.fullmatch(cell) is not None


def in_degrees(cell: str, sides: str) -> float | None:
    """Degrees from a text such as ``52°10'30"N``, or None if it is no angle. `sides` is "NS" or
    "EW". An angle that cannot be right is a ValueError that says why."""
    if (match := _ANGLE.fullmatch(cell.strip())) is None:
        return None
    marks = [mark.upper() for mark in (match["before"], match["after"]) if mark]
    if cell.rstrip().endswith("s") and match[4] and not marks and not re.search(r"\dm", cell):
        marks = ["S"]
    parts = [float(part.replace(",", ".")) for part in match.group(2, 3, 4) if part]
    if len(marks) > 1:
        raise ValueError("it has two signs. Give a sign or a letter, not both")
    if marks and marks[0].isalpha() and marks[0] not in sides:
        raise ValueError(f"{' or '.join(sides)} is needed here, so the axes look swapped")
    if any(part >= 60 for part in parts[1:]) or any(part % 1 for part in parts[:-1]):
        raise ValueError(
            "minutes and seconds must be below 60, and only the last may have decimals"
        )
    size = sum(part / 60**place for place, part in enumerate(parts))
    return -size if marks and marks[0] in "-\u2212SW" else size
