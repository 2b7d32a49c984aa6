"""Sort the keywords of `design` into the settings of a solve and the rules on the ground."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import attrs

from oedsur.solve.settings import Settings
from oedsur.support.errors import InputError, nearest
from oedsur.survey.sites.rules import Rules


def settings_and_rules(**options: Any) -> tuple[Settings, Rules]:
    """The checked `Settings` and `Rules` that these keywords state."""
    steering = attrs.fields_dict(Settings)
    settings = Settings(**{name: value for name, value in options.items() if name in steering})
    others = {name: value for name, value in options.items() if name not in steering}
    return settings, as_rules(others, beside=["n", "until_sd", *steering])


def as_rules(keywords: Mapping[str, Any], beside: Iterable[str]) -> Rules:
    """Build `Rules` from keywords, and refuse an unknown keyword by suggesting the nearest names.

    `beside` lists the calling function's other arguments, which may be suggested too.
    """
    known = attrs.fields_dict(Rules)
    for name in keywords:
        if name not in known:
            advice = nearest(name, [other for other in (*known, *beside) if other != name])
            raise InputError(f"There is no argument or rule {name!r}. {advice}")
    return Rules(**keywords)
