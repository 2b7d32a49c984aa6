"""Stations that hardly determine a trend."""

import itertools

import numpy as np
import pandas as pd
import pytest

import oedsur as od
from oedsur.planning.result import context_of

PRIOR = od.Exponential(0.4, 0.3)
SITES = np.random.default_rng(0).random((9, 2))
CRITERIA = {"A": np.trace, "E": lambda c: np.linalg.eigvalsh(c)[-1], "G": lambda c: c.max()}


def transect(off):
    along = np.linspace(0, 1, 8)
    return np.column_stack([along, 0.5 + off * np.sin(40 * along)])


def kriged(read, targets):
    """The covariance that universal kriging with a linear trend leaves."""
    trend, wanted = (np.column_stack([np.ones(len(p)), p]) for p in (read, targets))
    signal = PRIOR.covariance(read, read) + 0.04 * np.eye(len(read))
    system = np.block([[signal, trend], [trend.T, np.zeros((3, 3))]])
    sides = np.vstack([PRIOR.covariance(read, targets), wanted.T])
    return PRIOR.covariance(targets, targets) - sides.T @ np.linalg.solve(system, sides)


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("off", [1e-3, 1e-4, 1e-5, 1e-6, 1e-8, 1e-11, 0])
@pytest.mark.sampled(7)
def test_values_and_bounds_hold_beside_stations_that_nearly_lie_on_a_line(off, criterion):
    stations = transect(off)
    problem = od.Problem.from_field(PRIOR, SITES, 0.2, existing=stations, trend="linear")
    left = {
        pair: kriged(np.vstack([stations, SITES[list(pair)]]), SITES)
        for pair in itertools.combinations(range(9), 2)
    }
    values = {pair: CRITERIA[criterion](covariance) for pair, covariance in left.items()}
    best = od.design(problem, 2, criterion, exact=False, effort="quick")
    assert best.value == pytest.approx(values[tuple(best.indices)], rel=1e-6)
    assert best.bound <= min(values.values()) * (1 + 1e-7) and best.value < 1.1 * min(
        values.values()
    )
    after = context_of(best).sd_of(np.arange(9))[1]
    np.testing.assert_allclose(after**2, left[tuple(best.indices)].diagonal(), rtol=1e-5)


def test_a_target_along_the_line_keeps_what_the_stations_say_of_the_trend():
    stations = transect(1e-5)
    cells = np.vstack([stations + np.array([0.03, 0]), SITES])
    weights = 1.0 * (np.arange(17) < 8)
    problem = od.Problem.from_field(
        PRIOR, cells, 0.2, existing=stations, trend="linear", target_weights=weights
    )
    expected = np.trace(kriged(np.vstack([stations, cells[[1, 5]]]), cells[:8])) * 17 / 8
    assert od.score(problem, [1, 5]).value == pytest.approx(expected, rel=1e-5)


def test_a_design_that_reads_such_a_covariate_no_better_is_refused_and_still_estimated():
    cells = pd.DataFrame(SITES, columns=["x", "y"]).assign(plume=[1, *1e-7 * SITES[1:, 0]])
    problem = od.Problem.from_field(PRIOR, cells, 0.2, existing=cells[4:], covariates="plume")
    assert 0 in od.design(problem, 2).indices
    with pytest.raises(od.LimitError, match="hardly determine"):
        od.design(problem, 2, exclude=[0])
    assert od.estimate(problem, [1], [0.5], existing_values="x").sd[0] > 1e5
