"""Value and bound against the number of sites."""

from __future__ import annotations

import logging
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

log = logging.getLogger(__name__)


@attrs.frozen(eq=False)
class Curve:
    """The result of `curve`: designs of several sizes, which show what further sites would gain.

    Attributes:
        designs: A `Design` for each size, smallest first.
        enough: With `until_sd`, the smallest design found that reaches that sd; otherwise None.
        at_least: With `until_sd`, a lower bound on the size: no design with fewer sites reaches
            that sd. Otherwise None.

    Examples:
        >>> import oedsur as od
        >>> sites = [(x, 0) for x in range(0, 401, 50)]
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=200), sites, noise_sd=0.2)
        >>> found = od.curve(problem, n=[1, 2, 3])
        >>> found.n.tolist(), found.values.round(2).tolist()
        ([1, 2, 3], [5.48, 3.43, 2.3])
        >>> found.designs[0].indices.tolist()
        [4]
    """

    designs: Sequence[Design] = attrs.field(repr=lambda designs: f"<{len(designs)} designs>")
    enough: Design | None = None
    at_least: int | None = None

    @property
    def n(self) -> Indices:
        """The size of each design; see `Design.n`."""
        return np.array([design.n for design in self.designs])

    @property
    def values(self) -> Array:
        """The value of each design: its criterion, for which smaller is better."""
        return np.array([design.value for design in self.designs])

    @property
    def bounds(self) -> Array:
        """For each size, the value that no design of that size can get below."""
        return np.array([design.bound for design in self.designs])

    def to_frame(self) -> DataFrame:
        """Return a DataFrame with one row per design.

        Its columns are `n`, `value`, `bound`, `gap`, `rms_sd` and `bound_rms_sd`, as in `Design`.
        """
        import pandas as pd

        fields = ("n", "value", "bound", "gap", "rms_sd", "bound_rms_sd")
        return pd.DataFrame({name: [getattr(d, name) for d in self.designs] for name in fields})


@takes_options(Settings, Rules)
@boundary.entry
def curve(
    problem: Problem,
    n: int | Sequence[int] | None = None,
    criterion: CriterionLike | None = None,
    *,
    until_sd: float | None = None,
    **options: Any,
) -> Curve:
    """Find designs of several sizes, to decide how many sites a survey needs.

    Each size is solved as by `design`, starting from the next smaller design. A larger design need
    not contain the sites of a smaller one.

    The designs have no `partners`. For a field with no prior and no readings, `design` adds those,
    so its rms sd is a little larger than the curve's. The sds of such a field, `until_sd` included,
    are shares of the field's own unknown sd, unless its noise is known: see `design`.

    Args:
        problem: The candidates, what each would measure, and the targets.
        n: A list of sizes; sizes that the rules do not allow are left out, with a warning. Or one
            number, for up to eight evenly spaced sizes that end at that number. With `until_sd`,
            the largest size to try, which may be left out.
        criterion: What the designs minimise, as in `design`. The default is "A". For the means
            over zones with `until_sd` it is "G", so that every zone reaches that sd.
        until_sd: Search for the fewest sites that bring the uncertainty down to this sd, in the
            targets' units. Under criterion "A" that is the rms sd, under "E" the sd in the worst
            direction, and under "G" the sd of the worst target. Other criteria are refused. Any
            weights of the targets apply.
        **options: The rules and all other keywords of `design`, which ``help(od.design)``
            describes. A `time_limit` is for the whole curve.

    Returns:
        A `Curve`.

    Raises:
        InfeasibleError: No design was found that reaches `until_sd`, or that keeps the rules.

    Examples:
        >>> import oedsur as od
        >>> sites = [(x, 0) for x in range(0, 401, 50)]
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=200), sites, noise_sd=0.2)
        >>> od.curve(problem, n=[1, 2, 3]).to_frame()[["n", "rms_sd"]].round(2)
           n  rms_sd
        0  1    0.78
        1  2    0.62
        2  3    0.51

        Three sites bring the rms sd below 0.55, and no two sites can:

        >>> found = od.curve(problem, until_sd=0.55)
        >>> found.enough.n, found.at_least
        (3, 3)
    """
    if criterion is None:
        criterion = "G" if as_problem(problem).zones and until_sd is not None else "A"
    settings, rules = settings_and_rules(criterion=criterion, **options)
    in_arrays = rules.in_arrays(as_problem(problem))
    if rules.partners:
        log.warning("The plans of a curve have no partners, so their errors are a little smaller.")
    solutions, enough, at_least = curve_of(problem.arrays, n, until_sd, settings, in_arrays)
    designs = [Design.of(solution, problem, rules) for solution in solutions]
    return Curve(designs, None if enough is None else designs[solutions.index(enough)], at_least)
