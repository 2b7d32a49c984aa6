"""The patch bound on lattices: its parts against dense matrices, and itself against enumeration."""

import drawn
import numpy as np
import pytest
from cases import examples, seeds
from fields import KINDS, MAPPED, kriged
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

import oedsur as od
from oedsur.model.posteriors import lattice
from oedsur.model.posteriors.lattice import Conditioned, Layout
from oedsur.numerics.effort import QUICK
from oedsur.strategies.bounds import lattice_target
from oedsur.strategies.bounds.lattice import LatticePatches, SplitPrices, Tents
from oedsur.strategies.bounds.lattice_target import ModalTarget, Modes
from oedsur.support import memory
from oedsur.support.arrays import blocks

NAME = "lattice patches"
SHAPES = [(40,), (12, 9), (16, 15), (5, 4, 7), (1, 30)]


def ignore(maps):
    pass


def random_prior(rng, kind, dimension):
    lengths = tuple(rng.lognormal(1, 0.7, dimension)) if rng.random() < 0.6 else rng.uniform(1, 8)
    return KINDS[kind](1.0, lengths, angle=rng.choice([0, 25]))


def random_stations(rng, cells):
    """On cells, between them, and a little outside."""
    count = rng.choice([0, 1, 4])
    return cells[rng.choice(len(cells), count)] + rng.choice([0, 0.3, 2], (count, 1)) * rng.normal(
        size=(count, cells.shape[1])
    )


def conditioned(seed, kind):
    """A field after its stations, and its covariance."""
    rng, shape = np.random.default_rng([seed, len(kind)]), SHAPES[seed % len(SHAPES)]
    size, step = int(np.prod(shape)), rng.uniform(0.5, 2, len(shape))
    weights = rng.lognormal(0, rng.choice([0, 1]), size) * (rng.random(size) < rng.choice([0.6, 1]))
    layout, prior = (
        Layout(shape, 3 * step, step, weights, True),
        random_prior(rng, kind, len(shape)),
    )
    # A nugget is shared only by points that are equal to the last bit.
    cells = layout.centres(np.indices(shape).reshape(len(shape), -1).T)
    old = random_stations(rng, cells)
    noise = rng.choice([0.1, 0.5], len(old)) ** 2
    cross, among = prior.covariance(old, cells), prior.covariance(old, old) + np.diag(noise)
    after = prior.covariance(cells, cells) - cross.T @ np.linalg.solve(among, cross)
    return Conditioned(prior, layout, old, noise), after


@pytest.fixture(params=["whole", "in small portions"])
def portioned(request, monkeypatch):
    if request.param != "whole":
        for module in (lattice, lattice_target):
            monkeypatch.setattr(module, "blocks", lambda count, *_: blocks(count, 1, 3))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", seeds(5))
def test_the_modes_and_the_tail_add_up_to_the_target(seed, kind, portioned):
    field, after = conditioned(seed, kind)
    weights, sample = field.layout.weights, np.arange(0, field.size, 3)
    target = ModalTarget.of(field, Modes.of(field.layout, field.pitch, 10), sample, ignore)
    maps, unit = target.modes.maps(slice(None)), np.eye(len(target.modes))
    assert maps / np.where(weights > 0, weights, 1) @ maps.T == pytest.approx(unit, abs=1e-8)
    assert maps @ after @ maps.T == pytest.approx(np.diag(target.variances), abs=1e-8)
    assert target.sampled == pytest.approx((maps @ after)[:, sample], abs=1e-8)
    assert np.array(list(target.covariances(unit))) == pytest.approx(maps @ after, abs=1e-8)
    tail = after**2 @ weights - ((maps @ after) ** 2).sum(axis=0)
    assert (target.tail >= tail).all()
    assert target.tail == pytest.approx(tail, abs=1e-5)
    assert 0 <= after.diagonal() @ weights - target.total < 1e-5


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", seeds(10, quick=range(3)))
def test_the_tents_lie_under_the_covariance_after_the_stations(seed, kind):
    field, after = conditioned(seed, kind)
    patches = Tents.under(field, 0.01, 0.06).times(np.eye(field.size))
    assert patches == pytest.approx(patches.T)
    assert np.linalg.eigvalsh(after - patches).min() > -1e-12
    assert patches.trace() > 0 or kind != "exponential"


@pytest.mark.parametrize("seed", seeds(10))
def test_any_split_bounds_the_gain_of_any_design(seed, portioned):
    rng, (field, after) = np.random.default_rng(seed), conditioned(seed, "exponential")
    noise = rng.choice([0.05, 0.5], field.size)
    target = ModalTarget.of(field, Modes.of(field.layout, field.pitch, 12), np.arange(3), ignore)
    pricing = SplitPrices(target, Tents.under(field, 0.01, 0.05), noise)
    spectrum, prices = pricing.split(rng.random() * np.eye(4) + rng.normal(0, 0.1, (4, 4)), ignore)
    for n in (1, 3, 12, field.size):
        read = rng.choice(field.size, n, replace=False)
        shares = np.linalg.solve(after[np.ix_(read, read)] + np.diag(noise[read]), after[read])
        gain = (shares * after[read]).sum(axis=0) @ field.layout.weights
        assert gain <= spectrum[:n].sum() + prices[read].sum()


