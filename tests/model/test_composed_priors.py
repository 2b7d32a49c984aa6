"""Sums, products and `on`, against the covariances that they stand for."""

import pickle

import gstools
import numpy as np
import pandas as pd
import pytest
from fields import WINDOWED, kriged
from oracle import Dense, root_of
from scipy.spatial.distance import cdist
from sklearn.gaussian_process.kernels import RBF, WhiteKernel

import oedsur as od
from oedsur.model.posteriors.draws import draws
from oedsur.model.posteriors.maps.kriging import far_points_matter
from oedsur.model.priors.stationary import stretch_of

RNG = np.random.default_rng(0)
#: Three places on three days, and a fourth coordinate.
POINTS = np.column_stack(
    [np.repeat(RNG.random((3, 2)) * 500, 3, axis=0), np.tile([0.0, 3, 10], 3), RNG.random(9)]
)
FLAT = RNG.random((9, 2)) * 500
LONG, SHORT, WEEK = od.Exponential(1, 300), od.SquaredExponential(0.5, 90), od.Matern(2, 7, 0.5)


def apart(*columns):
    return cdist(POINTS[:, columns], POINTS[:, columns])


class Cauchy(od.Prior):
    def covariance(self, x, y):
        return 1 / (1 + cdist(x, y) ** 2 / 200**2)


H, SPACE, TIME = apart(0, 1, 2, 3), np.exp(-apart(0, 1) / 300), 4 * np.exp(-apart(2) / 7)
ROUGH, BELL = np.exp(-H / 300), np.exp(-0.5 * (H / 90) ** 2)
COMPOSED = {
    "sum": (LONG + SHORT, ROUGH + BELL / 4),
    "python's sum": (sum([LONG, SHORT, od.White(0.3)]), ROUGH + BELL / 4 + 0.09 * (H == 0)),
    "multiples": (np.float64(3) * (LONG + SHORT * 2), 3 * ROUGH + 1.5 * BELL),
    "separable": (LONG.on(0, 1) * WEEK.on(2), SPACE * TIME),
    "product and sum": (LONG.on([1, 0]) * WEEK.on(2) + WEEK.on(2), SPACE * TIME + TIME),
    "columns of columns": ((WEEK.on(0) * LONG.on(1, 2)).on(2, 0, 1), SPACE * TIME),
    "a user's": (Cauchy() * LONG + Cauchy(), (ROUGH + 1) / (1 + H**2 / 200**2)),
    "a kernel last": (LONG + RBF(90), ROUGH + BELL),
    "a kernel first": (RBF(90) * LONG + SHORT, BELL * ROUGH + BELL / 4),
    "a nugget of places": (
        od.Prior.on(gstools.Exponential(dim=2, len_scale=300, nugget=0.2), 0, 1) * WEEK.on(2),
        (SPACE + 0.2 * (apart(0, 1) == 0)) * TIME,
    ),
}


@pytest.mark.parametrize("name", COMPOSED)
def test_values_and_bounds_are_those_of_the_dense_covariance(name):
    prior, matrix = COMPOSED[name]
    criterion = "ADG"[len(name) % 3]
    dense = Dense(np.eye(9)[:, None], np.full((9, 1), 0.3), root_of(matrix), np.eye(9))
    problem = od.Problem.from_field(prior, od.Points(POINTS), 0.3)
    found = od.design(problem, 3, criterion, exact=False, effort="quick")
    assert found.value == pytest.approx(dense.of(found.indices, criterion))
    assert found.bound <= dense.optimum(3, criterion) + 1e-9
    inverse = od.Problem.from_matrix(np.eye(9), prior, 0.3, sources=od.Points(POINTS))
    assert od.score(inverse, [0, 4]).value == pytest.approx(dense.of([0, 4], "A"))


def test_a_composite_reads_as_it_was_written_and_can_be_pickled():
    prior = 2 * (LONG + od.White(0.5)).on(0, 1) * (WEEK + WEEK).on(2) + SHORT
    assert eval(repr(prior), {name: getattr(od, name) for name in od.__all__}) == prior
    assert pickle.loads(pickle.dumps(prior)) == prior


