"""Options from a TOML file."""

from __future__ import annotations

import tomllib
from typing import Any

from oedsur.errors import InputError, LimitError
from oedsur.io.source import PathLike, read_text


def read_config(path: PathLike) -> dict[str, Any]:
    """The file's keys and values."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise LimitError(f"{path}: the TOML is nested too deeply to be read.") from None
    except ValueError as error:
        raise InputError(
            f"{path}: this is not valid TOML ({error}). Write key = value, with text in straight "
            "quotes, a decimal point, and forward slashes in paths."
        ) from None
