"""The paper's nine figures, and the numbers behind them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from oedsur.model.domains.box import Box
from oedsur.research.paper.experiment import THRESHOLD, Trial
from oedsur.survey.files.writers import table_bytes
from oedsur.survey.pictures import canvas, maps

_PICTURED_SIDE = 40
_FIGURES = ["D-objective"] + [
    f"{criterion}-{subject}"
    for criterion in "DA"
    for subject in ("gap", "relaxation", "sum-up", THRESHOLD)
]
#: The files' names. Figures are numbered as in the paper.
NAMES = [
    *(f"figure{number}-{name}.png" for number, name in enumerate(_FIGURES, 1)),
    *("gaps.csv", "designs-D.csv", "designs-A.csv"),
]


def files(trials: Sequence[Trial]) -> dict[str, bytes]:
    """Each file's name and content."""
    figures = [_objective([trial for trial in trials if trial.criterion == "D"])]
    tables = [_gap_table(trials)]
    for criterion in "DA":
        own = [trial for trial in trials if trial.criterion == criterion]
        pictured = min(own, key=lambda trial: abs(trial.side - _PICTURED_SIDE))
        panels: list[dict[str, Any]] = [
            {"relaxation": pictured.relaxed.weights},
            {name: mask for name, mask in pictured.masks.items() if name != THRESHOLD},
            {THRESHOLD: pictured.masks[THRESHOLD]},
        ]
        figures += [_gaps(own), *(_designs(pictured, designs) for designs in panels)]
        tables.append(_design_table(pictured))
    contents = [*map(canvas.picture_bytes, figures), *(table_bytes(t, ".csv") for t in tables)]
    return dict(zip(NAMES, contents, strict=True))


def _gap_table(trials: Sequence[Trial]) -> Any:
    names = [
        "criterion",
        "side",
        "n",
        "rounding",
        "baseline",
        "relaxed",
        "bound",
        "value",
        "gap",
        "relative_gap",
    ]
    rows = [
        (t.criterion, t.side, t.side**2 // 10, name, t.relaxed.baseline, t.relaxed.value,
         t.relaxed.bound, value, t.gap(name), t.relative_gap(name))
        for t in trials
        for name, value in t.values.items()
    ]  # fmt: skip
    return pd.DataFrame(rows, columns=names)


def _design_table(trial: Trial) -> Any:
    x, y = Box((trial.side, trial.side)).points.T
    masks = {name: mask.astype(int) for name, mask in trial.masks.items()}
    return pd.DataFrame({"x": x, "y": y, "relaxation": trial.relaxed.weights} | masks)


def _line(ax: Any, trials: Sequence[Trial], name: str, values: Sequence[float]) -> None:
    style = {"color": "black", "linestyle": ":"} if name == THRESHOLD else {}
    ax.plot([trial.side for trial in trials], values, marker=".", label=name, **style)


def _objective(trials: Sequence[Trial]) -> Any:
    ax = canvas.blank(6, 4)
    for name in trials[0].values:
        _line(ax, trials, name, [trial.values[name] for trial in trials])
    ax.plot(
        [t.side for t in trials],
        [t.relaxed.value for t in trials],
        "--",
        color=canvas.PLAIN,
        label="relaxation",
    )
    ax.legend(frameon=False)
    return canvas.tidy(ax, "cells along a side", "log det of the posterior covariance").figure


def _gaps(trials: Sequence[Trial]) -> Any:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    measures = {
        "gap to the relaxation": Trial.gap,
        "the same, as a share of the gain": Trial.relative_gap,
    }
    for ax, (label, measure) in zip(figure.subplots(1, 2), measures.items(), strict=True):
        for name in trials[0].values:
            _line(ax, trials, name, [measure(trial, name) for trial in trials])
        canvas.tidy(ax, "cells along a side", label).set_yscale("log")
    ax.legend(frameon=False, loc="lower left", fontsize=8)
    figure.suptitle(f"{trials[0].criterion}-optimal design")
    return figure


def _designs(trial: Trial, designs: dict[str, Any]) -> Any:
    figure = Figure(figsize=(0.6 + 3.6 * len(designs), 3.8), layout="constrained")
    for ax, (name, weights) in zip(
        figure.subplots(1, len(designs), squeeze=False)[0], designs.items(), strict=True
    ):
        maps.weights(weights, Box((trial.side, trial.side)), ax)
        ax.set_title(f"{name}, {trial.criterion}, {trial.side} × {trial.side}", fontsize=10)
    return figure