def test_one_term_may_state_the_mean():
    known = od.Exponential(1, 300, mean=5)
    assert (LONG + SHORT).mean is None
    assert (od.White(mean=0) + 2 * known.on(0) * SHORT).mean == 5
    problem = od.Problem.from_field(SHORT + known, [[1e5, 0], [1e5, 90]], 0.1, existing=FLAT)
    assert od.estimate(problem, existing_values=RNG.normal(5, 1, 9)).mean == pytest.approx(5)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: LONG + od.Flat(), "Flat prior"),
        (lambda: od.Flat().on(0), "Flat prior"),
        (lambda: 2 * od.Flat(), "Flat prior"),
        (lambda: LONG + 1, "number cannot be added"),
        (lambda: -1 * LONG, "must be positive"),
        (lambda: LONG * np.nan, "finite"),
        (lambda: LONG + None, "must be a Prior"),
        (lambda: LONG + pd.DataFrame(np.eye(2), columns=["a", "b"]), "with labels"),
        (lambda: LONG.on(), "one or more"),
        (lambda: LONG.on(0, 0), "each once"),
        (lambda: LONG.on(-1), "at least 0"),
        (lambda: LONG.on("x"), "must be a number"),
        (lambda: od.White(mean=1) + od.White(mean=2), "Several terms"),
        (lambda: od.Problem.from_field(LONG * WEEK.on(2), FLAT, 1), "column 2 .* only 2"),
        (lambda: od.Problem.from_field((RBF(9) + LONG) ** 2, FLAT, 1), r"only by \+ and \*"),
        (lambda: od.Problem.from_matrix(np.eye(2), LONG + SHORT), "where the unknowns lie"),
    ],
)
def test_mistakes_are_refused_by_name(make, words):
    with pytest.raises(od.InputError, match=words):
        make()


def test_a_users_term_is_checked_as_it_is_alone():
    class Negative(od.Prior):
        def covariance(self, x, y):
            return 1e-3 * (cdist(x, y) < 300)

    class Boastful(Cauchy):
        def variance(self, x):
            return np.full(len(x), 2.0)

    class Doubled(od.Exponential):
        def covariance(self, x, y):
            return 2 * super().covariance(x, y)

    with pytest.raises(od.InputError, match="Negative is not positive"):
        od.Problem.from_field(LONG + Negative(), FLAT, 1)
    with pytest.raises(od.StrategyError, match="Boastful, in its variance"):
        od.Problem.from_field(LONG * Boastful().on(0), FLAT, 1)
    problem = od.Problem.from_field(Doubled(1, 300) + LONG, FLAT, 1)
    assert od.score(problem, [0]).baseline == pytest.approx(27)


def test_a_subclass_may_have_its_own_attribute_on():
    class Switched(Cauchy):
        def __init__(self):
            self.on = True

    prior = od.Prior.on(Switched(), 0) + Switched()
    assert od.design(od.Problem.from_field(prior, FLAT, 1), 2).baseline == pytest.approx(18)


def test_a_multiple_of_white_needs_no_places():
    problem = od.Problem.from_matrix(np.eye(2), 4 * od.White([1, 3]))
    assert od.design(problem, 1).baseline == pytest.approx(40)


MODEL = gstools.Exponential(dim=2, len_scale=300, nugget=0.09)


@pytest.mark.parametrize(
    ("noisy", "field"),
    [
        (MODEL, LONG),
        (SHORT + MODEL, SHORT + LONG),
        (LONG + WhiteKernel(0.09), LONG),
        (2 * (0.5 * LONG + WhiteKernel(0.045)), LONG),
    ],
)
def test_another_librarys_nugget_is_noise(noisy, field):
    def results(prior, noise_sd):
        problem = od.Problem.from_field(prior, FLAT, noise_sd, existing=FLAT[:3])
        found = od.estimate(problem, existing_values=[0.3, -1, 0.5])
        repeated = od.design(problem, 3, repeats=2, effort="quick").value
        return [repeated, *found.mean, *found.sd, *found.exceedance(0.2)]

    assert results(noisy, 0) == pytest.approx(results(field, 0.3))
    assert results(noisy, 0.4) == pytest.approx(results(field, 0.5))


def test_a_gstools_model_in_degrees_may_be_a_term():
    table = pd.DataFrame(FLAT / 500 + (5, 50), columns=["lon", "lat"])
    model = gstools.Exponential(latlon=True, len_scale=50, geo_scale=gstools.KM_SCALE)
    values = [
        od.score(od.Problem.from_field(od.White(0.5) + term, table, 0.2), [0, 1]).value
        for term in (model, od.Exponential(1, "50km"))
    ]
    assert values[0] == pytest.approx(values[1], rel=1e-3)


def series(places, days):
    """Each of these places on each day."""
    return np.column_stack([np.repeat(places, days, axis=0), np.tile(np.arange(days), len(places))])


