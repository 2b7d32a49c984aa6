"""Redraw the pictures in the manual."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import oedsur as od

FOLDER = Path(__file__).parents[1] / "docs" / "pictures"


def survey():
    field = od.Box(shape=(30, 20), bounds=[(0, 1500), (0, 1000)])
    wells = np.random.default_rng(0).random((12, 2)) * [900, 1000]
    problem = od.Problem.from_field(od.Exponential(0.8, 400), field, 0.2, existing=wells)
    best = od.design(problem, n=15, min_spacing=150)
    figure = Figure(figsize=(12, 2.9), layout="constrained")
    plan, before, after = figure.subplots(1, 3)
    od.plot.design(best, plan)
    od.plot.uncertainty(best, before, before=True)
    od.plot.uncertainty(best, after)
    figure.savefig(FOLDER / "survey.png", dpi=110)


def decompositions():
    figure = Figure(figsize=(10, 3.5), layout="constrained")
    for ax, name in zip(figure.subplots(1, 3), ["row-wise", "block-grid", "hilbert"], strict=True):
        od.plot.partition(name, od.Box((10, 10)), ax).set_title(name)
    figure.savefig(FOLDER / "decompositions.png", dpi=100)


def paper():
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "oedsur", "paper", "--out", folder], check=True)
        for picture in Path(folder).glob("figure[2-5]-*.png"):
            shutil.copy(picture, FOLDER)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    survey()
    decompositions()
    paper()
