"""The experiment of Yu and Anitescu (2019), its nine figures, and the numbers behind them.

The gravity survey on the unit square is relaxed once at each size, and rounded with each strategy.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import pandas as pd
from matplotlib.figure import Figure

from oedsur.api.problem import Problem
from oedsur.api.score import score
from oedsur.model.domains.box import Box
from oedsur.model.kernels import UnitGravity
from oedsur.model.priors import White
from oedsur.strategies.relaxers import InteriorPoint, Relaxation
from oedsur.strategies.roundings import Rounding, SumUp, Threshold
from oedsur.support import registry
from oedsur.support.arrays import Mask
from oedsur.survey.files.writers import table_bytes
from oedsur.survey.pictures import canvas, maps

_LARGEST = {"D": 60, "A": 50}
_BUILT_IN = ("row-wise", "row-wise:remainder=in-line", "block-grid", "hilbert")
_THRESHOLD = "threshold"


@attrs.frozen(eq=False)
class _Trial:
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
    """Pairs of a criterion and a grid side: the given sides, or the even ones of the paper."""
    return [
        (c, side) for c, largest in _LARGEST.items() for side in sides or range(4, largest + 1, 2)
    ]


def roundings(decompositions: Sequence[Any] = ()) -> dict[str, Rounding]:
    """The built-in roundings and sum-up along each further decomposition, by name."""
    found: dict[str, Rounding] = {}
    for given in (*_BUILT_IN, *decompositions):
        found[given if isinstance(given, str) else registry.name_of(given)] = SumUp(given)
    return found | {_THRESHOLD: Threshold()}


def run(criterion: str, side: int, named: Mapping[str, Rounding]) -> _Trial:
    """Relax the paper's problem with sensors on a tenth of the cells, and apply each rounding."""
    grid = Box((side, side))
    problem = Problem.from_kernel(UnitGravity(0.1), grid, grid, White(1.0), 1.0)
    relaxed = InteriorPoint().relax(problem, side**2 // 10, criterion)
    masks = {name: rounding.round(relaxed.weights, grid) for name, rounding in named.items()}
    values = {name: score(problem, mask, criterion).value for name, mask in masks.items()}
    return _Trial(criterion, side, relaxed, masks, values)


_PICTURED_SIDE = 40
_FIGURES = ["D-objective"] + [
    f"{criterion}-{subject}"
    for criterion in "DA"
    for subject in ("gap", "relaxation", "sum-up", _THRESHOLD)
]
#: The files' names. Figures are numbered as in the paper.
NAMES = [
    *(f"figure{number}-{name}.png" for number, name in enumerate(_FIGURES, 1)),
    *("gaps.csv", "designs-D.csv", "designs-A.csv"),
]


def files(trials: Sequence[_Trial]) -> dict[str, bytes]:
    """Each file's name and content."""
    figures = [_objective([trial for trial in trials if trial.criterion == "D"])]
    tables = [_gap_table(trials)]
    for criterion in "DA":
        own = [trial for trial in trials if trial.criterion == criterion]
        pictured = min(own, key=lambda trial: abs(trial.side - _PICTURED_SIDE))
        panels: list[dict[str, Any]] = [
            {"relaxation": pictured.relaxed.weights},
            {name: mask for name, mask in pictured.masks.items() if name != _THRESHOLD},
            {_THRESHOLD: pictured.masks[_THRESHOLD]},
        ]
        figures += [_gaps(own), *(_designs(pictured, designs) for designs in panels)]
        tables.append(_design_table(pictured))
    contents = [*map(canvas.picture_bytes, figures), *(table_bytes(t, ".csv") for t in tables)]
    return dict(zip(NAMES, contents, strict=True))


def _gap_table(trials: Sequence[_Trial]) -> Any:
    return pd.DataFrame(
        {
            "criterion": trial.criterion,
            "side": trial.side,
            "n": trial.side**2 // 10,
            "rounding": name,
            "baseline": trial.relaxed.baseline,
            "relaxed": trial.relaxed.value,
            "bound": trial.relaxed.bound,
            "value": value,
            "gap": trial.gap(name),
            "relative_gap": trial.relative_gap(name),
        }
        for trial in trials
        for name, value in trial.values.items()
    )


def _design_table(trial: _Trial) -> Any:
    x, y = Box((trial.side, trial.side)).points.T
    masks = {name: mask.astype(int) for name, mask in trial.masks.items()}
    return pd.DataFrame({"x": x, "y": y, "relaxation": trial.relaxed.weights} | masks)


def _line(ax: Any, trials: Sequence[_Trial], name: str, values: Sequence[float]) -> None:
    style = {"color": "black", "linestyle": ":"} if name == _THRESHOLD else {}
    ax.plot([trial.side for trial in trials], values, marker=".", label=name, **style)


def _objective(trials: Sequence[_Trial]) -> Any:
    ax = canvas.blank(6, 4)
    for name in trials[0].values:
        _line(ax, trials, name, [trial.values[name] for trial in trials])
    sides, relaxed = [t.side for t in trials], [t.relaxed.value for t in trials]
    ax.plot(sides, relaxed, "--", color=canvas.PLAIN, label="relaxation")
    ax.legend(frameon=False)
    return canvas.tidy(ax, "cells along a side", "log det of the posterior covariance").figure


def _gaps(trials: Sequence[_Trial]) -> Any:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    measures = {
        "gap to the relaxation": _Trial.gap,
        "the same, as a share of the gain": _Trial.relative_gap,
    }
    for ax, (label, measure) in zip(figure.subplots(1, 2), measures.items(), strict=True):
        for name in trials[0].values:
            _line(ax, trials, name, [measure(trial, name) for trial in trials])
        canvas.tidy(ax, "cells along a side", label).set_yscale("log")
    ax.legend(frameon=False, loc="lower left", fontsize=8)
    figure.suptitle(f"{trials[0].criterion}-optimal design")
    return figure


def _designs(trial: _Trial, designs: dict[str, Any]) -> Any:
    figure = Figure(figsize=(0.6 + 3.6 * len(designs), 3.8), layout="constrained")
    for ax, (name, weights) in zip(
        figure.subplots(1, len(designs), squeeze=False)[0], designs.items(), strict=True
    ):
        maps.weights(weights, Box((trial.side, trial.side)), ax)
        ax.set_title(f"{name}, {trial.criterion}, {trial.side} × {trial.side}", fontsize=10)
    return figure
