"""Whatever a subclass of a built-in overrides, a result follows its definition or is refused."""

import attrs
import numpy as np
import pytest
import shapely

import oedsur as od

RNG = np.random.default_rng(0)
SITES, SOURCES, PLACES = RNG.random((9, 2)), RNG.random((6, 2)), RNG.random((3, 2))
MATRIX, CHOSEN, NOISE = RNG.normal(size=(9, 6)), [0, 2, 3, 5, 6, 7, 8], 0.3


def distances(x, y):
    return np.linalg.norm(x[:, None] - y[None], axis=2)


def uneven(x, y):
    return np.outer(1 + x[:, 0], 1 + y[:, 0]) * np.exp(-distances(x, y))


def variance_left(covariance, matrix, unknowns, targets):
    """The dense formula for the summed variance at `targets`, once `matrix @ unknowns` is read."""
    cross = covariance(targets, unknowns) @ matrix.T
    inner = matrix @ covariance(unknowns, unknowns) @ matrix.T + NOISE**2 * np.eye(len(matrix))
    return np.trace(covariance(targets, targets) - cross @ np.linalg.solve(inner, cross.T))


def as_field(prior):
    return od.Problem.from_field(prior, SITES, NOISE), np.eye(9), SITES, SITES


def as_matrix(prior):
    return od.Problem.from_matrix(MATRIX, prior, NOISE, sources=SOURCES), MATRIX, SOURCES, SOURCES


def with_other_targets(prior):
    problem = od.Problem.from_matrix(MATRIX, prior, NOISE, None, od.Points(PLACES), sources=SOURCES)
    return problem, MATRIX, SOURCES, PLACES


def assert_follows_covariance(prior, stated):
    problem, matrix, unknowns, targets = stated(prior)
    expected = variance_left(prior.covariance, matrix[CHOSEN], unknowns, targets)
    assert od.score(problem, CHOSEN).value == pytest.approx(expected, rel=1e-8)
    known = 0 if problem.arrays.formulation.about_mean else None
    found = od.estimate(problem, CHOSEN, np.zeros(len(CHOSEN)), mean=known)
    assert (found.sd**2).sum() == pytest.approx(expected, rel=1e-8)


def subclass(parent, **members):
    """An instance of a class `Mine` that has these members, and otherwise is `parent`."""
    mine = type("Mine", (type(parent),), members)
    return mine(**attrs.asdict(parent)) if attrs.has(type(parent)) else mine()


class Exact(od.Prior):
    def covariance(self, x, y):
        return np.exp(-distances(x, y))

    def variance(self, x):
        return np.ones(len(x))

    def root(self, x):
        return np.linalg.cholesky(np.exp(-distances(x, x)))


FIELDS = [od.Exponential(1, 0.4), od.Matern(1, 0.4), od.Spherical(1, 0.7)]
FIELDS += [od.SquaredExponential(1, 0.4)]
STATEMENTS = [as_field, as_matrix, with_other_targets]


@pytest.mark.parametrize("stated", STATEMENTS)
@pytest.mark.parametrize("parent", [*FIELDS, od.White(), od.Flat(), Exact()], ids=type)
def test_an_overridden_covariance_is_the_definition(parent, stated):
    assert_follows_covariance(subclass(parent, covariance=lambda _, x, y: uneven(x, y)), stated)


@pytest.mark.parametrize("stated", STATEMENTS)
@pytest.mark.parametrize("parent", FIELDS, ids=type)
def test_an_overridden_correlation_need_not_start_at_one(parent, stated):
    assert_follows_covariance(subclass(parent, correlation=lambda _, h: 3 * np.exp(-h)), stated)


def test_a_covariance_from_a_mixin_may_use_the_inherited_variance_and_keeps_the_mean():
    class Nugget:
        def covariance(self, x, y):
            return super().covariance(x, y) + (distances(x, y) == 0) * self.variance(x)[:, None]

    class Mine(Nugget, od.Exponential):
        pass

    prior = Mine(1, 0.4, mean=5)
    assert_follows_covariance(prior, as_field)
    np.testing.assert_allclose(od.estimate(as_field(prior)[0], [1], [5]).mean, 5)


@pytest.mark.parametrize("stated", STATEMENTS)
def test_true_shortcuts_are_accepted(stated):
    assert_follows_covariance(Exact(), stated)


def test_a_true_root_spares_the_dense_covariance_of_many_unknowns():
    doubled = subclass(
        od.White(),
        covariance=lambda _, x, y: 4.0 * (x == y.T),
        root=lambda _, x: np.full(len(x), 2.0),
    )
    problem = od.Problem.from_matrix(np.eye(3, 200_000), doubled)
    assert od.estimate(problem, [0], [0]).sd[:2] == pytest.approx([0.8**0.5, 2])


@pytest.mark.parametrize("parent", [od.Exponential(1, 0.4), od.White(), Exact()], ids=type)
@pytest.mark.parametrize(
    ("method", "faulty", "stated"),
    [
        ("variance", lambda _, x: np.full(len(x), 0.5), as_field),
        ("variance", lambda _, x: np.where(x[:, 0] == SITES[4, 0], 1.001, 1), as_field),
        ("variance", lambda _, x: np.ones((len(x), 1)), as_field),
        ("root", lambda _, x: np.full(len(x), 0.5), as_matrix),
        ("root", lambda _, x: np.ones((len(x), 1)), as_matrix),
        ("root", lambda _, x: np.full(len(x), np.nan), as_matrix),
        ("root", lambda _, x: np.eye(2), as_matrix),
        ("root", lambda _, x: None, as_matrix),
    ],
)
def test_a_shortcut_that_contradicts_the_covariance_is_named(parent, method, faulty, stated):
    with pytest.raises(od.StrategyError, match=f"prior Mine, in its {method}, is at fault"):
        stated(subclass(parent, **{method: faulty}))


