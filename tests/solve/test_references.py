"""The plain designs are at least as good as what one would draw by hand."""

import numpy as np
import pytest
from scipy.spatial import KDTree
from sklearn.cluster import KMeans

import oedsur as od
from oedsur.model.constraints import Constraints
from oedsur.model.offers import Offers
from oedsur.solve.references import spread_designs

GRID, PRIOR = od.Box((20, 20)), od.Exponential(1, 0.25)


def infill(points, stations, count):
    chosen = []
    for _ in range(count):
        chosen.append(KDTree(np.vstack([stations, points[chosen]])).query(points)[0].argmax())
    return chosen


@pytest.mark.parametrize("seed", range(3))
def test_the_even_design_fills_in_around_the_stations(seed):
    stations = np.random.default_rng(seed).random((40, 2)) * [0.5, 1]
    problem = od.Problem.from_field(PRIOR, GRID, 0.2, existing=stations)
    found = od.design(problem, 12, effort="quick")
    by_hand = od.score(problem, infill(GRID.points, stations, 12)).value
    assert found.bound <= found.references.even <= by_hand
    assert found.baseline - found.references.even > 0.93 * (found.baseline - found.value)


def test_the_even_design_passes_over_stations_that_tell_nothing():
    stations = np.random.default_rng(0).random((40, 2)) * [0.5, 1]
    problem = od.Problem.from_field(PRIOR, GRID, 0.2, existing=stations, existing_noise_sd=50)
    found = od.design(problem, 12, effort="quick")
    assert found.baseline - found.references.even > 0.95 * (found.baseline - found.value)


def test_the_even_design_is_as_good_as_k_means_on_the_target():
    target = GRID.points[GRID.points[:, 0] > 0.6]
    problem = od.Problem.from_field(PRIOR, GRID, 0.2, target=od.Points(target))
    centres = KMeans(8, n_init=10, random_state=0).fit(target).cluster_centers_
    by_hand = od.score(problem, KDTree(GRID.points).query(centres)[1]).value
    assert od.design(problem, 8, effort="quick").references.even <= 1.02 * by_hand


def test_the_even_design_and_the_report_follow_the_targets_weights(tmp_path):
    cells = od.Points(GRID.points, np.where(GRID.points[:, 0] > 0.6, 30, 1))
    found = od.design(od.Problem.from_field(PRIOR, cells, 0.2), 10, effort="quick")
    assert found.baseline - found.references.even > 0.9 * (found.baseline - found.value)
    found.save(tmp_path / "plan.html")
    assert "weight each target by the length, area" in (tmp_path / "plan.html").read_text()


COST = np.where(np.random.default_rng(0).random(400) < 0.3, 1, 6)


@pytest.mark.parametrize(
    "rules",
    [
        {"n": 12, "min_spacing": 0.22, "include": [0], "exclude": range(150, 250)},
        {"n": 12, "groups": GRID.points[:, 0] > 0.8, "at_least": {True: 7}},
        {"n": 12, "cost": COST, "budget": 20},
        {"cost": COST, "budget": 14},
    ],
)
def test_the_plain_designs_keep_the_rules_by_themselves(rules):
    found = od.design(od.Problem.from_field(PRIOR, GRID, 0.2), effort="quick", **rules)
    context = found.assessment
    for sites in spread_designs(context.offers, context.constraints, found.n):
        assert context.constraints.broken(np.union1d(sites, rules.get("include", sites))) is None
    assert found.baseline - found.references.even > 0.9 * (found.baseline - found.value)


def test_thousands_of_sensors_keep_away_from_the_stations_too():
    grid = od.Box((120, 120))
    stations = grid.points[grid.points[:, 0] < 0.5][::3]
    problem = od.Problem.from_field(PRIOR, grid, 0.2, existing=stations)
    sites, _ = spread_designs(Offers(problem.arrays), Constraints.plain(problem.size, 2100), 2100)
    assert len(sites) > 2000
    assert np.mean(grid.points[sites, 0] > 0.5) > 0.9


def test_the_even_design_shares_repeats_out_evenly():
    problem = od.Problem.from_field(od.Exponential(1, 100), [(0, 0), (500, 0), (0, 900)], 1.0)
    even = od.score(problem, [0, 1, 2], counts=[4, 4, 4], repeats=10).value
    assert od.design(problem, 12, repeats=10).references.even == pytest.approx(even)
