"""Weak trends and smooth priors, where double precision fails the dense oracle too.

So values and bounds are held against kriging in 200 digits. A trend is a prior there, with a
variance of 1e60.
"""

import contextlib
import itertools
import math
import re

import drawn
import mpmath
import numpy as np
import pandas as pd
import pytest
from cases import crossed, examples, seeds
from drawn import Call, numbers, pick
from hypothesis import assume, given
from hypothesis import strategies as st
from witnesses import certificates

import oedsur as od

mp = mpmath.MPContext()
mp.dps = 200
exactly = np.vectorize(mp.mpf, otypes=[object])

#: By a Matérn prior's order, its correlation at a distance in units of its length.
CORRELATIONS = {
    0.5: lambda h: mp.exp(-h),
    1.5: lambda h: (1 + (r := mp.sqrt(3) * h)) * mp.exp(-r),
    2.5: lambda h: (1 + (r := mp.sqrt(5) * h) + r**2 / 3) * mp.exp(-r),
    4.5: lambda h: (1 + (r := 3 * h) + (45 + 10 * r + r**2) * r**2 / 105) * mp.exp(-r),
    math.inf: lambda h: mp.exp(-(h**2) / 2),
}


class Kriging:
    """A field of sd 1, with the methods of `oracle.Dense`. `trend` has its columns at the sites,
    the stations and the targets, in that order."""

    def __init__(self, order, length, noise_sd, sites, stations, targets, trend):
        places, trend = exactly(np.vstack([sites, stations, targets])), exactly(trend)
        distances = np.square(places[:, None] - places).sum(axis=2) ** 0.5
        covariance = np.vectorize(CORRELATIONS[order])(distances / length) + trend @ trend.T * 1e60
        self.size, self.noise, self.targets = len(sites), mp.mpf(noise_sd) ** 2, len(targets)
        for station in range(len(stations)):
            covariance = self.after(covariance, len(sites) + station)
        self.covariance = covariance

    def after(self, covariance, place):
        row = covariance[place]
        return covariance - np.outer(row, row / (row[place] + self.noise))

    def left(self, counts):
        kept = np.r_[np.flatnonzero(counts), -self.targets : 0]
        left = self.covariance[np.ix_(kept, kept)]
        while len(left) > self.targets:
            left = self.after(left, 0)[1:, 1:]
        return left

    def value(self, counts, criterion):
        """Under D it is log det Γ itself, with no baseline taken off."""
        left = self.left(counts)
        if (variances := left.diagonal().astype(float)).max() > 1e30:
            return math.inf
        if criterion == "D":
            return float(mp.log(mp.det(mp.matrix(left.tolist()))))
        largest = np.linalg.eigvalsh(left.astype(float))[-1]
        return {"A": variances.sum(), "E": largest, "G": variances.max()}[criterion]


def case(order, length, noise_sd, sites, stations, targets, trend=None, plume=None):
    """A `drawn.Case` in the plane. `plume` is a covariate, as a function of place."""
    every = np.vstack([sites, stations, targets])
    columns = np.column_stack([np.ones(len(every)), plume(every) if plume else every])
    columns = columns[:, : 2 if plume else {None: 0, "constant": 1, "linear": 3}[trend]]

    def table(places):
        rows = {"x": places[:, 0], "y": places[:, 1]} | ({"plume": plume(places)} if plume else {})
        return Call(pd.DataFrame, {name: column.tolist() for name, column in rows.items()})

    prior = od.Matern(1, length, nu=order) if order < math.inf else od.SquaredExponential(1, length)
    options = {"trend": trend, "covariates": plume and "plume"}
    options["existing"] = table(stations) if len(stations) else None
    options["target"] = None if np.array_equal(targets, sites) else table(targets)
    twin = Kriging(order, length, noise_sd, sites, stations, targets, columns)
    return drawn.Case(
        Call(od.Problem.from_field, prior, table(sites), noise_sd, **options), sites, [twin]
    )


@st.composite
def sites_and_targets(draw):
    sites, others = draw(drawn.scattered((3, 6), dimensions=[2]))
    targets = pick(draw, sites, others[:5])
    assume(len(np.unique(targets, axis=0)) == len(targets))
    return sites, targets


