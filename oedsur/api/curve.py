"""Value and bound against the number of sensors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from oedsur.api.design import Design
from oedsur.api.options import settings_and_rules
from oedsur.api.problem import Problem, as_problem
from oedsur.model.criteria.base import CriterionLike
from oedsur.solve.curve import curve_of
from oedsur.solve.settings import Settings
from oedsur.support import boundary
from oedsur.support.arrays import Array, Indices
from oedsur.support.options import takes_options
from oedsur.survey.hints import DataFrame
from oedsur.survey.sites.rules import Rules


@attrs.frozen(eq=False)
class Curve:
    """Designs for several numbers of sensors, ascending.

    Attributes:
        enough: With `until_sd`, the design with the fewest sensors that was found to reach it.
        at_least: With `until_sd`, no design with fewer sensors than this reaches it.
    """

    designs: Sequence[Design] = attrs.field(repr=lambda designs: f"<{len(designs)} designs>")
    enough: Design | None = None
    at_least: int | None = None

    @property
    def n(self) -> Indices:
        """The numbers of sensors."""
        return np.array([design.n for design in self.designs])

    @property
    def values(self) -> Array:
        """Each design's value."""
        return np.array([design.value for design in self.designs])

    @property
    def bounds(self) -> Array:
        """Each design's bound."""
        return np.array([design.bound for design in self.designs])

    def to_frame(self) -> DataFrame:
        """A DataFrame with one row a design."""
        import pandas as pd

        fields = ("n", "value", "bound", "gap", "rms_sd", "bound_rms_sd")
        return pd.DataFrame({name: [getattr(d, name) for d in self.designs] for name in fields})


@takes_options(Settings, Rules)
@boundary.entry
def curve(
    problem: Problem,
    n: int | Sequence[int] | None = None,
    criterion: CriterionLike = "A",
    *,
    until_sd: float | None = None,
    **options: Any,
) -> Curve:
    """Design for several numbers of sensors, each with a warm start.

    The further keywords are those of `design`. The `time_limit` is for the whole curve.

    Args:
        problem: The candidates, and what is to be learnt.
        n: The numbers of sensors; or the largest, for eight steps up to it. Of a list, those that
            the rules cannot fit are left out, with a warning.
        criterion: As for `design`. `until_sd` needs "A", "E" or "G".
        until_sd: Find the fewest sensors that bring the targets' root mean square sd (for "E" and
            "G", the sd of the worst direction or target) down to this. Targets count with their
            weights, if they have any. `n` is then the most to try.
    """
    settings, rules = settings_and_rules(criterion=criterion, **options)
    in_arrays = rules.in_arrays(as_problem(problem))
    solutions, enough, at_least = curve_of(problem.arrays, n, until_sd, settings, in_arrays)
    designs = [Design.of(solution, problem, rules) for solution in solutions]
    return Curve(designs, None if enough is None else designs[solutions.index(enough)], at_least)