GROUNDS = drawn.lattices(shapes=[(12,), *SHAPES])
FIELDS = drawn.fields(
    GROUNDS, list(KINDS), ["places"], [None, "constant"], [0.3, 0.05, 2], weights=[1, 0.1, 30]
)
FEW = st.builds(LatticePatches, modes_per_sensor=st.integers(1, 3), fewest_modes=st.just(4))


@given(
    drawn.jobs(FIELDS, "A", offers=["plain", "plain", "repeats"], n=(1, 3), solvable=True),
    st.just("lattice-patches") | FEW,
    st.sampled_from([MAPPED, QUICK]),
)
@examples(20)
def test_it_holds_against_enumeration(job, bound, effort):
    bounds = drawn.checked(job, bounds=[bound], search=None, exact=False, effort=effort)[1]
    assert 0 <= bounds[NAME] <= job.optimum * (1 + 1e-9)


def infill(side=30, stations=40, noise_sd=0.25):
    old = np.random.default_rng(0).random((stations, 2))
    return od.Problem.from_field(
        od.Exponential(1, 0.2), od.Box((side, side)), noise_sd, existing=old
    )


def test_it_proves_a_close_gap_among_stations_off_the_lattice(proofs):
    found = od.design(infill(), 30, effort=MAPPED)
    assert (found.bound_method, found.bound_kind) == (NAME, "proven")
    assert dict(proofs)[NAME] < found.value
    assert found.gap < 0.2


def test_threads_do_not_change_it(proofs, monkeypatch):
    found = []
    for module in (lattice, lattice_target):
        monkeypatch.setattr(module, "blocks", lambda count, _, most: blocks(count, 1, most >> 15))
    for threads in (1, 2):
        with threadpool_limits(threads):
            od.design(infill(16, 5), 8, bounds=["lattice-patches"], search=None, effort=MAPPED)
        found.append(dict(proofs)[NAME])
    assert found[0] == pytest.approx(found[1], rel=1e-4)


def test_it_is_left_out_where_it_is_too_slow_invalid_or_of_no_use(tune):
    sites = np.random.default_rng(0).random((300, 2))
    problem = od.Problem.from_field(od.Exponential(1, 0.2), sites, 0.25, target=od.Box((20, 20)))
    precise = od.design(infill(noise_sd=0.02), 30, effort=MAPPED)
    for found in (od.design(problem, 10, effort=MAPPED), precise):
        assert NAME not in found.bounds
    tune(max_work=1e6)
    assert NAME not in od.design(infill(), 30, effort=MAPPED).bounds


@pytest.mark.parametrize(
    ("noise_sd", "max_work", "runs"), [(0.3, 1e10, True), (0.12, 1e10, False), (0.12, 3e12, True)]
)
def test_a_looser_bound_is_worth_less_work(noise_sd, max_work, runs, tune):
    tune(max_work=max_work)
    assert (NAME in od.design(infill(noise_sd=noise_sd), 30, effort=MAPPED).bounds) == runs


def test_without_room_it_is_left_out_or_refused_at_once(monkeypatch, tune):
    monkeypatch.setattr(memory, "available_bytes", lambda: 1e8)
    assert NAME in od.design(infill(), 30, effort=MAPPED).bounds
    many, reports = LatticePatches(fewest_modes=900), []
    tune(fewest_modes=900)
    assert NAME not in od.design(infill(), 30, effort=MAPPED).bounds
    with pytest.raises(od.LimitError, match=f"70 sensors and stations under {NAME}"):
        od.design(infill(), 30, bounds=[many], effort=MAPPED, progress=reports.append)
    assert {report.stage for report in reports} == {"preparing"}


def test_where_it_is_loose_the_torus_gives_an_estimate():
    old = np.random.default_rng(0).random((5, 2))
    problem = od.Problem.from_field(od.Exponential(1, 0.03), od.Box((40, 40)), 0.4, existing=old)
    found = od.design(problem, 40, effort=MAPPED)
    assert found.bounds[NAME] < found.bounds["torus"] <= found.bound
    assert found.bound_kind == "estimated"


def test_an_interrupt_in_it_leaves_the_design():
    def progress(report):
        if NAME in report.stage and report.stage.startswith("bounding"):
            raise KeyboardInterrupt

    found = od.design(infill(), 30, effort=MAPPED, progress=progress)
    assert (found.status, len(found.indices)) == ("interrupted", 30)
    assert found.bound < found.value


@pytest.mark.parametrize("nudge", [0, 1e-12], ids=["on the candidates", "a hair away"])
def test_a_nugget_is_shared_only_by_equal_points(nudge, proofs):
    # These coordinates differ by rounding from the first plus a multiple of the step.
    points = np.round(0.3 + 0.1 * np.indices((7, 7)).reshape(2, -1).T, 1)
    prior, old = od.Exponential(0.3, 0.2) + od.White(1), points[::2] + nudge
    problem = od.Problem.from_field(prior, points, 0.5, existing=old)
    found = od.design(problem, 1, bounds=["lattice-patches", "torus"], effort=MAPPED, exact=False)
    optimum = min(kriged(prior, np.vstack([old, x]), 0.5, points)[0].sum() for x in points)
    assert 0.98 * optimum < dict(proofs)[NAME] <= optimum * (1 + 1e-9)
    assert found.bound <= optimum * (1 + 1e-9)
