"""Redraw the pictures in the manual."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import oedsur as od

FOLDER = Path(__file__).parents[1] / "docs" / "pictures"


def survey():
    """The job of the demo."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "oedsur", "demo"], cwd=folder, check=True)
        field = od.Region(od.read_polygons(f"{folder}/oedsur-demo.field.geojson"), "25m")
        samples = od.read_table(f"{folder}/oedsur-demo.samples.geojson")
    prior = od.Exponential(12, 300)
    best = od.design(od.Problem.from_field(prior, field, 2, existing=samples, trend="constant"), 30)
    figure = Figure(figsize=(13, 3.4), layout="constrained")
    plan, before, after = figure.subplots(1, 3)
    od.plot.design(best, plan)
    od.plot.uncertainty(best, before, before=True, units="mg/kg")
    od.plot.uncertainty(best, after, units="mg/kg")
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
