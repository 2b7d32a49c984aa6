"""A problem after a design is the first problem with that design's readings as stations."""

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.linalg import aslinearoperator

import oedsur as od

RNG = np.random.default_rng(0)
SITES = pd.DataFrame(RNG.random((12, 2)), columns=["x", "y"])
SITES = SITES.assign(line=list("abc") * 4, soil=list("ppq") * 4, height=RNG.random(12))
OLD = SITES[:3].assign(x=[0.1, 0.5, 0.9], soil="p")
PRIOR, CELLS = od.Exponential(1, 0.4), od.Box((3, 2))
ROWS, PAIRS, SAMPLES = (
    RNG.normal(size=(12, 3)),
    RNG.normal(size=(12, 2, 3)),
    RNG.normal(size=(30, 12)),
)
WIDE = RNG.normal(size=(12, 3000))
LINES = [od.Offsets("line", 0.5), od.Exponential(0.3, 0.5)]
RING = od.Graph(
    [(k, (k + 1) % 12) for k in range(12)],
    points=np.exp(0.5j * np.arange(12)).view(float).reshape(-1, 2),
)


def field(**options):
    return od.Problem.from_field(PRIOR, SITES, 0.3, **options)


def kernel(**options):
    return od.Problem.from_kernel(od.UnitGravity(0.3), SITES, CELLS, PRIOR, 0.3, **options)


def matrix(rows=ROWS, **options):
    return od.Problem.from_matrix(rows, **options)


PROBLEMS = {
    "field": lambda: field(existing=OLD, trend="linear", target_weights="height"),
    "covariates": lambda: field(covariates=["height", "class(soil)"]),
    "forecasts": lambda: field(target=ROWS.T),
    "field on lines": lambda: field(existing=OLD, shared_noise=LINES),
    "fixed offsets": lambda: field(shared_noise=od.Offsets("line")),
    "graph": lambda: od.Problem.from_field(od.GraphMatern(1, 2), RING, 0.3),
    "kernel": lambda: kernel(existing=OLD, shared_noise=[*LINES, od.Regional("linear")]),
    "flat": lambda: matrix(prior=od.Flat(), shared_noise=od.Offsets(SITES.line, 1)),
    "matrix with places": lambda: matrix(sensors=SITES, existing=ROWS[:2], shared_noise=LINES[0]),
    "many unknowns": lambda: matrix(WIDE / 50),
    "operator": lambda: matrix(aslinearoperator(ROWS)),
    "pairs": lambda: matrix(PAIRS, noise_cov=0.4 + np.eye(2), existing=PAIRS[0]),
    "joint noise": lambda: matrix(noise_cov=0.4 + np.eye(12)),
    "samples": lambda: od.Problem.from_samples(SAMPLES, 0.3, SITES, shrinkage=0.2),
    "scenarios": lambda: od.Scenarios([field(), kernel()], [1, 3]),
}
FIRST, SECOND, THIRD = [7, 0, 5, 3], [2, 10], [4, 9]


@pytest.mark.parametrize("name", PROBLEMS)
def test_rounds_equal_one_design_of_all_their_sites(name):
    problem = PROBLEMS[name]()
    later = problem.after(FIRST).after(SECOND)
    before, both = (od.score(problem, FIRST + SECOND + more) for more in ([], THIRD))
    found = od.score(later, THIRD)
    assert (found.baseline, found.value) == pytest.approx((before.value, both.value))
    assert found.held_out_sd == pytest.approx(both.held_out_sd)
    before, both = (od.score(problem, FIRST + SECOND + more, "D") for more in ([], THIRD))
    assert od.score(later, THIRD, "D").value == pytest.approx(both.value - before.value)


@pytest.mark.parametrize("name", [name for name in PROBLEMS if name != "scenarios"])
def test_an_estimate_uses_all_rounds(name):
    problem, rng = PROBLEMS[name](), np.random.default_rng(1)
    values = rng.normal(size=(8, problem.arrays.per_site))
    old = rng.normal(size=len(problem.arrays.formulation.measured(np.arange(0)).means))
    expected = od.estimate(problem, FIRST + SECOND + THIRD, values, existing_values=old)
    for first, second, lacking in [
        (None, None, values[:6]),
        (values[:4], None, values[4:6]),
        (None, values[4:6], values[:4]),
        (values[:4], values[4:6], []),
    ]:
        later, rest = problem.after(FIRST, first).after(SECOND, second), np.append(old, lacking)
        found = od.estimate(later, THIRD, values[6:], existing_values=rest if len(rest) else None)
        np.testing.assert_allclose([found.mean, found.sd], [expected.mean, expected.sd], atol=1e-8)


def test_counts_and_kinds_give_the_dense_formula():
    problem = matrix(prior=od.White(2), noise_sd=0.5)
    kinds = {"rough": {"noise_sd": 2, "cost": 1}, "fine": {"noise_sd": 0.1, "cost": 3}}
    mixed = od.score(problem, [4, 1], kinds=["rough", "fine"], sensor_kinds=kinds)
    later = problem.after(mixed, [0.3, 1]).after([2, 1], [1, 2, 3, 0.8], counts=[3, 1])
    rows, precisions = ROWS[[1, 4, 2, 1, 2]], np.array([100, 1 / 4, 12, 4, 4])
    covariance = np.linalg.inv(np.eye(3) / 4 + rows.T * precisions @ rows)
    assert od.score(later, [2]).value == pytest.approx(np.trace(covariance))
    expected = covariance @ rows.T @ (precisions * [0.3, 1, 2, 0.8, 2.2])
    np.testing.assert_allclose(od.estimate(later, [2], [2.2]).mean, expected)


