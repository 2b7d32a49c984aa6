"""Designs on maps: their rules, their quality, and what follows from them."""

import attrs
import drawn
import numpy as np
import pandas as pd
import pytest
from cases import examples, only, slow
from fields import MAPPED, PRIORS, WINDOWED, kriged
from hypothesis import given
from scipy.cluster.vq import kmeans2
from scipy.spatial import KDTree
from scipy.special import logsumexp

import oedsur as od
from oedsur.cli.terminal import described
from oedsur.model.priors.stationary import stretch_of
from oedsur.solve.maps import moving
from oedsur.survey.report import wording
from oedsur.survey.report.brief import Brief

GRID, ROUGH = od.Box((36, 36)), od.Exponential(1, 0.2)
X, Y = GRID.points.T
#: Several windows for forty sensors, and exact values.
SPLIT = attrs.evolve(MAPPED, window_sensors=8)


class Twisted(od.Prior):
    """It is rougher in the east."""

    def covariance(self, x, y):
        return ROUGH.covariance(x * (1 + x[:, :1]), y * (1 + y[:, :1]))


class NotInTheMiddle(od.Constraint):
    def violation(self, indices):
        return "one is in the middle" if (np.hypot(X - 0.5, Y - 0.5)[indices] < 0.2).any() else None


def field(prior=ROUGH, sensors=GRID, noise_sd=0.25, **options):
    return od.Problem.from_field(prior, sensors, noise_sd, **options)


def stations(count):
    return np.random.default_rng(1).random((count, 2))


TABLE = pd.DataFrame(
    {"x": X, "y": Y, "wave": np.sin(9 * X), "soil": np.where(X + Y < 0.2, "a", "b")}
)
JOBS = {
    "plain": (field, {}),
    "smooth": (lambda: field(od.Matern(1, 0.3, 2.5), noise_sd=0.05), {}),
    "askew": (lambda: field(PRIORS["askew"]), {}),
    "a user's prior": (lambda: field(Twisted()), {}),
    "a mask": (lambda: field(sensors=GRID.points[np.hypot(X, Y) > 0.5]), {}),
    "scattered": (lambda: field(sensors=stations(1300)), {}),
    "a line": (lambda: field(od.Exponential(1, 0.05), od.Box((1200,))), {}),
    "a volume": (lambda: field(od.Exponential(1, 0.5), od.Box((11, 11, 10))), {}),
    "roads": (lambda: field(sensors=GRID.points[np.arange(1296) % 9 == 4], target=GRID), {}),
    "stations": (lambda: field(existing=stations(90)), {}),
    "stations in a corner": (lambda: field(existing=stations(300) / 4), {}),
    "noisy stations": (lambda: field(existing=stations(300), existing_noise_sd=30), {}),
    "covariates": (lambda: field(sensors=TABLE, covariates=["wave", "class(soil)"]), {}),
    "weights": (lambda: field(target_weights=np.exp(5 * X)), {}),
    "unequal noise": (lambda: field(noise_sd=np.where(np.arange(1296) % 7, 1.0, 0.1)), {}),
    "exclusions": (field, {"exclude": np.hypot(X - 0.5, Y - 0.5) < 0.3, "include": [0, 1, 70]}),
    "spacing": (lambda: field(target_weights=np.exp(5 * X)), {"min_spacing": 0.11}),
    "a budget": (field, {"n": None, "cost": 1 + 4 * X, "budget": 100}),
    "a count on a budget": (field, {"cost": 1 + 4 * X, "budget": 100}),
    "groups": (field, {"groups": (X > 0.8).astype(int), "at_least": 16}),
    "a user's rule": (field, {"constraints": [NotInTheMiddle()]}),
    "repeats": (lambda: field(sensors=od.Box((20, 20)), noise_sd=2), {"repeats": 2}),
}


@pytest.mark.parametrize("effort", [slow(MAPPED), SPLIT], ids=["one window", "several"])
@pytest.mark.parametrize("job", only(["spacing"], JOBS))
def test_designs_keep_the_rules_and_come_close_to_the_dense_route(job, effort, dense_designs):
    make, options = JOBS[job]
    problem, options = make(), {"n": 40, **options}
    if job not in dense_designs:
        dense_designs[job] = od.design(problem, **options, effort="quick")
    found, dense = od.design(problem, **options, effort=effort), dense_designs[job]
    assert "bound: relaxation" not in [stage.name for stage in found.stages]
    assert found.weights is None
    del options["n"]
    judged = od.score(problem, found, **options)
    assert judged.broken_rule is None
    assert found.value == pytest.approx(judged.value, rel=1e-8)
    gain = min(dense.baseline, problem.arrays.n_targets) - dense.value
    assert found.value < dense.value + 0.015 * gain
    assert found.bound <= dense.value


@pytest.fixture(scope="module")
def dense_designs():
    return {}


@given(drawn.jobs(drawn.fields(), "A", rules=()))
@examples(16)
def test_tiny_maps_get_true_values_and_bounds(job):
    drawn.checked(job, effort=attrs.evolve(MAPPED, stored_field=1e12))


def test_a_design_beats_hexagons_and_k_means():
    grid = od.Box((120, 120))
    problem, tree = field(od.Exponential(1, 0.15), grid), KDTree(grid.points)
    found = od.design(problem, 90, effort="quick")
    row, column = np.divmod(np.arange(90), 9)
    hexagons = np.column_stack([(column + 0.25 + row % 2 / 2) / 9, (row + 0.5) / 10])
    for places in (hexagons, kmeans2(grid.points, 90, 50, minit="++", seed=0)[0]):
        assert found.value < od.score(problem, tree.query(places)[1]).value
    assert (found.bound_kind, found.value_is_exact) == ("proven", True)


