import numpy as np
import pandas as pd
import pytest
from cases import slow
from matplotlib import pyplot
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from scipy import sparse
from shapes import chain, flat_sheet, rolled_sheet

import oedsur as od
from oedsur.survey.pictures import canvas, links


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


class Ring(od.Domain):
    """A user's domain with neighbours."""

    points = property(lambda _: np.array([(0.0, 0), (1, 0), (1, 1), (0, 1)]))
    volumes = property(lambda _: np.ones(4))

    def neighbour_distances(self):
        return sparse.csr_array(np.roll(np.eye(4), 1, 0) + np.roll(np.eye(4), -1, 0))


def edges_drawn(ax):
    ends = [line.get_xydata().reshape(-1, 3, 2)[:, :2] for line in ax.lines]
    return np.concatenate(ends)


@pytest.mark.parametrize("domain", [Ring(), od.Graph(chain(4), points=Ring().points)])
def test_a_subset_is_drawn_with_the_edges_of_its_whole(domain):
    problem = od.Problem.from_field(od.GraphMatern(1, 2), domain.subset([0, 2]), 0.2)
    best, pairs = (
        od.design(problem, 1),
        np.argwhere(np.triu(domain.neighbour_distances().toarray())),
    )
    for draw in (od.plot.design, od.plot.uncertainty):
        assert edges_drawn(draw(best)).tolist() == domain.points[pairs].tolist()


def test_a_graph_without_points_is_laid_out_by_its_distances():
    star = od.Graph([(0, 1), (0, 2), (0, 3), (3, 4)], lengths=[1, 1, 2, 3])
    problem = od.Problem.from_field(od.GraphMatern(1, 2), star, 0.2, existing=star.subset([1]))
    best = od.design(problem, 2)
    found = od.estimate(problem, best, [0, 1], existing_values=[0.5])
    for ax in (od.plot.design(best), od.plot.estimate(found), od.plot.weights(best.weights, star)):
        drawn = np.linalg.norm(np.diff(edges_drawn(ax), axis=1)[:, 0], axis=1)
        assert drawn / drawn.sum() == pytest.approx(star.lengths / 7, rel=0.1)
        assert not ax.axison


def test_a_flat_mesh_is_shaded_where_it_has_values(monkeypatch):
    mesh = od.Mesh(*flat_sheet(5, 3))
    problem = od.Problem.from_field(od.GraphMatern(1, 2), mesh, 0.2, target=mesh.subset(range(9)))
    best = od.design(problem, 2)
    shaded = od.plot.uncertainty(best).collections[0]
    assert len(shaded.get_paths()) == 8
    sds = np.asarray(shaded.get_array()[:9])
    assert sds == pytest.approx(od.estimate(problem, best, [0, 0], mean=0).sd)
    # Of many targets only some are computed, and the others take the nearest one's value.
    monkeypatch.setattr(canvas, "thinned", lambda *_, **__: np.array([0, 8]))
    filled = od.plot.uncertainty(best).collections[0].get_array()
    assert filled[[0, 1, 3, 5, 7, 8]].tolist() == pytest.approx(sds[[0, 0, 0, 8, 8, 8]])


def test_surfaces_and_solids_are_drawn_in_three_dimensions():
    corners = np.mgrid[:2, :2, :2].reshape(3, -1).T
    cube = od.Mesh(corners, [(0, a, a | b, 7) for a in (1, 2, 4) for b in (1, 2, 4) if a != b])
    for mesh, faces in [(rolled_sheet(6, 3), 20), (cube, 12)]:
        best = od.design(od.Problem.from_field(od.GraphMatern(1, 2), mesh, 0.2), 2)
        for ax in (od.plot.design(best), od.plot.uncertainty(best)):
            ax.figure.draw_without_rendering()
            surfaces = ax.findobj(Poly3DCollection)
            assert surfaces and {len(each.get_paths()) for each in surfaces} == {faces}


def test_a_large_surface_is_coarsened_and_keeps_its_area():
    mesh = rolled_sheet(400, 30)
    first, *others = mesh.points[faces := links._faces(mesh, True)].transpose(1, 0, 2)
    area = np.linalg.norm(np.cross(*(others - first)), axis=1).sum() / 2
    assert len(faces) < 12_000 and area == pytest.approx(mesh.volumes.sum(), rel=0.03)


def test_a_straight_line_is_not_stretched_across_the_map():
    line = np.column_stack([np.arange(9) * 1000.0, 5e6 + 0.01 * (np.arange(9) % 2)])
    found = od.design(od.Problem.from_field(od.Exponential(1, 2000), line), 1)
    assert np.ptp(od.plot.design(found).get_ylim()) == pytest.approx(800)


def test_the_atlantic_is_drawn_whole_from_longitudes_up_to_360():
    ocean = od.Points([(x % 360, y) for x in range(-60, 11, 10) for y in (-40, 0, 50)], crs=4326)
    found = od.design(od.Problem.from_field(od.Exponential(1, "3000km"), ocean), 1)
    assert np.ptp(od.plot.design(found).get_xlim()) < 100