@pytest.mark.parametrize("make", [field, kernel])
def test_places_off_the_candidates_are_like_existing_stations(make, tmp_path):
    first = SITES.iloc[FIRST].assign(x=lambda table: table.x + 0.01, line=list("abzz"))
    second = SITES.iloc[SECOND].assign(y=lambda table: table.y - 0.01, line=list("za"))
    options = {"shared_noise": LINES, "trend": "linear"}
    later = make(existing=OLD, **options).after(first).after(second)
    stated = make(existing=[OLD, first, second], **options)
    np.testing.assert_array_equal(later.existing, stated.existing)
    for design in (THIRD, SITES.iloc[THIRD].assign(x=lambda table: table.x + 0.01, line="z")):
        assert od.score(later, design).value == pytest.approx(od.score(stated, design).value)
    one, other = (od.design(each, 2, existing_spacing=0.1) for each in (later, stated))
    assert one.indices.tolist() == other.indices.tolist()
    one.certificate.save(tmp_path / "proof.npz")
    assert od.verify(tmp_path / "proof.npz").value == pytest.approx(one.value)


def test_places_between_the_nodes_of_a_graph_chain():
    problem, between = PROBLEMS["graph"](), 0.7 * RING.points[:-1] + 0.3 * RING.points[1:]
    later = problem.after(between[[1]]).after(between[[5]])
    expected = od.score(problem, between[[1, 5, 8]]).value
    assert od.score(later, between[[8]]).value == pytest.approx(expected)


def test_a_large_map_goes_on_from_its_plan():
    problem = od.Problem.from_field(od.Exponential(1, 0.2), od.Box((80, 80)), 0.3)
    first = od.score(problem, range(0, 6400, 333))
    assert od.score(problem.after(first), [5]).baseline == pytest.approx(first.value)


def test_an_operator_is_not_solved_again():
    problem = matrix(aslinearoperator(WIDE[:, :40]))
    first = od.score(problem, FIRST)
    solves = problem.solves
    assert od.score(problem.after(first), SECOND).baseline == pytest.approx(first.value)
    assert problem.solves - solves <= len(FIRST)


def test_a_site_is_read_again_only_if_the_model_allows_repeats():
    rows = [[10], [5], [1]]
    assert od.design(matrix(rows).after([0]), 1).indices.tolist() == [0]
    later = matrix(rows, noise_cov=0.1 + np.eye(3)).after([0])
    for problem in (later, od.Scenarios([later, later])):
        assert od.design(problem, 1).indices.tolist() == [1]
        for again in (problem.after, lambda sites, problem=problem: od.score(problem, sites)):
            with pytest.raises(od.InputError, match="second reading"):
                again([0])


def test_the_next_plan_shows_the_stations_and_takes_new_names(tmp_path):
    problem = field(existing=OLD)
    first = od.design(problem, 2, effort="quick")
    second = od.design(problem.after(first), 2, effort="quick")
    assert sorted(first.labels) + sorted(second.labels) == ["S1", "S2", "T1", "T2"]
    assert od.design(matrix().after(od.design(matrix(), 1)), 1).labels == ["T1"]
    second.save(tmp_path / "report.html")
    assert "in addition to 5 existing stations" in (tmp_path / "report.html").read_text("utf-8")


def test_stations_of_all_rounds_are_found_by_id_and_by_column():
    named, old = SITES.assign(id=list("ABCDEFGHIJKL")), OLD.assign(name=list("XYZ"), zinc=[1, 0, 2])
    problem = od.Problem.from_field(PRIOR, named, 0.3, existing=old)
    expected = od.estimate(problem, ["H", "A"], [1.5, 0.5], existing_values="zinc").mean
    read = named.iloc[[7, 0]].assign(zinc=[1.5, 0.5])
    series = pd.Series([0.5, 2, 1.5, 0, 1], list("AZHYX"))
    for later, values in [
        (problem.after(read), "zinc"),
        (problem.after(["H", "A"], [1.5, 0.5]), "zinc"),
        (problem.after(["H", "A"]), series),
        (problem.after(["H", "A"]), series.to_frame().T),
    ]:
        np.testing.assert_allclose(
            od.estimate(later, existing_values=values).mean.ravel(), expected
        )


def test_a_record_serves_all_rounds_of_candidates_without_places():
    record = pd.DataFrame(SAMPLES, columns=list("ABCDEFGHIJKL"))
    problem = od.Problem.from_samples(record, 0.3, shrinkage=0.2)
    expected, later = od.estimate(problem, list("HAC"), record).mean, problem.after(["H", "A"])
    found = od.estimate(later, ["C"], record, existing_values=record)
    np.testing.assert_allclose(found.mean, expected, atol=1e-10)
    found = od.estimate(later, ["C"], record.C[:1], existing_values=record.loc[0, ["A", "H"]])
    np.testing.assert_allclose(found.mean, expected[0], atol=1e-10)


def test_mistakes_are_named():
    later = field().after([0, 1], [1, 2])
    for call, message in [
        (lambda: field().after([0, 1], [1]), "holds 1 numbers"),
        (lambda: field().after([0, 1], np.ones((3, 2))), "3 sets"),
        (lambda: PROBLEMS["scenarios"]().after([0], [1]), "each of the problems"),
        (lambda: od.estimate(later, existing_values=[1, 2]), "Leave out existing_values"),
        (lambda: od.estimate(later, [0, 1], [1, 2]), "would count twice"),
        (lambda: od.estimate(field().after([0]), [1], [1]), "existing_values too"),
    ]:
        with pytest.raises(od.InputError, match=message):
            call()
