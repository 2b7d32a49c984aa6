"""Checks of arguments other than arrays: numbers, lengths with units, and lists of names."""

from __future__ import annotations

import numbers
import re
import sys
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from oedsur.support.errors import InputError

METRES_PER_UNIT = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "ft": 0.3048, "mi": 1609.344}
#: The radius of a spherical Earth, in metres.
EARTH_RADIUS = 6_371_000.0
_LENGTH = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([a-zA-Z]*)\s*")


def as_number(value: Any, name: str, *, above: float | None = None) -> float:
    """A finite float, greater than `above` if that is given."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}.")
    if not abs(value) <= sys.float_info.max:  # type: ignore[operator]
        raise InputError(f"{name} must be a finite number, not {str(value)[:24]}.")
    if above is not None and float(value) <= above:
        wanted = "positive" if above == 0 else f"greater than {above:g}"
        raise InputError(f"{name} must be {wanted}, but is {float(value):g}.")
    return float(value)


def as_count(value: Any, name: str, *, least: int = 0) -> int:
    """A whole number of at least `least`."""
    number = as_number(value, name)
    if number != int(number) or number < least:
        raise InputError(f"{name} must be a whole number of at least {least}, but is {value}.")
    return int(value)


def finite(instance: object, field: attrs.Attribute[Any], value: Any) -> None:
    """An attrs validator for finite numbers."""
    as_number(value, f"{type(instance).__name__}'s {field.name}")


def positive(instance: object, field: attrs.Attribute[Any], value: Any) -> None:
    """An attrs validator for positive, finite numbers."""
    as_number(value, f"{type(instance).__name__}'s {field.name}", above=0)


def counting(instance: object, field: attrs.Attribute[Any], value: Any) -> None:
    """An attrs validator for whole numbers from 1."""
    as_count(value, f"{type(instance).__name__}'s {field.name}", least=1)


def as_list(given: object) -> list[Any]:
    """A list from None (empty), a single item, or a list or tuple."""
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


def as_names(given: object, name: str) -> list[str]:
    """A list of strings from None (empty), one name, or several."""
    if given is None or isinstance(given, str):
        return as_list(given)
    names = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(item, str | numbers.Real) for item in names):
        raise InputError(f"{name} must be a list of names, not {given!r}.")
    return [str(item).strip() for item in names]


def parse_length(text: str) -> float | None:
    """Parse ``40km`` into metres. A bare number is returned as it is, and other text gives None."""
    match = _LENGTH.fullmatch(text)
    unit = (match[2].lower() or "m") if match else ""
    return float(match[1]) * METRES_PER_UNIT[unit] if match and unit in METRES_PER_UNIT else None


def as_length(value: float | str, name: str = "length") -> float:
    """A length from a number, or from a text with a unit (then in metres)."""
    if isinstance(value, str):
        length = parse_length(value)
        if length is None:
            raise InputError(
                f"{name} {value!r} is not a length. Write a number, or one with a unit: "
                f"{', '.join(METRES_PER_UNIT)}."
            )
        value = length
    return as_number(value, name)


def as_flag(value: Any, name: str) -> bool:
    """True or False, and not a text or a list that would merely count as true."""
    if not isinstance(value, int | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)