@st.composite
def weak_trends(draw):
    """Stations that nearly lie on a line or in a point, or where a covariate hardly varies."""
    (sites, targets), off = draw(sites_and_targets()), 10.0 ** -draw(st.integers(1, 12))
    stations = numbers(draw, pick(draw, 3, 2, 5), 2) * [pick(draw, 1 / 8, 1 / 8, off), off]
    stations = 0.5 + stations @ pick(draw, np.eye(2), np.array([[0.8, 0.6], [-0.6, 0.8]]))
    origin, level = pick(draw, 0, 0, 5e5), pick(draw, 0, 1, 1000)
    places = (origin + each for each in (sites, stations, targets))
    field = pick(draw, 0.5, 0.5, 1.5, 2.5), pick(draw, 0.3, 3), pick(draw, 0.2, 0.02, 2)

    def plume(places):
        x, y = (places - origin).T
        return level + off * np.sin(9 * y) + (x - 0.7).clip(0) ** 2

    return case(*field, *places, **pick(draw, {"trend": "linear"}, {"plume": plume}))


@st.composite
def smooth_priors(draw):
    """Long for the sites' extent, and read by precise sensors."""
    (sites, targets), order = (
        draw(sites_and_targets()),
        pick(draw, math.inf, math.inf, 2.5, 4.5, 1.5),
    )
    length, noise_sd = pick(draw, 1, 0.3, 3, 10, 30), 10.0 ** -draw(st.integers(1, 6))
    # A prior a hundred times as long as the sites span is taken for a slip of units.
    length = min(length, 90 * float(np.ptp(sites, axis=0).max()))
    stations = 0.5 + numbers(draw, pick(draw, 0, 0, 1, 3, 6), 2) / 8
    trend = pick(draw, None, None, None, "constant", "linear")
    return case(order, length, noise_sd, sites, stations, targets, trend)


def hold(job, **options):
    """Hold the value against the enumeration to five digits, and every bound to seven."""
    found, bounds = drawn.solved(job, effort="quick", **options)
    is_d, baseline = job.criterion == "D", job.case.of([], job.criterion)
    # Where the stations leave a trend far too open, the baseline counts as infinite.
    shift = baseline if is_d and found.baseline < math.inf else 0
    # A covariance is rounded to some 1e-16, and D sees that against the noise's variance.
    floor = 1e-14 / float(job.case.twins[0].noise) if is_d else 1e-12
    optimum, true = job.optimum - shift, job.value(found) - shift
    assert found.value == pytest.approx(true, abs=1e-5 * max(abs(true), is_d) + floor)
    for name, bound in [*bounds.items(), ("the result's", found.bound)]:
        assert bound <= optimum + 1e-7 * max(abs(optimum), is_d) + floor, name
    # A certificate may be refused, or prove less. It must not be wrong.
    with contextlib.suppress(od.InputError):
        for proof, _, verdict in certificates(found):
            assert verdict.value == pytest.approx(true, abs=1e-4 * max(abs(true), is_d) + floor)
            assert verdict.bound <= optimum + 1e-7 * max(abs(optimum), is_d) + floor, proof.name


@given(drawn.jobs(weak_trends(), rules=["exclude"], solvable=True), st.booleans())
@examples(12)
def test_a_weak_trend_gets_a_true_value_and_true_bounds_or_is_refused(job, exact):
    try:
        hold(job, exact=exact, bounds=drawn.BOUNDS)
    except od.InputError as refusal:
        assert re.search(
            "hardly determine|collinear|too few|singular|lost in rounding", str(refusal)
        )


@given(drawn.jobs(smooth_priors(), rules=["exclude"], solvable=True), st.booleans())
@examples(12)
def test_a_smooth_prior_gets_a_true_value_and_true_bounds_or_under_d_is_refused(job, exact):
    try:
        hold(job, exact=exact, bounds=drawn.BOUNDS)
    except od.LimitError as refusal:
        assert job.criterion == "D" and "lost in rounding" in str(refusal)


def fixed(case, n, criterion, exclude=()):
    designs = np.array(list(itertools.product([0, 1], repeat=len(case.sites))))
    designs = designs[(designs.sum(axis=1) == n) & ~designs[:, list(exclude)].any(axis=1)]
    return drawn.Job(case, n, criterion, {"exclude": list(exclude) or None}, designs)


@pytest.mark.parametrize(
    ("length", "noise_sd", "off"), [(600, 0.02, 0.01), (3000, 0.2, 0.01), (300, 0.02, 1)]
)
def test_d_keeps_the_directions_of_a_smooth_field_beside_a_weak_trend(length, noise_sd, off):
    cells, stations = (
        np.indices((4, 3)).reshape(2, -1).T * 100.0,
        [[0, 50], [150, 50 + off], [300, 50]],
    )
    field = case(2.5, length, noise_sd, cells, np.array(stations), cells + 30, "linear")
    best = od.design(field.problem, 3, "D", effort="quick")
    true = field.of(best.indices, "D") - field.of([], "D")
    assert best.value == pytest.approx(true, abs=2e-6)
    assert best.bound <= true


