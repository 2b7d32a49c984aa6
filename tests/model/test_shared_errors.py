"""Errors that sites share, against generalised least squares and against enumeration."""

import itertools
import logging

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag, null_space
from scipy.spatial.distance import cdist

import oedsur as od
from oedsur.model.formulations import composing
from oedsur.model.posteriors.wide import WideModel

SIZE, NOISE = 10, 0.3
KERNEL, SOURCES = od.UnitGravity(depth=0.3), od.Box((2, 2))
PRIOR = od.Exponential(1.3, 0.4, mean=0)
ERRORS = ["correlated", "offsets", "fixed offsets", "regional", "matrix", "all"]


def exponential(x, y, sd, length):
    return sd**2 * np.exp(-cdist(x, y) / length)


@attrs.frozen
class Job:
    """A problem, and its dense covariances. The readings are the candidates', then the stations'.

    `flat` and `flat_target` are the columns of whatever has no prior.
    """

    problem: od.Problem
    table: pd.DataFrame
    readings: np.ndarray
    cross: np.ndarray
    target: np.ndarray
    flat: np.ndarray
    flat_target: np.ndarray

    def kriging(self, sites, counts=None):
        """The weights of the best linear unbiased estimate, and the covariance of its errors."""
        read = [*sites, *range(SIZE, len(self.table))]
        noise = NOISE**2 / np.append(counts or [1] * len(sites), [1] * (len(read) - len(sites)))
        among, flat = self.readings[np.ix_(read, read)] + np.diag(noise), self.flat[read]
        cross, unbiased = self.cross[read], np.linalg.pinv(flat.T) @ self.flat_target.T
        if not np.allclose(flat.T @ unbiased, self.flat_target.T):
            return None, None
        free = null_space(flat.T) if flat.size else np.eye(len(read))
        rest = np.linalg.solve(free.T @ among @ free, free.T @ (cross - among @ unbiased))
        weights = unbiased + free @ rest
        both = weights.T @ cross
        return weights, self.target - both - both.T + weights.T @ among @ weights

    def value(self, sites, criterion, counts=None):
        if (covariance := self.kriging(sites, counts)[1]) is None:
            return np.inf
        values = np.linalg.eigvalsh(covariance)
        return {
            "A": values.sum(),
            "D": np.log(values).sum(),
            "E": values[-1],
            "G": covariance.diagonal().max(),
        }[criterion]


def errors_of(kind, table, rng):
    """The argument, the covariance that it states, and its columns with no prior."""
    points, size = table[["x", "y"]].to_numpy(), len(table)
    lines, root = 1.0 * pd.get_dummies(table.line).to_numpy(), rng.normal(size=(size, 3)) / 3
    none, plane = np.zeros((size, size)), np.column_stack([np.ones(size), points])
    each = {
        "correlated": (od.Exponential(0.5, 0.6), exponential(points, points, 0.5, 0.6), []),
        "offsets": (od.Offsets("line", 0.7), 0.49 * lines @ lines.T, []),
        "fixed offsets": (od.Offsets("line"), none, [lines]),
        "regional": (od.Regional("linear"), none, [plane]),
        "matrix": (root @ root.T, root @ root.T, []),
    }
    names = ["correlated", "offsets", "regional", "matrix"] if kind == "all" else [kind]
    given, covariances, flat = zip(*(each[name] for name in names), strict=True)
    flat = np.hstack([none[:, :0], *itertools.chain(*flat)])
    return list(given) if kind == "all" else given[0], sum(covariances), flat


def job(model, kind, stations=0, seed=0, **options):
    rng, size = np.random.default_rng(seed), SIZE + stations
    table = pd.DataFrame(rng.random((size, 2)), columns=["x", "y"])
    table["line"] = np.resize(["north", "middle", "south"], size)
    points, sensors = table[["x", "y"]].to_numpy(), table[:SIZE]
    given, shared, flat = errors_of(kind, table, rng)
    options |= {"shared_noise": given, "existing": table[SIZE:] if stations else None}
    if model == "field":
        problem = od.Problem.from_field(PRIOR, sensors, NOISE, **options)
        rows, prior, target = (
            np.eye(size),
            exponential(points, points, 1.3, 0.4),
            np.eye(SIZE, size),
        )
    elif model == "kernel":
        problem = od.Problem.from_kernel(KERNEL, sensors, SOURCES, PRIOR, NOISE, **options)
        rows, target = KERNEL(points, SOURCES.points) / 4, np.eye(4)
        prior = exponential(SOURCES.points, SOURCES.points, 1.3, 0.4)
    else:
        rows, target, prior = rng.normal(size=(size, 2)), np.eye(2), np.eye(2) * (model == "matrix")
        stated = od.White() if model == "matrix" else od.Flat()
        problem = od.Problem.from_matrix(rows, stated, NOISE, sensors, **options)
    unknown = np.eye(2) if model == "flat" else np.ones((len(prior), int("trend" in options)))
    return Job(
        problem,
        table,
        rows @ prior @ rows.T + shared,
        rows @ prior @ target.T,
        target @ prior @ target.T,
        np.hstack([flat, rows @ unknown]),
        np.hstack([np.zeros((len(target), flat.shape[1])), target @ unknown]),
    )