@pytest.mark.parametrize("dimension", [2, 3])
def test_space_and_time_are_never_kriged_from_neighbours_alone(dimension):
    # Halos would overstate some of these variances by half.
    rng = np.random.default_rng(0)
    points = series(rng.random((8, dimension)) * 1000, 150)
    prior = LONG.on(range(dimension)) * od.Exponential(1, 1000).on(dimension)
    read = rng.random(len(points)) < 0.35
    model = od.Problem.from_field(prior, od.Points(points), 0.03).arrays.formulation.mapped()
    found = model.at(WINDOWED, pointwise=True).posterior(1.0 * read).variances()
    assert found == pytest.approx(kriged(prior, points[read], 0.03, points)[0], rel=1e-6)


class SpaceAndTime(od.Prior):
    def covariance(self, x, y):
        return np.exp(-cdist(x[:, :2], y[:, :2]) / 300 - cdist(x[:, 2:], y[:, 2:]) / 50)


WELLS = series(np.random.default_rng(0).random((4, 2)) * 300, 250)


def test_space_and_time_of_ones_own_are_not_kriged_from_neighbours_either():
    read = np.random.default_rng(0).random(len(WELLS)) < 0.5
    model = od.Problem.from_field(SpaceAndTime(), WELLS, 0.03).arrays.formulation.mapped()
    found = model.at(WINDOWED, pointwise=True).posterior(1.0 * read).variances()
    assert found == pytest.approx(kriged(SpaceAndTime(), WELLS[read], 0.03, WELLS)[0], rel=1e-6)


def test_in_draws_of_space_and_time_the_wells_change_together():
    model = od.Problem.from_field(SpaceAndTime(), WELLS, 0.03).arrays.model
    found = draws(model, 1.0 * (np.arange(len(WELLS)) == 0), 40, np.random.default_rng(0), 40)
    changes = np.diff(found.reshape(40, 4, -1)).swapaxes(0, 1).reshape(4, -1)
    expected = SpaceAndTime().covariance(WELLS[::250], WELLS[::250])
    assert np.corrcoef(changes) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("prior", [Cauchy(), LONG + od.Spherical(0.5, 90), LONG * SHORT])
def test_priors_of_distance_keep_their_windows(prior):
    points = np.random.default_rng(0).random((1000, 2)) * 1000
    assert not far_points_matter(prior, points, np.full(len(points), 0.1))


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_methods_for_maps_plan_in_space_and_time(dimension):
    prior = LONG.on(range(dimension)) * WEEK.on(dimension)
    points = series(np.random.default_rng(0).random((9, dimension)) * 500, 30)
    assert 1 / stretch_of(prior, dimension + 1).diagonal() == pytest.approx([300] * dimension + [7])
    problem = od.Problem.from_field(prior, od.Points(points), 0.3)
    found = od.design(problem, 20, effort=WINDOWED)
    true = kriged(prior, points[found.indices], 0.3, points)[0].sum()
    assert found.value == pytest.approx(true)
    assert found.value < 1.02 * od.design(problem, 20, effort="quick").value


@pytest.mark.parametrize(
    "prior",
    [2 * LONG + od.Spherical(1, 40) + od.White(0.5), LONG.on(0) + SHORT.on(1)],
    ids=["nested", "by columns"],
)
def test_draws_on_a_map_have_the_variance_of_kriging(prior):
    grid = od.Box((16, 16), [(0, 500), (0, 500)])
    read = np.arange(256) % 37 == 0
    model = od.Problem.from_field(prior, grid, 0.3).arrays.model
    found = draws(model, 1.0 * read, 2000, np.random.default_rng(0), 40).var(axis=0)
    assert found == pytest.approx(kriged(prior, grid.points[read], 0.3, grid.points)[0], rel=0.15)


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        (LONG.on(0, 1) * WEEK.on(2), None),
        (LONG.on(0, 1) * od.Matern(1, 7 * 86400).on(2), "length on column 2 is 6.048e+05"),
        (LONG.on(0, 1) * od.Matern(1, 0.02).on(2), "length on column 2 is 0.02"),
        (od.Exponential(1, 0.3).on(0, 1) * WEEK.on(2), "length is 0.3, far below"),
        (od.Exponential(1, (7, 300, 300)).on(2, 0, 1), None),
        (LONG + od.Spherical(1, 1e6), "length is 1e+06, far more"),
    ],
)
def test_each_length_is_held_against_its_own_columns(prior, words, caplog):
    od.Problem.from_field(prior, series(FLAT, 30), 1)
    assert words in caplog.text if words else not caplog.text


def test_a_term_in_kilometres_among_sites_in_degrees_is_refused():
    table = pd.DataFrame(FLAT / 500 + (5, 50), columns=["lon", "lat"])
    with pytest.raises(od.InputError, match="Write it with its unit"):
        od.Problem.from_field(od.Exponential(1, "50km") + od.Spherical(1, 2), table, 1)