OFFS = [1e-3, 1e-4, 1e-5, 1e-6, 1e-8, 1e-11, 0]


@pytest.mark.parametrize(
    ("off", "criterion"), crossed(OFFS, "AEG", quick=zip(OFFS, "EGAEAGA", strict=True))
)
def test_stations_that_nearly_lie_on_a_line_are_never_refused(off, criterion):
    sites, along = np.random.default_rng(0).random((9, 2)), np.linspace(0, 1, 8)
    stations = np.column_stack([along, 0.5 + off * np.sin(40 * along)])
    job = fixed(case(0.5, 0.3, 0.5, sites, stations, sites, "linear"), 2, criterion)
    best = job.design(exact=False, effort="quick")
    assert best.value == pytest.approx(job.value(best), rel=1e-6)
    assert best.bound <= job.optimum * (1 + 1e-7) and best.value < 1.1 * job.optimum
    left = job.case.twins[0].left(job.levels(best)).diagonal().astype(float)
    assert best.assessment.sd_of(np.arange(9))[1] ** 2 == pytest.approx(left, rel=1e-5)


SITES = np.array([[0.8, 0.8], [0.1, 0.9], [0.5, 0.4], [0.3, 0.1]])


@pytest.mark.parametrize("off", [1e-4, 1e-7, 1e-9])
def test_d_is_true_for_a_design_that_hardly_reads_a_covariate(off):
    def plume(places):
        return off * places[:, 1] + (places[:, 0] - 0.7).clip(0)

    field = case(0.5, 3, 0.2, SITES, SITES[:0], SITES + 0.1, plume=plume)
    hold(fixed(field, 2, "D", exclude=[0]), exact=False)


@pytest.mark.parametrize("criterion", "AEG")
def test_bounds_allow_for_the_rounding_of_what_precise_stations_remove(criterion):
    stations = np.array([[1, 0.5], [1, 0.6], [0.7, 0.9], [0.6, 0.6], [0.2, 1], [0, 0.7]])
    for apart in (1e-5, 3e-6, 1e-6, 3e-7):
        sites = np.vstack([SITES[0] + apart, SITES[:3]])
        job = fixed(case(math.inf, 30, 1e-5, sites, stations, sites), 1, criterion, exclude=[2, 3])
        found, bounds = drawn.solved(job, exact=False)
        assert bounds["relaxation"] < found.value - 1e-15
        assert found.value == pytest.approx(job.optimum, abs=1e-13)


@pytest.mark.parametrize("criterion", "ADEG")
@pytest.mark.parametrize("seed", seeds(12, quick=range(2)))
def test_no_bound_lies_above_the_optimum_among_stations_that_leave_next_to_nothing(seed, criterion):
    rng = np.random.default_rng(seed)
    sites, stations = rng.random((4, 2)), rng.random((8, 2))
    field = case(math.inf, 30, 1e-6, sites, stations, sites, "constant" if seed % 2 else None)
    job = fixed(field, 1 + seed % 3, criterion)
    optimum = job.optimum - (field.of([], "D") if criterion == "D" else 0)
    for exact in False, True:
        found, bounds = drawn.solved(job, effort="quick", exact=exact, bounds=drawn.BOUNDS)
        assert max(found.bound, *bounds.values()) <= optimum
    assert found.bound == pytest.approx(optimum, rel=0.05)


def test_that_allowance_leaves_an_empty_design_the_best():
    sites = np.random.default_rng(0).random((8, 2))
    problem = od.Problem.from_field(od.Matern(1, 3), sites, 0.01, existing=sites + 0.01)
    empty = od.design(problem, 0)
    assert empty.gap == 0 and empty.status is od.Status.OPTIMAL


@pytest.mark.parametrize("seed", seeds(24, quick=range(6)))
def test_an_enumeration_allows_for_the_rounding_of_targets_far_from_precise_readings(seed):
    rng = np.random.default_rng(seed)
    sites = rng.random((5, 2)) / 3
    job = fixed(case(math.inf, 10, 1e-5, sites, sites[:0], rng.random((3, 2))), 4, "A")
    assert job.design(exact=True).bound <= job.optimum * (1 + 1e-9)
