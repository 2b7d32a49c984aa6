"""Numbers, names and paths as PEST's text files write them."""

from __future__ import annotations

import math
import os
import re
from pathlib import Path

from oedsur.support.errors import InputError
from oedsur.survey.filenames import PathLike
from oedsur.survey.files import source

#: A line's place, for messages, and its text.
Line = tuple[str, str]
_WORD = re.compile(r""""([^"]*)"|'([^']*)'|([^\s,]+)""")
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[-+]\d{3}$)")


def lines_of(path: PathLike) -> list[Line]:
    """The lines that hold more than a comment."""
    numbered = enumerate(source.read_text(path).split("\n"), 1)
    texts = ((line, re.sub(r"(^|\s)#.*", "", text).strip()) for line, text in numbered)
    return [(f"{path}, line {line}", text) for line, text in texts if text]


def words_in(text: str) -> list[str]:
    """What stands between spaces and commas, or within quotes."""
    return [word for groups in _WORD.findall(text) if (word := "".join(groups))]


def number(text: str, place: str, what: str) -> float:
    """A finite number. Fortran writes D for E, and no letter before an exponent of three digits."""
    try:
        value = float(_BARE_EXPONENT.sub("e", text.lower().replace("d", "e")))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{place}: {what} must be a number, not {text!r}.")
    return value


def beside(path: PathLike, name: str) -> Path:
    """The file that another names. Models are often made on Windows, which ignores case."""
    named = Path(path).parent / name.replace("\\", "/")
    if os.path.exists(named) or not os.path.isdir(named.parent):
        return named
    alike = [file for file in named.parent.iterdir() if file.name.lower() == named.name.lower()]
    return alike[0] if len(alike) == 1 else named


def named_file(path: PathLike, name: str, place: str) -> Path:
    """As `beside`, for a file that must be there."""
    if not os.path.isfile(found := beside(path, name)):
        raise InputError(
            f"{place}: the file {found} is not there. Put it there, or correct the name."
        )
    return found


def names_in(file: Path, what: str) -> list[str]:
    """The words of a file that lists some."""
    if not (listed := [word for _, text in lines_of(file) for word in words_in(text)]):
        raise InputError(f"{file} lists no {what}. Write one name a line.")
    return listed
