import numpy as np
import pandas as pd
import pytest
from cases import slow
from matplotlib import pyplot

import oedsur as od
from oedsur.survey.pictures import canvas


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def problem_in(dimension):
    if dimension:
        return od.Problem.from_field(od.Exponential(1, 0.4), od.Box((5, 4, 3)[:dimension]), 0.2)
    names = ["$a^$", '<b>&"', "=SUM(A1)", "d"]
    return od.Problem.from_matrix(pd.DataFrame(np.eye(4) + 1, names, names))


@pytest.mark.parametrize("dimension", [0, slow(1), 2, slow(3)])
def test_every_picture_in_every_dimension(dimension, tmp_path):
    problem = problem_in(dimension)
    found = od.design(problem, 3)
    drawn = [
        draw(found)
        for draw in (od.plot.design, od.plot.uncertainty, od.plot.gain, od.plot.comparison)
    ]
    drawn += [
        od.plot.curve(od.curve(problem, [1, 2])),
        od.plot.estimate(od.estimate(problem, found, [1, 2, 3])),
    ]
    drawn += [od.plot.weights(np.full(problem.size, 0.5), problem.sensors)]
    drawn += [od.plot.partition("block-grid", problem.sensors)] if dimension else []
    for ax in drawn:
        assert ax.has_data()
        assert canvas.picture_bytes(ax.figure).startswith(b"\x89PNG")
    assert (drawn[0].name == "3d") == (dimension == 3)
    found.save(tmp_path / "plan.html")
    assert "3 of" in (tmp_path / "plan.html").read_text()
    assert "<b>" not in found._repr_html_()


def test_before_and_after_share_one_colour_scale_and_show_the_true_sd():
    problem = problem_in(2)
    found = od.design(problem, 3)
    before, after = (
        od.plot.uncertainty(found, before=flag).collections[0] for flag in (True, False)
    )
    assert before.get_clim() == after.get_clim()
    np.testing.assert_allclose(
        after.get_array().ravel(), od.estimate(problem, found, np.zeros(3), mean=0).sd
    )


@pytest.mark.parametrize(("east", "label"), [(-179.0, "-179°"), (181.0, "181°")])
def test_longitudes_past_the_antimeridian_are_labelled_as_they_were_given(east, label):
    sites = od.Points([[179.0, -17], [179.9, -16], [east, -16.5]], crs=4326)
    found = od.design(od.Problem.from_field(od.Exponential(1, "60km"), sites), 1)
    assert od.plot.design(found).xaxis.get_major_formatter()(181, 0) == label
