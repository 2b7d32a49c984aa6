"""The scenarios of a config file."""

from __future__ import annotations

from collections.abc import Callable

import attrs

from oedsur.cli.config import scenarios_in_use
from oedsur.cli.run import Run
from oedsur.errors import OedsurError
from oedsur.problem import Problem, Scenarios


def combined(run: Run, build: Callable[[Run], Problem]) -> Problem:
    """A problem for each scenario, with its options in the place of the run's; or else the run's
    own."""
    if not (stated := scenarios_in_use()):
        run.refuse("a run without [[scenario]] tables in a --config file", "combine", "relative")
        return build(run)
    problems, notes = {}, {}
    for each in stated:
        own = attrs.evolve(run, options=run.options | each.options, notes=[], rasters={})
        try:
            problems[each.name] = build(own)
        except OedsurError as error:
            raise type(error)(f"Scenario {each.name!r}: {error}") from None
        run.threshold = run.threshold or own.threshold
        notes.update(dict.fromkeys(own.notes))
    run.notes.extend(notes)
    weights = [each.weight for each in stated]
    return Scenarios(problems, weights, run["combine"] or "mean", bool(run["relative"]))