MODELS = [("field", 0), ("field", 4), ("kernel", 0), ("kernel", 4), ("matrix", 0), ("flat", 0)]


@pytest.mark.parametrize("kind", ERRORS)
@pytest.mark.parametrize(("model", "stations"), MODELS)
def test_values_and_estimates_are_those_of_generalised_least_squares(model, stations, kind):
    case, sites = job(model, kind, stations), [0, 1, 3, 4, 6, 7, 9]
    weights, covariance = case.kriging(sites)
    assert od.score(case.problem, sites).value == pytest.approx(np.trace(covariance), rel=1e-8)
    data = np.random.default_rng(1).normal(size=len(weights))
    old = data[len(sites) :] if stations else None
    found = od.estimate(
        case.problem, sites, data[: len(sites)], existing_values=old, trust_readings=True
    )
    np.testing.assert_allclose(found.mean, data @ weights, atol=1e-8)
    np.testing.assert_allclose(found.sd**2, covariance.diagonal(), rtol=1e-8)


def check_against_enumeration(case, n, criterion):
    designs = map(list, itertools.combinations(range(SIZE), n))
    least = min(case.value(sites, criterion) for sites in designs)
    best = od.design(case.problem, n, criterion)
    own = case.value(best.indices.tolist(), criterion)
    # D is stated relative to the prior's volume, if that is finite.
    shift = own - best.value if criterion == "D" else 0.0
    assert own == pytest.approx(best.value + shift, rel=1e-7)
    other = od.score(case.problem, range(SIZE), criterion).value
    assert other + shift == pytest.approx(case.value(range(SIZE), criterion), rel=1e-7)
    relaxed = od.design(case.problem, n, criterion, exact=False, effort="quick")
    assert max(*best.bounds.values(), *relaxed.bounds.values()) + shift <= least + 1e-7 * abs(least)
    return best, least - shift


