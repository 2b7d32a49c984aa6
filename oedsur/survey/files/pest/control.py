"""PEST's control file, of version 1 or 2: its parameters, observations and options, as written.

PEST's other text files write their lines, numbers and paths in the same way, and are read with the
functions at the top.
"""

from __future__ import annotations

import fnmatch
import math
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

import attrs

from oedsur.support.errors import InputError, nearest
from oedsur.support.options import option
from oedsur.survey.columns import MISSING
from oedsur.survey.filenames import PathLike
from oedsur.survey.files import source, tables

#: A line's place, for messages, and its text.
Line = tuple[str, str]
_WORD = re.compile(r""""([^"]*)"|'([^']*)'|([^\s,]+)""")
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[-+]\d{3}$)")
_COLUMNS = {
    "parameter data": "parnme partrans parchglim parval1 parlbnd parubnd pargp scale offset",
    "observation data": "obsnme obsval weight obgnme",
}
_ALIASES = {
    "parameter data": {
        "name": "parnme",
        "transform": "partrans",
        "lower_bound": "parlbnd",
        "upper_bound": "parubnd",
    },
    "observation data": {"name": "obsnme", "group": "obgnme"},
}
_OPTION = re.compile(r"[\s+,]*(\w+)\s*\(([^()]*)\)")
_ONCE = ("parcov", "obscov", "par_sigma_range")
_SYNONYMS = {
    "predictions": "forecasts",
    "parameter_covariance": "parcov",
    "parcov_filename": "parcov",
    "observation_covariance": "obscov",
    "obscov_filename": "obscov",
}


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
    """The path of a file that the file `path` refers to by `name`.

    Case is ignored if need be, because models are often made on Windows.
    """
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
    """The names that a file lists. `what` says in a message what they name."""
    if not (listed := [word for _, text in lines_of(file) for word in words_in(text)]):
        raise InputError(f"{file} lists no {what}. Write one name per line.")
    return listed


@attrs.frozen(eq=False)
class Entry:
    """A parameter or an observation: where it stands, and its filled cells in lower case."""

    place: str
    cells: dict[str, str]

    def text(self, column: str) -> str:
        if column not in self.cells:
            raise InputError(f"{self.place}: {column} is missing. Fill it in.")
        return self.cells[column]

    def number(self, column: str, default: float | None = None) -> float:
        if default is not None and column not in self.cells:
            return default
        return number(self.text(column), self.place, column)


@attrs.frozen
class _Option:
    """A ++ option or a keyword, with its name as it is written."""

    place: str
    name: str
    values: list[str]

    def __str__(self) -> str:
        return f"{self.place}: {self.name}({','.join(self.values)})"

    @property
    def value(self) -> str:
        return " ".join(self.values)


@attrs.frozen(eq=False)
class Control:
    """What a control file says.

    Attributes:
        options: By their usual name, in lower case.
        group_covariances: The line that gives a group of observations a covariance file.
        files: The control file, and the tables that it names.
    """

    parameters: dict[str, Entry]
    observations: dict[str, Entry]
    options: dict[str, _Option]
    group_covariances: dict[str, Line]
    files: list[Path]


def read_control(path: PathLike) -> Control:
    """Read a .pst file, with its external tables."""
    sections, options = _sections(path)
    for place, text in sections.get("control data keyword", []):
        options += _options(place, text)
    files = [Path(path)]
    parameters, observations = (_entries(path, sections, name, files) for name in _COLUMNS)
    if "control data keyword" not in sections:
        _check_counts(path, sections.get("control data", []), parameters, observations)
    covariances = {}
    for place, text in sections.get("observation groups", []):
        # A group may have a target objective, which is a number, before its file.
        group, *rest = words_in(text) or [""]
        if rest and not re.fullmatch(r"[-+\d.eEdD]+", rest[-1]):
            covariances[group.lower()] = place, rest[-1]
    return Control(parameters, observations, _by_name(options), covariances, files)


def _sections(path: PathLike) -> tuple[dict[str, list[Line]], list[_Option]]:
    sections: dict[str, list[Line]] = {}
    current: list[Line] = []
    options: list[_Option] = []
    for place, text in lines_of(path):
        if text.startswith("*"):
            current = sections.setdefault(" ".join(text[1:].lower().split()), [])
        elif text.startswith("++"):
            options += _options(place, text.partition("#")[0])
        else:
            current.append((place, text))
    return sections, options


def _options(place: str, text: str) -> Iterator[_Option]:
    """Options are written ``name(value)``, several to a line, or one as ``name value``."""
    at = 0
    while match := _OPTION.match(text, at):
        yield _Option(place, match[1].lower(), words_in(match[2]))
        at = match.end()
    if re.match(r"[\s+,]*\w+\s*\(", text[at:]):
        raise InputError(f"{place}: a bracket is not closed. Write the option as ++name(value).")
    if match := re.fullmatch(r"[\s+,]*(\w+)[\s=]+(.*)", text[at:]):
        yield _Option(place, match[1].lower(), words_in(match[2]))


