"""Which of a control file's observations could be made, though they have not been."""

from __future__ import annotations

import fnmatch
import os
from collections.abc import Mapping
from pathlib import Path

from oedsur.support.errors import InputError, nearest
from oedsur.survey.files.pest import words
from oedsur.survey.files.pest.control import Control, Entry


def potential_observations(control: Control, given: list[str], forecasts: list[str]) -> list[str]:
    """Those of weight 0 that are no forecast, in the control file's order. Each of the `given` is
    a group, a name, a pattern such as ``or*_0``, or a file that lists such."""
    observations, found = control.observations, set()
    groups = {entry.cells.get("obgnme") for entry in observations.values()}
    for text in given:
        listed = [text]
        if text.lower() not in (*groups, *observations) and os.path.isfile(text):
            control.files.append(Path(text))
            listed = words.names_in(Path(text), "observation")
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
            f"potential names {text!r}, but that is a forecast or has a weight, and so exists "
            "already. Name observations of weight 0."
        )
    unweighted = [entry for entry in observations.values() if not entry.number("weight")]
    groups = list(dict.fromkeys(entry.cells.get("obgnme", "") for entry in unweighted))
    advice = nearest(text, groups) if groups else "Add the possible ones with a weight of 0."
    raise InputError(f"potential: {text!r} is no group, observation, pattern or file. {advice}")