QUICK = [(*MODELS[k % 6], ERRORS[(k + k // 6) % 6], "ADEG"[k % 4]) for k in range(12)]
EVERY = [
    pytest.param(*model, kind, criterion, marks=pytest.mark.slow)
    for model, kind, criterion in itertools.product(MODELS, ERRORS, "ADEG")
]


@pytest.mark.parametrize(("model", "stations", "kind", "criterion"), QUICK + EVERY)
def test_bounds_and_certificates_hold_against_enumeration(
    model, stations, kind, criterion, tmp_path
):
    best, least = check_against_enumeration(job(model, kind, stations, seed=2), 6, criterion)
    assert best.value == pytest.approx(least, rel=1e-6)
    best.certificate.save(tmp_path / "proof.npz")
    proven = od.verify(tmp_path / "proof.npz")
    assert proven.value == pytest.approx(best.value, rel=1e-6)
    assert proven.bound <= least + 1e-7 * abs(least)


@pytest.mark.parametrize("model", ["field", "kernel"])
def test_a_trend_of_the_target_is_estimated_beside_offsets(model):
    case, sites = job(model, "offsets", 4, trend="constant"), [0, 2, 5]
    assert od.score(case.problem, sites).value == pytest.approx(case.value(sites, "A"))


def test_repeats_share_their_sites_error():
    case = job("field", "all", 4)
    found = od.score(case.problem, [1, 4, 8], counts=[3, 1, 2])
    assert found.value == pytest.approx(case.value([1, 4, 8], "A", [3, 1, 2]))
    best = od.design(case.problem, 4, repeats=2)
    assert best.value == pytest.approx(case.value(best.indices, "A", best.counts.tolist()))


@pytest.mark.parametrize("model", ["field", "kernel"])
def test_sites_off_the_candidates_have_the_errors_of_their_own_place_and_line(model):
    case = job(model, "offsets", 4)
    errors = [od.Exponential(0.5, 0.6), od.Offsets("line", 0.7), od.Regional("linear")]
    sensors, stations = case.table[:SIZE], case.table[SIZE:]
    walked = sensors[:6].assign(x=sensors.x[:6] + 0.003, line=["north", "new"] * 3)

    def problem(sites):
        common = {"noise_sd": NOISE, "existing": stations, "shared_noise": errors}
        if model == "field":
            return od.Problem.from_field(PRIOR, sites, target=od.Points(sensors), **common)
        return od.Problem.from_kernel(KERNEL, sites, SOURCES, PRIOR, **common)

    for plan in (walked, walked.assign(x=sensors.x[:6])):
        expected = od.score(problem(plan), range(6)).value
        assert od.score(problem(sensors), plan).value == pytest.approx(expected)


@pytest.mark.parametrize("target", [None, np.eye(3, 60)], ids=["wide", "forecasts"])
def test_many_unknowns_are_reduced_with_the_same_result(target, monkeypatch):
    rng = np.random.default_rng(0)
    rows, lines = rng.normal(size=(14, 60)), np.arange(14) % 3
    errors = [od.Offsets(lines, 2.0), od.Regional("constant")]

    def solved():
        problem = od.Problem.from_matrix(
            rows[:12], target=target, existing=rows[12:], shared_noise=errors
        )
        found = od.estimate(problem, [0, 4, 5], [1, 2, 4], existing_values=[3, 1])
        values = [od.score(problem, [0, 4, 5], name).value for name in "AD"]
        return problem.arrays.model, np.hstack([found.mean, found.sd, values])

    plain, expected = solved()
    small = composing.Thresholds(composed_from=0)
    monkeypatch.setattr(composing, "Thresholds", lambda: small)
    model, found = solved()
    assert isinstance(model, WideModel) if target is None else model.width < plain.width
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("stations", [0, 2])
def test_a_full_noise_covariance_gives_generalised_least_squares(stations):
    rng, size = np.random.default_rng(0), SIZE + stations
    rows, points, sds = rng.normal(size=(size, 2)), rng.random((size, 2)), rng.uniform(1, 9, size)
    noise = exponential(points, points, 1, 0.7) * np.outer(sds, sds)
    problem = od.Problem.from_matrix(
        rows[:SIZE], od.Flat(), existing=rows[SIZE:] if stations else None, noise_cov=noise
    )
    # A Job adds white noise of its own.
    shared, none = noise - NOISE**2 * np.eye(size), np.zeros((size, 2))
    case = Job(problem, pd.DataFrame(points), shared, none, none[:2], rows, np.eye(2))
    for criterion in "AD":
        check_against_enumeration(case, 4, criterion)
    data = rng.normal(size=3 + stations)
    found = od.estimate(
        problem, [1, 2, 5], data[:3], existing_values=data[3:] if stations else None
    )
    np.testing.assert_allclose(found.mean, data @ case.kriging([1, 2, 5])[0])
    with pytest.raises(od.InputError, match="second reading"):
        od.design(problem, 4, repeats=2)
    with pytest.raises(od.InputError, match="noise_cov is given"):
        od.estimate(problem, [1, 2, 5], data[:3], noise_sd=2)


def test_each_of_a_sites_readings_has_its_own_error_unless_labels_link_them():
    rng = np.random.default_rng(0)
    rows, points = rng.normal(size=(5, 2, 3)), rng.random((5, 2))
    days, within = np.array([0, 0, 1, 1, 1]), np.array([[1, 0.5], [0.5, 2]])
    same_day, white = 4.0 * (days[:, None] == days), np.eye(10)

    def variance(**options):
        return od.score(od.Problem.from_matrix(rows, sensors=points, **options), range(5)).value

    def expected(noise):
        flat = rows.reshape(10, 3)
        return pytest.approx(
            np.trace(np.linalg.inv(np.eye(3) + flat.T @ np.linalg.solve(noise, flat)))
        )

    apart, linked = np.kron(same_day, np.eye(2)), np.kron(same_day, np.ones((2, 2)))
    assert variance(shared_noise=od.Offsets(days, 2)) == expected(white + apart)
    assert variance(shared_noise=same_day) == expected(white + apart)
    assert variance(shared_noise=od.Offsets(np.repeat(days, 2), 2)) == expected(white + linked)
    assert variance(shared_noise=linked.tolist()) == expected(white + linked)
    near = np.kron(exponential(points, points, 1, 0.5), np.eye(2))
    assert variance(shared_noise="exponential:sd=1,length=0.5") == expected(white + near)
    both = block_diag(*[within] * 5) + apart
    assert variance(noise_cov=within, shared_noise=od.Offsets(days, 2)) == expected(both)
    assert variance(noise_cov=both) == expected(both)


@pytest.mark.parametrize("model", ["field", "kernel"])
@pytest.mark.parametrize("trend", ["constant", "linear", "quadratic"])
def test_a_bare_regional_maps_to_nothing(model, trend):
    grid, prior = od.Box((5, 5)), od.Exponential(1, 0.3)
    options = {"noise_sd": 0.1, "shared_noise": od.Regional(trend)}
    problem = (
        od.Problem.from_field(prior, grid, **options)
        if model == "field"
        else od.Problem.from_kernel(KERNEL, grid, grid, prior, **options)
    )
    x, y = grid.points.T
    values = 980 + (trend != "constant") * (3 * x - y) + (trend == "quadratic") * (x * y - y * y)
    found = od.estimate(problem, range(25), values, trust_readings=True)
    assert np.abs(found.mean).max() < 1e-8
    assert np.sum(found.sd**2) == pytest.approx(od.score(problem, range(25)).value)


def test_a_vanishing_error_leaves_the_figures_of_an_area_as_they_were():
    from shapely import box

    area, sites = od.Region(box(0, 0, 600, 400), 100), [0, 9, 20]
    plain, shared = (
        od.Problem.from_field(od.Exponential(1, 200), area, 0.2, shared_noise=errors)
        for errors in (None, od.Exponential(1e-6, 300))
    )
    assert od.score(shared, sites).rms_sd == pytest.approx(od.score(plain, sites).rms_sd)
    mapped = (od.estimate(problem, sites, [1, 2, 0]).rms_sd for problem in (plain, shared))
    assert next(mapped) == pytest.approx(next(mapped))


def test_labels_match_in_any_spelling_and_unlabelled_stations_are_one_group(caplog):
    case = job("field", "offsets", 4)
    sensors, stations = case.table[:SIZE], case.table[SIZE:]

    def value(old, by="line"):
        errors = od.Offsets(by, 0.7)
        problem = od.Problem.from_field(PRIOR, sensors, NOISE, existing=old, shared_noise=errors)
        return od.score(problem, [0, 1]).value

    expected = pytest.approx(case.value([0, 1], "A"))
    assert value(stations.assign(line=" " + stations.line.str.upper())) == expected
    assert value(stations, by=list(case.table.line)) == expected
    assert not caplog.records
    with caplog.at_level(logging.WARNING):
        assert value(stations[["x", "y"]]) == pytest.approx(value(stations.assign(line="old")))
    assert "existing stations have no column 'line'" in caplog.text


def test_a_trend_under_a_kernel_says_that_it_is_of_the_sources(caplog):
    od.Problem.from_kernel(KERNEL, SOURCES, SOURCES, trend="linear")
    assert "trend of the sources" in caplog.text
    assert "regional:trend=linear" in caplog.text


TABLE = pd.DataFrame({"x": [0, 1, 2, 3.0], "y": [0, 1, 0, 2.0], "line": ["a", None, "b", "b"]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shared_noise": od.Offsets("lane", 1)}, "Did you mean 'line'"),
        ({"shared_noise": od.Offsets("line", 1)}, "row 1.*label is missing"),
        ({"shared_noise": od.Offsets([1, 2], 1)}, "each of the 4 candidates"),
        ({"shared_noise": od.Offsets([1, np.nan, 2, 2], 1)}, r"label \[1\] is missing"),
        ({"shared_noise": "offset:by=line"}, "Did you mean 'offsets'"),
        ({"shared_noise": "offsets:sd=1"}, "needs by"),
        ({"shared_noise": "offsets:by=line,sd=0"}, "sd must be"),
        ({"shared_noise": "regional:trend=cubic"}, "'quadratic', not 'cubic'"),
        ({"shared_noise": "flat"}, "cannot be Flat"),
        ({"shared_noise": 0.1}, "must be a prior, a covariance matrix"),
        ({"shared_noise": np.eye(3)}, "each of the 4 candidates"),
        ({"shared_noise": np.eye(4), "existing": [(1, 0)]}, "then for the 1 station"),
        ({"shared_noise": 1 - np.eye(4) / 2}, "not positive semidefinite"),
        ({"shared_noise": od.Regional(), "trend": "constant"}, "No readings can tell"),
    ],
)
def test_faulty_errors_are_refused(options, message):
    with pytest.raises(od.InputError, match=message):
        od.Problem.from_field(od.Exponential(1, 2), TABLE, 0.1, **options)


def test_errors_that_need_places_ask_for_them():
    with pytest.raises(od.InputError, match=r"where the sites lie.*sensors="):
        od.Problem.from_matrix(np.eye(4), shared_noise=od.Regional())
    with pytest.raises(od.InputError, match="only rows of a matrix"):
        od.Problem.from_matrix(
            np.eye(4), sensors=TABLE, existing=np.ones((1, 4)), shared_noise=od.Exponential(1, 2)
        )


@pytest.mark.parametrize("stations", [None, [(0.3, 0.4), (0.8, 0.1)]], ids=["alone", "stations"])
@pytest.mark.parametrize("sd", [1.0, None])
def test_the_bounds_for_fields_hold_on_a_lattice(sd, stations):
    grid, lines = od.Box((4, 3)), np.arange(12 + len(stations or ())) // 3 % 4
    errors = [od.Offsets(lines, sd), od.Exponential(0.3, 0.5)]
    problem = od.Problem.from_field(PRIOR, grid, NOISE, existing=stations, shared_noise=errors)
    least = min(od.score(problem, x).value for x in itertools.combinations(range(12), 2))
    names = ["torus", "lattice-patches", "patches", "rank-aware-with-target"]
    proven = od.design(problem, 2, bounds=names).bounds
    assert {"lattice patches", "patches"} <= set(proven)
    assert stations or "torus" in proven
    assert max(proven.values()) <= least * (1 + 1e-9)


@pytest.mark.parametrize("criterion", "ADG")
def test_lines_that_a_design_leaves_out_do_not_make_the_search_try_each_swap_afresh(
    criterion, monkeypatch
):
    from oedsur.model.criteria import Objective

    calls, of_design = [], Objective.of_design
    monkeypatch.setattr(Objective, "of_design", lambda *x: calls.append(0) or of_design(*x))
    errors = od.Offsets(np.arange(64) // 8)
    problem = od.Problem.from_field(PRIOR, od.Box((8, 8)), NOISE, shared_noise=errors)
    best = od.design(problem, 6, criterion, effort="quick")
    # A line's only reading would say nothing.
    assert 1 not in np.bincount(best.indices // 8)
    assert len(calls) < 500


@pytest.mark.parametrize("together", [None, np.arange(36) // 2], ids=["sites", "pairs"])
def test_the_ranking_has_a_gain_for_every_site_although_offsets_have_no_prior(together):
    errors = od.Offsets(np.arange(36) // 6)
    problem = od.Problem.from_field(PRIOR, od.Box((6, 6)), NOISE, shared_noise=errors)
    best = od.design(problem, 4 if together is None else 2, together=together, effort="quick")
    ranking = best.ranking
    true = od.score(problem, ranking.indices[:2]).value
    assert ranking.values[1] == pytest.approx(true, abs=0.01 * (best.baseline - best.value))
    assert ranking.gains.sum() == pytest.approx(best.baseline - best.value, rel=0.01)


def test_under_a_kernel_the_estimate_keeps_the_promise_though_no_mean_is_stated():
    grid, errors = od.Box((5, 5)), od.Exponential(20, 5)
    problem = od.Problem.from_kernel(
        KERNEL, grid, grid, od.Exponential(1, 0.3), shared_noise=errors
    )
    found = od.estimate(problem, [3, 11, 24], [21, 19, 22])
    assert found.rms_sd == pytest.approx(od.score(problem, [3, 11, 24]).rms_sd)


def test_a_plan_says_if_a_fields_unknown_mean_would_cost_much(caplog):
    def planned(prior, **options):
        caplog.clear()
        one_meter = od.Offsets([0] * 16, sd=3)
        problem = od.Problem.from_field(
            prior, od.Box((4, 4)), 0.1, shared_noise=one_meter, **options
        )
        best = od.design(problem, 4, effort="quick")
        return od.estimate(problem, best, [1, 2, 0, 1]).rms_sd / best.rms_sd

    factor = planned(od.Exponential(1, 0.4))
    assert f"is {factor:.2g} times as large" in caplog.text
    for prior, options in (PRIOR, {}), (od.Exponential(1, 0.4), {"trend": "constant"}):
        assert planned(prior, **options) == pytest.approx(1)
        assert "mean as known" not in caplog.text


@pytest.mark.parametrize("errors", [od.Regional("constant"), od.Offsets(np.arange(16) // 8)])
def test_a_threshold_needs_the_level_that_the_errors_hide(errors, caplog):
    problem = od.Problem.from_field(
        od.Exponential(1, 0.4), od.Box((4, 4)), 0.1, shared_noise=errors
    )
    sites, values = [0, 5, 10, 15], [50.2, 49.5, 50.9, 49.8]
    found = od.estimate(problem, sites, values)
    assert "departures" in caplog.text
    with pytest.raises(od.InputError, match="needs the field's level"):
        found.exceedance(45)
    assert od.estimate(problem, sites, values, mean=50).exceedance(45).min() > 0.99