def _by_name(options: list[_Option]) -> dict[str, _Option]:
    found: dict[str, _Option] = {}
    for given in (given for given in options if given.values):
        name = _SYNONYMS.get(given.name, given.name)
        earlier = found.get(name)
        if earlier and name == "forecasts":
            given = attrs.evolve(given, values=earlier.values + given.values)
        elif earlier and earlier.values != given.values and name in _ONCE:
            raise InputError(f"{given} contradicts an earlier line. Keep one of the two.")
        found[name] = given
    return found


def _entries(
    path: PathLike, sections: dict[str, list[Line]], section: str, files: list[Path]
) -> dict[str, Entry]:
    columns = _COLUMNS[section].split()
    listed = [(place, text.lower().split()) for place, text in sections.get(section, [])]
    # A line of two names says to which parameter another is tied.
    entries = [
        Entry(place, dict(zip(columns, cells, strict=False)))
        for place, cells in listed
        if len(cells) != 2 or section != "parameter data"
    ]
    for entry in entries:
        entry.text(columns[min(5, len(columns) - 1)])
    for place, text in sections.get(f"{section} external", []):
        name, *settings = text.split() if text[0] not in "\"'" else words_in(text)
        files.append(named_file(path, name, place))
        entries += _external(files[-1], " ".join(settings).lower(), _ALIASES[section])
    if not entries:
        raise InputError(f"{path}: no section '* {section}'. Give a whole control file.")
    names = [entry.text(columns[0]) for entry in entries]
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"{path}: the name {name!r} is repeated in '* {section}'. Keep one.")
    return dict(zip(names, entries, strict=True))


def _external(file: Path, settings: str, aliases: dict[str, str]) -> Iterator[Entry]:
    """The rows of an external table. Its delimiter is detected, whatever `sep` says."""
    table = tables.read_text_table(file)
    columns = [aliases.get(name, name) for name in (str(c).lower() for c in table.columns)]
    if len(set(columns)) < len(columns):
        raise InputError(f"{file} has one column under two names. Remove one of them.")
    missing = MISSING.union(re.findall(r"missing_values[\s=]+(\S+)", settings))
    for line, *row in table.itertuples():
        cells = zip(columns, (str(cell).lower() for cell in row), strict=True)
        filled = {
            column: cell
            for column, cell in cells
            if cell not in missing or (cell and column.endswith(("nme", "trans")))
        }
        yield Entry(f"{file}, line {line}", filled)


def _check_counts(path: PathLike, lines: list[Line], *listed: dict[str, Entry]) -> None:
    if len(lines) < 2 or len(stated := lines[1][1].split()) < 2:
        raise InputError(f"{path}: no section '* control data'. Give a whole control file.")
    for what, entries, count in zip(("parameters", "observations"), listed, stated, strict=False):
        if number(count, lines[1][0], f"the number of {what}") != len(entries):
            raise InputError(
                f"{lines[1][0]}: it states {count} {what}, but {len(entries)} are listed. Check "
                "that the file is whole."
            )


def potential_observations(control: Control, given: list[str], forecasts: list[str]) -> list[str]:
    """The observations that could still be made, in the order of the control file.

    They are those among `given` that have weight 0 and are not forecasts. Each item of `given` is a
    group, a name, a pattern such as ``or*_0``, or a file that lists such items.
    """
    observations, found = control.observations, set()
    groups = {entry.cells.get("obgnme") for entry in observations.values()}
    for text in given:
        listed = [text]
        if text.lower() not in (*groups, *observations) and os.path.isfile(text):
            control.files.append(Path(text))
            listed = names_in(Path(text), "observation")
        for name in listed:
            found.update(_unweighted(observations, name.lower(), forecasts))
    return [name for name in observations if name in found]


def _unweighted(observations: Mapping[str, Entry], text: str, forecasts: list[str]) -> list[str]:
    in_group = [name for name, entry in observations.items() if entry.cells.get("obgnme") == text]
    matched = in_group or ([text] if text in observations else fnmatch.filter(observations, text))
    if found := [n for n in matched if not observations[n].number("weight") and n not in forecasts]:
        return found
    if matched:
        raise InputError(
            f"{option('potential')} names {text!r}, but that is a forecast, or has a weight and so "
            "counts as already measured. Name observations of weight 0."
        )
    unweighted = [entry for entry in observations.values() if not entry.number("weight")]
    groups = list(dict.fromkeys(entry.cells.get("obgnme", "") for entry in unweighted))
    advice = (
        nearest(text, groups)
        if groups
        else "Add the potential observations to the control file, with a weight of 0."
    )
    raise InputError(
        f"{option('potential')}: {text!r} matches no group, observation or file. {advice}"
    )
