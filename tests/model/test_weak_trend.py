"""Stations that hardly determine a trend."""

import itertools
from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest
from cases import crossed

import oedsur as od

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


@pytest.mark.parametrize(
    ("off", "criterion"),
    crossed(
        [1e-3, 1e-4, 1e-5, 1e-6, 1e-8, 1e-11, 0],
        CRITERIA,
        quick=[
            (1e-3, "E"),
            (1e-4, "G"),
            (1e-5, "A"),
            (1e-6, "E"),
            (1e-8, "A"),
            (1e-11, "G"),
            (0, "A"),
        ],
    ),
)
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
    after = best.assessment.sd_of(np.arange(9))[1]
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


def determinant(matrix):
    """Of decimals, by elimination."""
    rows, product = [list(row) for row in matrix], Decimal(1)
    for k in range(len(rows)):
        pivot = max(range(k, len(rows)), key=lambda row: abs(rows[row][k]))
        rows[k], rows[pivot] = rows[pivot], rows[k]
        product *= abs(rows[k][k])
        for row in rows[k + 1 :]:
            row[:] = [a - row[k] / rows[k][k] * b for a, b in zip(row, rows[k], strict=True)]
    return product


def log_volume(read, targets, length, noise_sd):
    """log det of what universal kriging leaves under a Matérn prior of order 5/2, in 60 digits."""

    def correlation(p, q):
        h = (5 * sum((a - b) ** 2 for a, b in zip(p, q, strict=True))).sqrt() / length
        return (1 + h + h * h / 3) * (-h).exp()

    def system(places):
        places = [[Decimal(x) for x in place] for place in places.tolist()]
        trend = [[Decimal(1), *place] for place in places]
        rows = [[correlation(p, q) for q in places] + x for p, x in zip(places, trend, strict=True)]
        for k in range(len(read)):
            rows[k][k] += Decimal(noise_sd) ** 2
        return determinant(rows + [[*x, *[Decimal(0)] * 3] for x in zip(*trend, strict=True)])

    with localcontext(prec=60):
        return float((system(np.vstack([read, targets])) / system(read)).ln())


CELLS = np.indices((4, 3)).reshape(2, -1).T * 100.0


@pytest.mark.parametrize(
    ("length", "noise_sd", "off"), [(600, 0.02, 0.01), (3000, 0.2, 0.01), (300, 0.02, 1)]
)
def test_d_keeps_the_directions_of_a_smooth_field_beside_a_weak_trend(length, noise_sd, off):
    stations, targets = np.array([[0, 50], [150, 50 + off], [300, 50]]), CELLS + 30
    problem = od.Problem.from_field(
        od.Matern(1, length, nu=2.5),
        CELLS,
        noise_sd,
        existing=stations,
        trend="linear",
        target=od.Points(targets),
    )
    best = od.design(problem, 3, "D", effort="quick")
    after, before = (
        log_volume(read, targets, length, noise_sd)
        for read in (np.vstack([stations, CELLS[best.indices]]), stations)
    )
    assert best.value == pytest.approx(after - before, abs=2e-6)
    assert best.bound <= after - before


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
