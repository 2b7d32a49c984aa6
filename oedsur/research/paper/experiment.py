"""The gravity survey on the unit square, relaxed and rounded at each size."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from oedsur.api.problem import Problem
from oedsur.api.score import score
from oedsur.model.domains.box import Box
from oedsur.model.kernels import UnitGravity
from oedsur.model.priors import White
from oedsur.strategies.relaxers import InteriorPoint, Relaxation
from oedsur.strategies.roundings import Rounding, SumUp, Threshold
from oedsur.support import registry
from oedsur.support.arrays import Mask

LARGEST = {"D": 60, "A": 50}
THRESHOLD = "threshold"


@attrs.frozen(eq=False)
class Trial:
    """One criterion on one grid: the relaxation, and each rounding's mask and value."""

    criterion: str
    side: int
    relaxed: Relaxation
    masks: Mapping[str, Mask]
    values: Mapping[str, float]

    def gap(self, name: str) -> float:
        return self.values[name] - self.relaxed.value

    def relative_gap(self, name: str) -> float:
        """The gap as a share of the relaxed gain."""
        return self.gap(name) / (self.relaxed.baseline - self.relaxed.value)


def jobs(sides: Sequence[int] | None) -> list[tuple[str, int]]:
    """Each criterion with each side: the given ones, or every second one of the paper's range."""
    return [
        (c, side) for c, largest in LARGEST.items() for side in sides or range(4, largest + 1, 2)
    ]


def roundings(decompositions: Sequence[Any] = ()) -> dict[str, Rounding]:
    """The built-in roundings and sum-up along each further decomposition, by name."""
    found: dict[str, Rounding] = {}
    for given in (
        "row-wise",
        "row-wise:remainder=in-line",
        "block-grid",
        "hilbert",
        *decompositions,
    ):
        found[given if isinstance(given, str) else registry.name_of(given)] = SumUp(given)
    return found | {THRESHOLD: Threshold()}


def run(criterion: str, side: int, named: Mapping[str, Rounding]) -> Trial:
    """Place sensors on a tenth of the cells."""
    grid = Box((side, side))
    problem = Problem.from_kernel(UnitGravity(0.1), grid, grid, White(1.0), 1.0)
    relaxed = InteriorPoint().relax(problem, side**2 // 10, criterion)
    masks = {name: rounding.round(relaxed.weights, grid) for name, rounding in named.items()}
    values = {name: score(problem, mask, criterion).value for name, mask in masks.items()}
    return Trial(criterion, side, relaxed, masks, values)