@pytest.mark.parametrize("width", [0, 0.05], ids=["sum", "soft maximum"])
@pytest.mark.parametrize("prior", PRIORS)
def test_the_slope_of_a_window_is_that_of_its_variance(prior, width):
    rng, prior = np.random.default_rng(0), PRIORS[prior]
    prior = (1 / prior.variance(np.zeros((1, 2)))[0]) * prior
    unit = np.linalg.inv(stretch_of(prior, 2))
    sensors, targets = (2 * rng.random((count, 2)) @ unit for count in (9, 40))
    weights = rng.random(40)
    lifted, means = np.c_[targets, np.full(40, 1e-9)], (np.full((k, 1), 300.0) for k in (9, 40))
    job = moving._Job(prior, sensors, np.full(9, 4.0), lifted, weights, *means, width)
    value, slope = moving._variance(job)
    left = weights * kriged(prior, sensors, 0.25, targets, lambda x: np.ones((len(x), 1)))[0]
    assert value == pytest.approx(width * logsumexp(left / width) if width else left.sum(), 1e-5)
    step = 1e-4 * rng.normal(size=(9, 2)) @ unit
    up, down = (moving._variance(attrs.evolve(job, sensors=sensors + s * step))[0] for s in (1, -1))
    assert (up - down) / 2 == pytest.approx(np.sum(slope * step), rel=1e-3)


def test_a_value_that_is_not_exact_says_so(tmp_path):
    exact, found = (od.design(field(), 150, effort=effort) for effort in (MAPPED, WINDOWED))
    assert "errs high" not in " ".join(wording.summary(exact, Brief()))
    assert "errs high, by less than 0.1%" in " ".join(wording.summary(found, Brief()))
    found.save(tmp_path / "plan.json")
    assert not od.load(tmp_path / "plan.json").design.value_is_exact


def test_the_only_design_is_not_bounded_by_a_value_that_errs_high():
    sites = np.arange(0, 1296, 5)
    found = od.design(field(), len(sites), include=sites, effort=WINDOWED)
    assert found.bound <= od.score(field(), sites).value < found.value


@pytest.mark.parametrize("count", [12, slow(2100)])
def test_a_ranking_on_a_sample_of_the_targets_is_close_to_the_true_values(count):
    problem = field(od.Exponential(1, 0.05), od.Box((150, 150)), existing=stations(20))
    sites = np.random.default_rng(0).choice(problem.size, count, replace=False)
    found = od.design(problem, count, include=sites)
    ranking, gain = found.ranking, found.baseline - found.value
    assert sorted(ranking.indices) == sorted(sites)
    assert ranking.gains.sum() == pytest.approx(gain)
    half = od.score(problem, ranking.indices[: count // 2]).value
    assert ranking.values[count // 2 - 1] == pytest.approx(half, abs=0.02 * gain)


def test_a_ranking_among_many_stations_is_close_to_the_true_values():
    problem = field(od.Exponential(1, 0.05), od.Box((70, 70)), existing=stations(600))
    sites = np.random.default_rng(0).choice(problem.size, 30, replace=False)
    found = od.design(problem, 30, include=sites, effort=WINDOWED)
    ranking, gain = found.ranking, found.baseline - found.value
    assert sorted(ranking.indices) == sorted(sites)
    assert (np.diff(ranking.gains) <= 0).all()
    third = od.score(problem, ranking.indices[:10]).value
    assert ranking.values[9] == pytest.approx(third, abs=0.05 * gain)


def test_a_curve_falls_and_a_scored_plan_is_a_start():
    found = od.curve(problem := field(existing=stations(30)), [5, 20, 21, 60], effort=SPLIT)
    assert (np.diff(found.values) < 0).all()
    judged = od.score(problem, found.designs[1], effort=SPLIT, search=None)
    assert judged.bound < judged.best.value <= judged.value * (1 + 1e-12)


def test_progress_tells_the_share_done_and_the_time_left():
    seen = []
    od.design(field(existing=stations(30)), 60, effort=SPLIT, progress=seen.append)
    shares = [each.done for each in seen if each.done is not None]
    assert shares == sorted(shares)
    assert shares[0] < 0.1 < 0.6 < shares[-1] <= 1
    assert len(set(shares)) > 20
    assert all(each.seconds_left >= 0 for each in seen if (each.done or 0) > 0.05)
    line = described(od.Progress("moving", done=0.426, seconds_left=200))
    assert line == "moving, 42% done, about 3 min left"


@pytest.mark.parametrize("stage", ["bounding (torus)", "placing", "moving", "searching"])
def test_an_interrupt_leaves_a_design_and_a_bound(stage):
    def interrupt(progress):
        if progress.stage == stage:
            raise KeyboardInterrupt

    found = od.design(field(), 40, effort=SPLIT, progress=interrupt)
    assert (found.status, found.n) == ("interrupted", 40)
    assert found.bound < found.value == pytest.approx(od.score(field(), found).value)


def test_a_time_limit_of_nothing_still_gives_a_design():
    found = od.design(field(), 40, effort=SPLIT, time_limit=0)
    assert (found.status, found.n) == ("time-limit", 40)


def test_a_named_strategy_runs_on_a_map_as_on_any_field():
    found = od.design(field(), 10, rounding="sum-up", search=None, effort=MAPPED)
    assert found.method.startswith("sum-up")
