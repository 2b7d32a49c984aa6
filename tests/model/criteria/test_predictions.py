"""Criterion I, against the dense formula, for each kind of problem."""

import itertools

import numpy as np
import pytest
from commands import run
from scipy.sparse.linalg import aslinearoperator

import oedsur as od

RNG = np.random.default_rng(3)
ROWS, NOISE, PLACES = RNG.normal(size=(9, 3)), RNG.uniform(0.3, 1, 9), RNG.random((9, 2))
LINES, PRIOR = np.arange(9) // 3, od.Exponential(sd=1.5, length=0.4)
FIELD = 1.5**2 * np.exp(-np.linalg.norm(PLACES[:, None] - PLACES, axis=2) / 0.4)
OFFSETS = 0.7**2 * (LINES[:, None] == LINES)


def by_kriging(signal, shared=0.0):
    errors = np.diag(NOISE**2) + shared

    def variances(sites):
        read = (signal + errors)[np.ix_(sites, sites)]
        return np.diag(signal - signal[:, sites] @ np.linalg.solve(read, signal[sites]))

    return variances


def by_least_squares(sites):
    rows = ROWS[sites] / NOISE[sites, None]
    return np.diag(ROWS @ np.linalg.solve(rows.T @ rows, ROWS.T))


def smooth(x, y):
    return np.exp(-np.square(x[:, None] - y).sum(axis=2))


def kernel():
    cells = od.Box((2, 2))
    rows = smooth(PLACES, cells.points) / 4
    return od.Problem.from_kernel(smooth, PLACES, cells, noise_sd=NOISE), by_kriging(rows @ rows.T)


def matrix(rows=ROWS, **more):
    return od.Problem.from_matrix(rows, noise_sd=NOISE, **more)


def field(**more):
    return od.Problem.from_field(PRIOR, PLACES, NOISE, **more)


def scenarios():
    first, second = by_kriging(ROWS @ ROWS.T), by_kriging(FIELD)
    return od.Scenarios([matrix(), field()]), lambda sites: (first(sites) + second(sites)) / 2


PROBLEMS = {
    "no prior": lambda: (matrix(prior=od.Flat()), by_least_squares),
    "a forecast": lambda: (matrix(target=[[1, 0, 0]]), by_kriging(ROWS @ ROWS.T)),
    "an operator": lambda: (matrix(aslinearoperator(ROWS)), by_kriging(ROWS @ ROWS.T)),
    "offsets": lambda: (
        matrix(shared_noise=od.Offsets(LINES, 0.7)),
        by_kriging(ROWS @ ROWS.T, OFFSETS),
    ),
    "a kernel": kernel,
    "a weighted field": lambda: (field(target_weights=NOISE), by_kriging(FIELD)),
    "a field's offsets": lambda: (
        field(target=od.Box((2, 2)), shared_noise=od.Offsets(LINES, 0.7)),
        by_kriging(FIELD, OFFSETS),
    ),
    "scenarios": scenarios,
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_value_and_bound_are_those_of_the_mean_predicted_variance(name, tmp_path):
    problem, variances = PROBLEMS[name]()
    least = min(variances(list(x)).mean() for x in itertools.combinations(range(9), 4))
    best = od.design(problem, 4, "I", exact=False, effort="quick")
    left = variances(best.indices)
    assert (best.criterion, best.value) == ("I", pytest.approx(left.mean()))
    assert 0 < best.bound <= least * (1 + 1e-9)
    assert best.rms_sd == pytest.approx(left.mean() ** 0.5)
    assert best.assessment.target_sds[1] == pytest.approx(left**0.5)
    assert od.score(problem, [0, 1, 2, 5], "I").value == pytest.approx(
        variances([0, 1, 2, 5]).mean()
    )
    assert best.forecasts == {}
    if name != "scenarios":
        best.certificate.save(tmp_path / "proof.npz")
        assert od.verify(tmp_path / "proof.npz").value == pytest.approx(best.value)


def test_sites_off_the_candidates_are_judged_at_the_candidates():
    moved = PLACES[:3] + 0.01
    assert od.score(field(), moved, "I").value == pytest.approx(od.score(field(), moved).value / 9)


def test_a_curve_reaches_an_sd_of_the_predictions():
    found = od.curve(matrix(), until_sd=0.6, criterion="I", effort="quick")
    fewer = od.design(matrix(), found.enough.n - 1, "I")
    assert found.enough.value <= 0.36 < fewer.value


def test_samples_are_refused_by_name():
    with pytest.raises(od.InputError, match=r"Criterion I needs.*With samples, use criterion A"):
        od.design(od.Problem.from_samples(RNG.normal(size=(20, 4)), 0.1), 2, "I")


def test_the_command_reports_on_the_predicted_readings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("rows.csv", ROWS, delimiter=",")
    said = run("choose --matrix rows.csv --prior flat -n 4 --criterion I -o plan.json").output
    said = " ".join(said.split())
    assert "typical error (rms sd) of the predicted readings" in said
    assert "Criterion I (mean variance of the predicted readings)" in said
    loaded = od.load("plan.json").design
    rows = ROWS[loaded.indices]
    assert loaded.value == pytest.approx(
        np.trace(np.linalg.solve(rows.T @ rows, ROWS.T @ ROWS)) / 9
    )
