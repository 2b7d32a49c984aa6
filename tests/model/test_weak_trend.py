"""Stations that hardly determine a trend."""

import numpy as np
import pandas as pd
import pytest
from fields import kriged, linear

import oedsur as od

PRIOR = od.Exponential(0.4, 0.3)
SITES = np.random.default_rng(0).random((9, 2))


def test_a_target_along_the_line_keeps_what_the_stations_say_of_the_trend():
    along = np.linspace(0, 1, 8)
    stations = np.column_stack([along, 0.5 + 1e-5 * np.sin(40 * along)])
    cells = np.vstack([stations + np.array([0.03, 0]), SITES])
    weights = 1.0 * (np.arange(17) < 8)
    problem = od.Problem.from_field(
        PRIOR, cells, 0.2, existing=stations, trend="linear", target_weights=weights
    )
    left = kriged(PRIOR, np.vstack([stations, cells[[1, 5]]]), 0.2, cells[:8], linear)[0]
    assert od.score(problem, [1, 5]).value == pytest.approx(left.sum() * 17 / 8, rel=1e-5)


def test_a_design_that_reads_such_a_covariate_no_better_is_refused_and_still_estimated():
    cells = pd.DataFrame(SITES, columns=["x", "y"]).assign(plume=[1, *1e-7 * SITES[1:, 0]])
    problem = od.Problem.from_field(PRIOR, cells, 0.2, existing=cells[4:], covariates="plume")
    assert 0 in od.design(problem, 2).indices
    with pytest.raises(od.LimitError, match="hardly determine"):
        od.design(problem, 2, exclude=[0])
    assert od.estimate(problem, [1], [0.5], existing_values="x").sd[0] > 1e5


def test_d_is_refused_where_directions_that_count_are_lost_in_rounding():
    prior, grid = od.SquaredExponential(1, 0.5), od.Box((12, 12))
    corner = od.Problem.from_field(prior, grid, 0.05, target=od.Points(grid.points / 3))
    blurred = od.Problem.from_kernel(
        od.Blur(0.1), SITES, grid, prior, 1e-3, target=np.eye(144)[:30]
    )
    for problem in corner, blurred, od.Problem.from_field(prior, grid, 0.05, trend="constant"):
        with pytest.raises(od.LimitError, match=r"lost in rounding.*criterion A"):
            od.design(problem, 4, "D")


def test_d_needs_no_lost_direction_where_the_readings_lie_among_the_targets():
    prior, sites = od.SquaredExponential(1, 0.5), 0.3 + 0.4 * SITES
    problem = od.Problem.from_field(prior, sites, 0.2, target=od.Box((14, 14)))
    information = np.linalg.slogdet(np.eye(9) + prior.covariance(sites, sites) / 0.04)[1]
    assert od.score(problem, range(9), "D").value == pytest.approx(-information, rel=1e-6)
