"""Options from a TOML file."""

from __future__ import annotations

import tomllib
from typing import Any

from oedsur.survey.filenames import PathLike
from oedsur.survey.files.source import read_nested


def read_config(path: PathLike) -> dict[str, Any]:
    """The file's keys and values."""
    advice = (
        "Write key = value, with text in straight quotes, a decimal point, and forward slashes in "
        "paths."
    )
    return dict(read_nested(path, tomllib.loads, "TOML", advice))
