"""The patch bound against enumeration, and how much tighter it is."""

import drawn
import numpy as np
import pytest
from cases import examples, only, slow
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import cdist

import oedsur as od
from oedsur.model.posteriors.lattice import lattice_steps
from oedsur.numerics.banded import BandedFactor, narrow_order
from oedsur.strategies.bounds.patch_shapes import cover
from oedsur.strategies.bounds.patches import Patches

GROUNDS = drawn.scattered((3, 14)) | drawn.lattices()
FIELDS = drawn.fields(GROUNDS, targets=["sites", "places"], noises=[1, 0.2, 0.03])
#: Narrow bases may cost tightness, but never validity.
NARROW = st.builds(
    Patches, directions_per_sensor=st.integers(1, 3), fewest_directions=st.integers(1, 2)
)


@given(
    drawn.jobs(FIELDS, "A", offers=["plain", "plain", "repeats"], n=(1, 3), solvable=True),
    st.just("patches") | NARROW,
)
@examples(16)
def test_it_holds_against_enumeration(job, bound):
    bounds = drawn.checked(job, exact=False, bounds=[bound], effort="quick")[1]
    assert -np.inf < bounds["patches"] <= job.optimum * (1 + 1e-9)


def scattered(dimension, count=400):
    return np.random.default_rng(0).random((count, dimension))


@pytest.mark.parametrize(
    ("prior", "sites"),
    [
        slow(od.Exponential(1, 0.1), scattered(1)),
        (od.Exponential(1, 0.3), scattered(2)),
        slow(od.Exponential(1, 0.5), scattered(3)),
        (od.Exponential(1, (0.5, 0.15), angle=30), od.Box((22, 22))),
    ],
    ids=["line", "plane", "space", "lattice"],
)
def test_it_narrows_the_gap_of_the_bound_with_a_target(prior, sites):
    problem = od.Problem.from_field(prior, sites, 0.2)
    found = od.design(problem, 10, bounds=["rank-aware-with-target"])
    before = found.bounds["rank-aware with a target + diagonal shift"]
    assert found.bound_method == "patches"
    assert found.value - found.bound <= 0.75 * (found.value - before)


def test_a_spacing_enters_the_bound():
    # The stations leave a small hole, which the sensors would crowd into.
    grid = od.Box((20, 20))
    old = grid.points[::3][np.abs(grid.points[::3] - 0.5).max(axis=1) > 0.22]
    problem = od.Problem.from_field(od.Exponential(1, 0.3), grid, 0.2, existing=old)
    free, spaced = (od.design(problem, 8, min_spacing=apart) for apart in (None, 0.25))
    assert free.value < spaced.bound


@pytest.mark.parametrize(("criterion", "n"), [("A", 9), ("A", 10), ("G", 5), ("G", 6)])
def test_a_spacing_enters_the_bound_however_many_the_sensors(criterion, n):
    line = np.linspace(0, 1, 40)[:, None]
    problem = od.Problem.from_field(od.Exponential(1, 0.1), line, 0.3, target=od.Points(line[:12]))
    options = {"exact": False, "effort": "quick"}
    free, spaced = (od.design(problem, n, criterion, min_spacing=s, **options) for s in (None, 0.1))
    assert spaced.bound > 1.2 * free.bound


@pytest.mark.parametrize("n", only([30, 44], [26, 30, 34, 40, 44, 50, 60]))
def test_the_gap_does_not_jump_as_the_basis_grows_narrow(n):
    problem = od.Problem.from_field(od.Exponential(1, 0.25), od.Box((20, 20)), 0.2)
    assert od.design(problem, n, bounds=[Patches(most_directions=80)]).gap < 0.055


@pytest.mark.parametrize("noise_sd", [0.01, 0.03])
def test_it_leads_with_precise_sensors(noise_sd):
    found = od.design(od.Problem.from_field(od.Exponential(1, 0.3), scattered(2), noise_sd), 20)
    assert found.bound_method == "patches"
    assert found.gap < 0.07


@pytest.mark.slow
def test_a_flat_spectrum_gets_a_wider_basis():
    found = od.design(od.Problem.from_field(od.Exponential(1, 0.03), scattered(2, 300), 0.25), 30)
    assert found.bound_method == "patches"
    assert found.gap < 0.18


def test_a_trend_beside_noisy_sensors_is_not_lost_in_single_precision():
    problem = od.Problem.from_field(
        od.Exponential(1, 1.5), scattered(2, 120), 1.2, trend="constant"
    )
    assert od.design(problem, 10, search=None).bound_method == "patches"


def test_a_trend_that_no_station_has_read_enters_the_bound():
    known, unknown = (
        od.design(od.Problem.from_field(od.Exponential(1, 0.1), scattered(2, 200), 0.2, trend=t), 4)
        for t in (None, "linear")
    )
    assert known.value < unknown.bound


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("lattice", [False, True])
def test_discs_cover_every_place_and_are_no_wider_than_asked(dimension, lattice):
    places = np.array(od.Box((6,) * dimension).points) if lattice else scattered(dimension, 80)
    stretch = np.diag([3.0, 5.0, 4.0][:dimension])
    assert (lattice_steps(places) is not None) == lattice
    held = 1 * (cover(places, stretch, lattice_steps(places)).toarray() > 0)
    together, distances = held.T @ held > 0, cdist(places @ stretch, places @ stretch)
    assert distances[together].max() < 2
    assert together[distances < 0.7].all()


@pytest.mark.parametrize(("precision", "error"), [(np.float64, 1e-12), (np.float32, 1e-4)])
@pytest.mark.parametrize("reach", [0.06, 0.5])
def test_a_banded_solve_equals_the_dense_one(precision, error, reach):
    places = scattered(2, 500)
    dense, own = (1 - cdist(places, places) / reach).clip(0) ** 2, 1 + scattered(1, 500)[:, 0]
    matrix, right = sparse.csr_array(dense), scattered(7, 500)
    factor = BandedFactor(matrix, own, narrow_order(matrix), precision)
    found = factor.backward(factor.forward(right.astype(precision)))
    assert found == pytest.approx(np.linalg.solve(dense + np.diag(own), right), abs=error)


def test_a_dense_design_keeps_the_shift_that_patches_would_spoil():
    field = od.Problem.from_field(od.Exponential(1, 0.3), scattered(2, 100), 0.1, trend="constant")
    assert od.design(field, 70, search=None).gap < 0.15
