"""A strategy from the options in a text such as ``exponential:sd=1,length=450m``."""

from __future__ import annotations

import inspect
import re
from collections.abc import Mapping
from typing import Any

from oedsur.support.errors import InputError, OedsurError
from oedsur.support.scalars import parse_length
from oedsur.support.spelling import nearest


def _parse_value(text: str) -> Any:
    words = {"true": True, "false": False, "none": None, "inf": float("inf"), "nan": float("nan")}
    if text.lower() in words:
        return words[text.lower()]
    if re.fullmatch(r"[-+]?\d+", text):
        return int(text)
    parts = [parse_length(part) for part in text.split("/")]
    if None in parts:
        return text
    return parts[0] if len(parts) == 1 else tuple(parts)


def parse_options(kind: str, text: str) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for item in filter(str.strip, text.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        key = key.replace("-", "_")
        if not (key and equals and value):
            raise InputError(
                f"The {kind} option {item!r} must be written key=value, with a decimal point."
            )
        if key in options:
            raise InputError(f"The {kind} option {key!r} is given twice. Keep one.")
        options[key] = _parse_value(value)
    return options


def _in_our_terms(prior: str, unknown: list[str], known: list[str]) -> str:
    """How to convert the options of a variogram, or of another library's covariance."""
    ranges = {
        "exponential": "gstat's range as it is, or a third of a practical range",
        "spherical": "the range as it is",
        "squaredexponential": "gstat's range / √2, or a practical range / √6",
        "matern": "gstat's range × √(2 nu), or about half a practical range",
    }
    length = ranges.get(re.sub(r"[\W_]", "", prior.lower()), "see the prior's formula")
    conversions = [
        ("length", "range|(practical|effective)_range|a", f"give length: {length}"),
        ("length", "length_?scale|ell|l|rho|corr(elation)?_length", "give length"),
        ("length", "len_scale|scale", "give length, as the prior's formula has it"),
        ("sd", "nugget|nug|c0|tau2", "give the noise its square root, as noise_sd"),
        ("sd", "noise|noise_sd", "give noise_sd, beside the prior"),
        ("sd", "sill", "give sd = √(sill - nugget)"),
        ("sd", "p_?sill|partial_sill|var|variance|sigma2", "give its square root as sd"),
        ("sd", "sigma|std|stdev|amplitude", "give sd"),
        ("nu", "kappa|smoothness", "give nu"),
        ("angle", "azimuth", "give angle = 90 - azimuth, which is anticlockwise from east"),
        ("angle", "anis|anisotropy|ratio", "give one length an axis, as in length=900m/300m"),
    ]
    return " ".join(
        f"For {option}, {advice}."
        for option in unknown
        for ours, theirs, advice in conversions
        if ours in known and re.fullmatch(theirs, option.lower())
    )


def created(kind: str, name: str, strategy: type, options: Mapping[str, Any]) -> Any:
    parameters = inspect.signature(strategy).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    known = [p.name for p in named]
    unknown = [key for key in options if key not in known]
    if unknown and not any(p.kind is p.VAR_KEYWORD for p in parameters):
        advice = nearest(unknown[0], known) if known else "It takes none."
        if kind == "prior" and "sd" in known:
            advice = _in_our_terms(name, unknown, known) or advice
        raise InputError(f"The {kind} {name!r} has no option {unknown[0]!r}. {advice}")
    missing = [p.name for p in named if p.default is p.empty and p.name not in options]
    if missing:
        example = ",".join(f"{key}={options.get(key, '...')}" for key in [*options, *missing])
        raise InputError(f"The {kind} {name!r} needs {' and '.join(missing)}: {name}:{example}")
    try:
        return strategy(**options)
    except OedsurError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"The {kind} {name!r} refuses its options: {error}") from error