def test_a_diagonal_root_of_a_correlated_prior_is_refused():
    with pytest.raises(od.StrategyError, match=r"Mine, in its root.*R Rᵀ is 0,"):
        as_matrix(subclass(FIELDS[0], root=lambda _, x: np.ones(len(x))))


def test_a_variance_is_checked_at_the_targets_too():
    prior = subclass(FIELDS[0], variance=lambda _, x: np.where(x[:, 0] > 1, 0.5, 1))
    with pytest.raises(od.StrategyError, match="Mine, in its variance"):
        od.Problem.from_field(prior, SITES, target=od.Points(PLACES + 1))


@pytest.mark.parametrize("stated", STATEMENTS)
@pytest.mark.parametrize("members", [{}, {"trusted": True}])
def test_no_subclass_is_trusted_to_be_positive(members, stated):
    prior = subclass(FIELDS[0], correlation=lambda _, h: np.where(h > 0, -0.9, 1), **members)
    with pytest.raises(od.InputError, match="Mine is not positive semidefinite"):
        stated(prior)


@pytest.mark.parametrize("role", ["target", "existing"])
def test_a_field_must_be_positive_beyond_the_candidates(role):
    prior = subclass(FIELDS[0], correlation=lambda _, h: np.where(h > 10, 0.95, np.exp(-h)))
    with pytest.raises(od.InputError, match="Mine is not positive semidefinite"):
        od.Problem.from_field(prior, SITES, **{role: od.Points(PLACES + 9)})


def unwritten(self, x, y):
    raise NotImplementedError


@pytest.mark.parametrize(
    "prior",
    [
        subclass(od.Flat()),
        subclass(od.Flat(), covariance=unwritten),
        subclass(od.Flat(), root=lambda _, x: None),
        subclass(Exact(), covariance=unwritten, root=lambda _, x: None),
        subclass(Exact(), covariance=lambda _, x, y: 0 * distances(x, y), root=lambda _, x: None),
    ],
)
def test_a_prior_without_a_covariance_stays_flat(prior):
    expected = NOISE**2 * np.trace(np.linalg.inv(MATRIX[CHOSEN].T @ MATRIX[CHOSEN]))
    assert od.score(as_matrix(prior)[0], CHOSEN).value == pytest.approx(expected)


def test_a_subclass_of_white_keeps_one_sd_an_unknown():
    sds = np.arange(1.0, 7)
    expected = variance_left(lambda x, y: np.diag(sds**2), MATRIX[CHOSEN], None, None)
    problem = od.Problem.from_matrix(MATRIX, subclass(od.White(sds)), NOISE)
    assert od.score(problem, CHOSEN).value == pytest.approx(expected)


GRID = od.Box((40, 40))


def assert_products_are_dense(kernel, sensors, sources):
    """On grids this large, products go by FFT where kernel and domains allow it."""
    problem = od.Problem.from_kernel(kernel, sensors, sources)
    vector = np.linspace(1, 2, len(sources))[:, None]
    expected = (kernel(sensors.points, sources.points) * sources.volumes) @ vector
    np.testing.assert_allclose(
        problem.arrays.formulation.sensing.rows.times(vector), expected, atol=1e-10 * expected.max()
    )
    return problem.arrays.formulation.sensing.rows


def deaf_in_a_corner(self, x, y):
    return od.Blur(self.width)(x, y) * (x.sum(axis=1) < 1.96)[:, None]


def test_a_kernel_that_replaces_its_values_is_no_longer_stationary():
    assert_products_are_dense(subclass(od.Blur(), __call__=deaf_in_a_corner), GRID, GRID)


def test_kernels_and_grids_that_keep_their_promises_keep_the_fft():
    class Radial(od.Kernel):
        stationary = True

    class Cone(Radial):
        def __call__(self, x, y):
            return 2 - distances(x, y)

    restated = subclass(od.Blur(), __call__=Cone.__call__, stationary=True)
    for kernel in (subclass(od.Blur()), restated, Cone()):
        assert assert_products_are_dense(kernel, subclass(GRID), subclass(GRID)).by_fft


def test_a_box_with_a_moved_point_is_no_longer_a_grid():
    points = GRID.points.copy()
    points[0] = 0.5
    assert_products_are_dense(od.Blur(), subclass(GRID, points=points), GRID)


def test_a_box_with_a_larger_cell_is_no_longer_a_grid_of_sources():
    volumes = np.array(GRID.volumes)
    volumes[-1] *= 2
    sources = subclass(GRID, volumes=volumes)
    assert_products_are_dense(od.Blur(0.01), GRID, sources)
    assert assert_products_are_dense(od.Blur(), sources, GRID).by_fft


@pytest.mark.parametrize("crs", [None, 28992])
def test_points_that_a_subclass_moves_count_where_it_puts_them(crs):
    class Moved(od.Points):
        @property
        def points(self):
            return super().points + 1

    corner = np.array([155e3, 463e3])
    polygon = shapely.box(*corner + 1, *corner + 2)
    problem = od.Problem.from_kernel(
        od.Blur(1),
        od.Points(SITES + corner, crs=crs),
        Moved(SOURCES + corner, crs=crs),
        target=polygon,
    )
    np.testing.assert_allclose(problem.target_points - corner, SOURCES + 1, atol=1e-2)
