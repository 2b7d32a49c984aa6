"""Options that hold for all files, or as ``FILE=VALUE`` for one."""

from __future__ import annotations

import logging
import os

from oedsur.cli.config import scenarios_in_use
from oedsur.cli.run import Run
from oedsur.support.errors import InputError
from oedsur.survey import filenames
from oedsur.survey.geography.coordinates import is_none
from oedsur.survey.sites.covariates import Term

__all__ = ["distinct", "given", "is_none", "no_data"]
log = logging.getLogger(__name__)


def given(run: Run, option: str, path: str) -> tuple[str | None, str | None]:
    """The option's value for this very file, and its value for no file in particular."""
    own = general = None
    for text in run[option] or ():
        name, equals, value = text.partition("=")
        # PROJ strings and WKT hold equals signs of their own.
        if not equals or name.startswith("+") or "[" in name or "," in name:
            if general not in (None, text):
                raise InputError(
                    f"--{option.replace('_', '-')} is given twice for all files: {general} and "
                    f"{text}. Give one, or say which file each is for, as FILE={text}."
                )
            general = text
        elif _is_file(name, path):
            own = value
        elif not any(_is_file(name, other) for other in _texts(run) if other != text):
            raise InputError(
                f"--{option.replace('_', '-')} {text}: {name} is none of the input files. "
                "Check its name."
            )
    return own, general


def no_data(run: Run, path: str) -> float | str | None:
    """The number that --no-data gives for this file, or "none", or None if it gives nothing."""
    own, general = given(run, "no_data", path)
    if (text := own or general) is None:
        return None
    try:
        return "none" if is_none(text) else float(text)
    except ValueError:
        raise InputError(f"--no-data takes a number or 'none', not {text!r}.") from None


def _is_file(name: str, path: str) -> bool:
    """Whether a name means this file: by its path, or if it is no path by its last part."""
    file = (
        path.removesuffix(f":{filenames.part_of(path)}")
        if filenames.part_of(name) is None
        else path
    )
    if os.path.dirname(name) and os.path.exists(name) and os.path.exists(file):
        return os.path.samefile(name, file)
    return bool(path) and os.path.basename(name) == os.path.basename(file)


def _texts(run: Run) -> list[str]:
    options = [run.options, *(each.options for each in scenarios_in_use())]
    values = [v if isinstance(v, tuple) else (v,) for each in options for v in each.values()]
    texts = [item for value in values for item in value if isinstance(item, str)]
    return texts + [Term.of(text).source for text in run["covariate"] or ()]


def distinct(run: Run, option: str) -> list[str]:
    """The files of a repeatable option, each once."""
    found: dict[str, str] = {}
    for path in run[option] or ():
        if (real := os.path.realpath(path)) in found:
            log.warning("--%s names %s twice. It counts once.", option, path)
        found.setdefault(real, path)
    return list(found.values())
