"""Nonlinear models: their Jacobians, designs, estimates and draws."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares
from scipy.stats import multivariate_normal

import oedsur as od

TIMES, GUESS = np.linspace(0.1, 24, 40), np.array([0.05884, 4.298, 21.8])
NAMED = dict(zip("abc", GUESS, strict=True))
DRAWS = GUESS * np.random.default_rng(0).lognormal(0, 0.1, (40, 3))


def compartment(t, theta):
    a, b, c = theta
    return c * (np.exp(-a * t) - np.exp(-b * t))


def by_name(t, theta):
    return compartment(t, [theta[name] for name in "abc"])


def solved(t, theta):
    a, b, c = theta
    rates = np.array([[-b, 0], [b, -a]])
    return solve_ivp(lambda _, y: rates @ y, (0, t[-1]), [c * (b - a) / b, 0], t_eval=t).y[1]


def lagged(t, theta):
    return theta[0] * (1 - np.exp(-np.where((t - theta[1]).real > 0, t - theta[1], 0)))


def exact(f, theta, t=TIMES):
    """The Jacobian to rounding, by complex steps."""
    steps = 1e-40j * np.eye(len(theta))
    return np.stack([f(t, np.add(theta, step)).imag / 1e-40 for step in steps], axis=-1)


def jacobian_of(problem):
    return problem.arrays.formulation.sensing.rows.dense()


def test_the_compartment_model_gives_the_published_design():
    problem = od.Problem.from_function(by_name, np.arange(1, 3001) / 100, NAMED)
    best = od.design(problem, 3, "D")
    assert best.to_frame().x.tolist() == [0.23, 1.39, 18.42] and best.gap < 1e-6
    assert list(best.forecasts) == ["a", "b", "c"]


# The model, its parameters, the error allowed, and the model without its flaws.
DIFFERENTIABLE = {
    "smooth": (compartment, GUESS, 1e-8, None),
    "sizes": (
        lambda t, p: p[0] * np.exp(-1e14 * p[1] * t) / 1e12 + p[2] * t,
        [3e12, 2e-15, 0],
        1e-8,
        None,
    ),
    "nearly 0": (lambda t, p: p[0] + np.exp(-p[1] * t), [1e-15, 0.2], 1e-8, None),
    "0 in a small unit": (lambda t, p: np.tanh(1e9 * p[0] * t), [0], 1e-8, None),
    "0 in a large unit": (lambda t, p: 5 + np.tanh(1e-18 * p[0] * t), [0], 1e-8, None),
    "far origin": (lambda t, p: 1 + np.exp(-((t + 1e6 - p[0]) ** 2) / 9), [1e6 + 10], 1e-7, None),
    "fast": (lambda t, p: np.sin(p[0] * t), [500], 1e-7, None),
    "near a limit": (
        lambda t, p: math.sqrt(1 - p[0]) * t,
        [0.9999],
        1e-7,
        lambda t, p: np.sqrt(1 - p[0]) * t,
    ),
    "at a limit": (lambda t, p: np.exp(-p[0] * t) + 0 * np.sqrt(p[0]), [0], 1e-7, None),
    "single precision": (
        lambda t, p: compartment(np.float32(t), np.float32(p)),
        GUESS,
        1e-3,
        compartment,
    ),
    "partly rounded": (
        lambda t, p: compartment(t, p).round(4) + p[0] * t,
        GUESS,
        1e-2,
        lambda t, p: compartment(t, p) + p[0] * t,
    ),
    "solver": (solved, GUESS, 1e-2, compartment),
}


@pytest.mark.parametrize("name", DIFFERENTIABLE)
def test_the_jacobian_is_right(name):
    f, theta, error, clean = DIFFERENTIABLE[name]
    expected = exact(clean or f, theta)
    found = jacobian_of(od.Problem.from_function(f, TIMES, theta))
    assert (np.abs(found - expected) <= error * np.abs(expected).max(axis=0)).all()


def test_a_kink_at_any_distance_does_not_spoil_the_jacobian():
    for away in np.geomspace(1e-5, 1e-1, 120) * np.resize([1, -1], 120):
        theta = [2, TIMES[3] + away]
        found = jacobian_of(od.Problem.from_function(lagged, TIMES, theta))
        np.testing.assert_allclose(found, exact(lagged, theta), atol=2e-3)


@pytest.mark.parametrize(
    ("f", "theta", "message"),
    [
        (lagged, [2, TIMES[3]], r"candidate 3 .* by theta\[1\].* kink"),
        (lambda t, p: p[0] * (t > p[1]), [2, TIMES[3] + 1e-4], r"candidate 3 .* by theta\[1\]"),
        (lambda t, p: abs(p["k"]) * t, {"k": 0}, "by k cannot be found"),
        (lambda t, p: np.sqrt(p[0]) * t, [0], "end of its range"),
        (lambda t, p: np.sqrt(-((p[0] - 1) ** 2)) + t, [1], "on both sides"),
        (lambda t, p: compartment(t, p).round(1), GUESS, "more precise"),
        (lambda t, p: p[0] * t, [1, 2], r"No reading changes with theta\[1\]"),
        (lambda t, p: 1 + p[0] ** 2 * t, [0], "No reading changes"),
        (
            lambda t, p: p[2] * np.exp(-(p[0] + p[1]) * t),
            [0.03, 0.2, 3],
            r"\[0\], theta\[1\] apart",
        ),
        (lambda t, p: np.log(t - p[0]), [[0], [1]], r"Draw 1: .* NaN .* candidate 0 \(0.1\)"),
        (lambda t, p: p[0] / (t - 24), [1], "infinity for the reading at candidate 39"),
        (
            lambda t, p: (t, np.c_[t, np.sqrt(1 - t)]),
            [1, 2],
            r"NaN .* candidate 2 .* by theta\[1\]",
        ),
        (lambda t, p: (p[0] * t, p[1] * t), [1, 2], r"Jacobian, of shape \(40, 2\)"),
        (lambda t, p: np.outer(p, t), [1, 2], r"shape \(2, 40\), for 40 candidates"),
    ],
)
def test_a_model_without_a_good_jacobian_is_refused_by_name(f, theta, message):
    with pytest.raises(od.InputError, match=message):
        od.Problem.from_function(f, TIMES, theta)


def test_with_a_prior_an_idle_parameter_keeps_it(caplog):
    problem = od.Problem.from_function(lambda t, p: p[0] * t, TIMES, [1, 2], od.White(3))
    assert od.design(problem, 1).forecasts["theta[1]"] == pytest.approx((3, 3))
    assert "No reading changes with theta[1]" in caplog.text


@pytest.mark.parametrize(("is_pair", "runs"), [(False, 13), (True, 1)])
def test_the_model_is_run_no_more_than_needed(is_pair, runs):
    calls = []

    def counted(t, theta):
        calls.append(theta)
        values = compartment(t, theta)
        t *= 2  # A model may spoil its arguments.
        return (values, exact(compartment, theta)) if is_pair else values

    problem = od.Problem.from_function(counted, TIMES, GUESS)
    od.design(problem.after([1, 5]), 2, "D", effort="quick")
    assert len(calls) == runs
    np.testing.assert_allclose(jacobian_of(problem), exact(compartment, GUESS), atol=1e-6)


def test_a_table_of_settings_serves_rules_and_comes_back():
    table = pd.DataFrame(
        [(x, arm) for x in (0, 1, 3, 10, 30) for arm in "AB"], columns=["dose", "arm"]
    )
    table["price"] = 1 + table.dose / 50

    def emax(rows, p):
        return p[0] + p[1] * np.asarray(rows["dose"]) / (p[2] + np.asarray(rows["dose"]))

    problem = od.Problem.from_function(
        emax, table, [0, 1, 8], noise_sd="price", shared_noise=od.Offsets("arm", 0.2)
    )
    best = od.design(problem, criterion="D", budget=6, cost="price", repeats=2, effort="quick")
    plan = best.to_frame()
    pd.testing.assert_frame_equal(plan[table.columns], table.iloc[best.indices])
    runs = plan.loc[plan.index.repeat(plan["count"])]
    rows, arm = exact(emax, [0, 1, 8], runs), runs.arm.to_numpy()
    noise = np.diag(runs.price**2) + 0.04 * (arm[:, None] == arm)
    expected = -np.linalg.slogdet(rows.T @ np.linalg.solve(noise, rows))[1]
    assert od.score(problem, plan, "D").value == pytest.approx(expected) and runs.price.sum() <= 6
    with pytest.raises(od.InputError, match="min_spacing needs coordinates"):
        od.design(problem, 3, min_spacing=1)


@pytest.mark.parametrize(
    "given", [list(TIMES), pd.Series(TIMES), pd.DataFrame({"n": 1, "Time": TIMES})]
)
def test_times_can_be_kept_apart(given):
    def f(t, theta):
        return compartment(t["Time"] if t.ndim > 1 else t, theta)

    best = od.design(
        od.Problem.from_function(f, given, GUESS), 4, "D", min_spacing=3, effort="quick"
    )
    assert np.diff(TIMES[best.indices]).min() >= 3


def both(t, theta):
    return np.column_stack([compartment(t, theta), 1e-9 * theta[2] * np.exp(-theta[1] * t)])


def area(theta):
    return theta[2] * (1 / theta[0] - 1 / theta[1])


@pytest.mark.parametrize(
    "prior", [od.Flat(), od.White(GUESS / 50), od.White(GUESS / 50, mean=1.02 * GUESS)]
)
@pytest.mark.parametrize("target", [None, lambda theta: {"area": area(theta), "c": theta[2]}])
def test_an_estimate_is_the_least_squares_fit_with_the_sds_of_its_own_jacobian(prior, target):
    sites, sds = [0, 2, 30, 2], np.array([0.1, 1e-10])
    values = both(TIMES[sites], [[1.3], [0.8], [0.6]] * GUESS[:, None])
    root = np.zeros((3, 3)) if isinstance(prior, od.Flat) else np.diag(50 / GUESS)
    mean = getattr(prior, "mean", None) or GUESS

    def misses(theta):
        return np.append((both(TIMES[sites], theta) - values) / sds, root @ (theta - mean))

    fit = least_squares(misses, GUESS, "cs", x_scale=GUESS, xtol=1e-14, ftol=1e-14)
    covariance, at, slopes = np.linalg.inv(fit.jac.T @ fit.jac), fit.x, np.eye(3)
    if target is not None:
        at = [area(fit.x), fit.x[2]]
        slopes = np.array([exact(lambda _, theta: area(theta), fit.x), [0, 0, 1]])
    sd = np.sqrt(np.diag(slopes @ covariance @ slopes.T))
    problem = od.Problem.from_function(both, TIMES, GUESS, prior, [sds], target=target)
    later = problem.after(sites[:3], values[:3])
    for found in (
        od.estimate(problem, sites, values, trust_readings=True),
        od.estimate(later, sites[3:], values[3:], trust_readings=True),
    ):
        assert (np.abs(found.mean - at) < 0.01 * sd).all()
        np.testing.assert_allclose(found.sd, sd, rtol=1e-3)
    assert found.to_frame().name[0] == ("area" if target else "theta[0]")


@pytest.mark.parametrize("seed", range(5))
def test_a_fit_finds_parameters_far_from_the_guess_and_fits_a_shared_offset(seed):
    truth, sites = GUESS * np.random.default_rng(seed).lognormal(0, 0.4, 3), [0, 1, 2, 4, 9, 30]
    problem = od.Problem.from_function(
        by_name, TIMES, pd.Series(NAMED), noise_sd=0.1, shared_noise=od.Regional("constant")
    )
    found = od.estimate(problem, sites, 3 + compartment(TIMES[sites], truth))
    np.testing.assert_allclose(found.mean, truth, rtol=1e-3)


def test_without_readings_the_estimate_is_the_prior():
    found = od.estimate(od.Problem.from_function(compartment, TIMES, GUESS, od.White(GUESS / 5)))
    np.testing.assert_allclose([found.mean, found.sd], [GUESS, GUESS / 5])


@pytest.mark.parametrize(
    ("sites", "values", "message"),
    [
        ([0, 30], [7, 8], "do not determine every parameter"),
        ([], [], "do not determine every parameter"),
        ([0, 2, 30], [9, -5, 9], "state the problem at parameters"),
        ([0, 2, 30], [[7, 20, 8]] * 2, "one set of readings at a time"),
    ],
)
def test_readings_that_cannot_be_fitted_are_refused(sites, values, message):
    with pytest.raises(od.InputError, match=message):
        od.estimate(od.Problem.from_function(compartment, TIMES, GUESS), sites, values)


def test_a_plans_own_times_count_and_not_its_index(tmp_path):
    times = np.arange(1, 25) / 2
    problem = od.Problem.from_function(compartment, times, GUESS)
    best = od.design(problem, 3, "D", effort="quick")
    for plan in (best.to_frame().assign(x=[0.5, 2.0, 8.0]), [0.5, 2.0, 8.0]):
        assert od.score(problem, plan, effort="quick").indices.tolist() == [0, 3, 15]
    assert 11 in od.design(problem, 4, "D", include=[6.0], effort="quick").indices
    best.save(tmp_path / "plan.json")
    assert od.score(problem, od.load(tmp_path / "plan.json"), "D").value == best.value


def test_a_result_with_the_candidates_row_labels_is_matched_by_them():
    table = pd.DataFrame({"t": TIMES[::-1]})
    plain = od.Problem.from_function(lambda x, theta: compartment(x.t, theta), table, GUESS)

    def sorting(runs, theta):
        return compartment(runs.t.sort_values(), theta)

    found = od.score(od.Problem.from_function(sorting, table, GUESS), [39, 37, 9], effort="quick")
    assert found.value == pytest.approx(od.score(plain, [39, 37, 9], effort="quick").value)
    with pytest.raises(od.InputError, match="reset_index"):
        od.Problem.from_function(sorting, pd.DataFrame({"t": TIMES})[::-1], GUESS)


def test_a_model_with_an_argument_for_each_parameter_is_told_how_to_adapt():
    with pytest.raises(od.InputError, match=r"model\(x, \*theta\)"):
        od.Problem.from_function(lambda x, a, b: a * x / (b + x), TIMES, [10, 2])


def test_draws_give_the_mean_log_determinant():
    problem = od.Problem.from_function(
        by_name, TIMES, pd.DataFrame(DRAWS[:5, ::-1], columns=list("cba"))
    )
    rows = [exact(compartment, theta, TIMES[[0, 2, 30]]) for theta in DRAWS[:5]]
    expected = np.mean([-np.linalg.slogdet(each.T @ each)[1] for each in rows])
    assert od.score(problem, [0, 2, 30], "D").value == pytest.approx(expected)


@pytest.mark.parametrize("sd", [0.8, None])
def test_readings_weight_the_draws_by_their_likelihood(sd):
    day, sites = np.arange(40) % 2, [0, 3, 20, 9, 30]
    shared = od.Offsets(day, sd)
    problem = od.Problem.from_function(compartment, TIMES, DRAWS, noise_sd=1.5, shared_noise=shared)
    values = compartment(TIMES[sites], GUESS) + np.array([1, -1, 0.5, 0, 1])
    later = problem.after(sites[:3], values[:3], counts=[1, 2, 1]).after(sites[3:], values[3:])
    # A very wide prior stands for none.
    noise = np.diag(2.25 / np.array([1, 2, 1, 1, 1])) + (sd or 1e3) ** 2 * (
        day[sites, None] == day[sites]
    )
    likely = multivariate_normal(values, noise).pdf([compartment(TIMES[sites], x) for x in DRAWS])
    kept = list(map(int, later.problems))
    np.testing.assert_allclose(later.weights, likely[kept] / likely.sum(), rtol=1e-4)
    assert later.weights.max() > 1.5 * later.weights.min()
    assert np.ptp(problem.after(sites).weights) == 0


def test_too_few_effective_draws_do_not_pass_silently(caplog):
    problem, sites = od.Problem.from_function(compartment, TIMES, DRAWS), [0, 2, 30]
    values = compartment(TIMES[sites], DRAWS[0])
    problem.after(sites, values, noise_sd=0.6)
    assert "effective draws of 40" in caplog.text
    with pytest.raises(od.InputError, match=r"only 1\.0 effective draws"):
        problem.after(sites, values, noise_sd=0.01)
    with pytest.raises(od.InputError, match="No draw fits"):
        problem.after(sites, 10 * values)


@pytest.mark.parametrize("name", ["time", "hours"])
def test_a_table_of_runs_is_matched_by_all_its_settings(name):
    table = pd.DataFrame([(d, t) for d in (1, 5) for t in (0.5, 1, 2)], columns=["dose", name])

    def model(runs, theta):
        return runs.dose * theta[0] * np.exp(-theta[1] * runs[name])

    problem = od.Problem.from_function(model, table, [2, 0.7])
    runs = pd.DataFrame({name: [2, 0.5, 2], "dose": [5, 5, 5]})
    assert od.score(problem, runs).value == od.score(problem, [3, 5], counts=[1, 2]).value
    with pytest.raises(od.InputError, match="no candidate has its settings"):
        od.score(problem, runs.assign(dose=3))
