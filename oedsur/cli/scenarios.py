"""The scenarios of a config file."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable

import attrs

from oedsur.api.problem import Problem
from oedsur.api.scenarios import Scenarios
from oedsur.cli.config import scenarios_in_use
from oedsur.cli.run import Run
from oedsur.support.errors import OedsurError


def combined(run: Run, build: Callable[[Run], Problem]) -> Problem:
    """A problem for each scenario, with its options in the place of the run's; or else the run's
    own."""
    if not (stated := scenarios_in_use()):
        run.refuse("a run without [[scenario]] tables in a --config file", "combine", "relative")
        return build(run)
    problems, notes, thresholds = {}, {}, {}
    for each in stated:
        own = attrs.evolve(run, options=run.options | each.options, notes=[], rasters={})
        try:
            problems[each.name] = build(own)
        except OedsurError as error:
            raise type(error)(f"Scenario {each.name!r}: {error}") from None
        notes[each.name], thresholds[each.name] = own.notes, [*filter(None, [own.threshold])]
    run.notes.extend(_told_once(notes))
    run.threshold = " ".join(_told_once(thresholds)) or None
    weighted = any(each.weight is not None for each in stated)
    weights = [1.0 if each.weight is None else each.weight for each in stated] if weighted else None
    return Scenarios(problems, weights, run["combine"] or "mean", bool(run["relative"]))


def _told_once(lines: dict[str, list[str]]) -> list[str]:
    """The scenarios' lines. One that only a single scenario of several has gets its name."""
    counts = Counter(line for own in lines.values() for line in set(own))
    told = (
        f"Scenario {name!r}: {line}" if counts[line] == 1 < len(lines) else line
        for name, own in lines.items()
        for line in own
    )
    return list(dict.fromkeys(told))
