import itertools

import numpy as np
import pytest
from cases import only, slow
from oracle import meuse, paper
from scipy.spatial.distance import pdist

import oedsur as od

FEW = [
    slow(10, 10, 1, -9.85925, -6.22992),
    slow(20, 40, 1, -11.26538, -9.01584),
    slow(20, 10, 1, -3.23535, -2.73696),
    slow(20, 10, 0.1, -36.41003, -9.73129),
    slow(20, 40, 0.1, -129.88204, -37.96358),
    (20, 20, 0.01, -161.86921, -19.9933),
]


@pytest.mark.parametrize(("side", "n", "noise_sd", "d_value", "a_value"), FEW)
def test_few_or_precise_sensors(side, n, noise_sd, d_value, a_value):
    for criterion, listed in (("D", d_value), ("A", a_value)):
        found = od.design(paper(side, noise_sd), n, criterion)
        assert found.value - found.baseline <= 0.999 * listed
        assert found.gap <= 0.02


@pytest.mark.parametrize(
    ("side", "criterion", "gap"), [(40, "D", 5e-4), slow(40, "A", 1e-3), slow(60, "D", 2e-4)]
)
def test_the_default_design_on_the_papers_problem(side, criterion, gap):
    found = od.design(paper(side), side**2 // 10, criterion)
    assert found.gap <= gap
    assert found.value <= min(found.alternatives.values())
    assert {"greedy", "sum-up (hilbert)"} <= set(found.alternatives)


@pytest.mark.slow
@pytest.mark.parametrize("criterion", "DA")
def test_a_million_candidates(criterion):
    found = od.design(paper(1000), 100_000, criterion)
    assert found.gap <= 2e-4
    assert found.bound_kind == "estimated"
    assert "swap" not in [stage.name for stage in found.stages]
    assert criterion == "A" or (found.bound <= -11.3966 and found.value >= -11.3978)


@pytest.mark.slow
def test_meuse_with_spacing(data):
    problem = meuse(data)
    found = od.design(problem, 100, min_spacing=180)
    assert found.value <= 337.5
    assert pdist(problem.sensors.points[found.indices]).min() >= 180


@pytest.mark.slow
def test_meuse_with_no_existing_station(data):
    found = od.design(meuse(data, existing=None), 50)
    assert found.baseline == pytest.approx(1839.7687)
    assert found.value <= 638.7201


def test_meuse_baselines_and_a_spacing_that_cannot_be_met(data):
    assert od.score(meuse(data, trend="constant"), []).value == pytest.approx(501.3396, abs=1e-4)
    with pytest.raises(
        od.InfeasibleError, match=r"400 sites at least 180 apart; the most found was 1\d\d"
    ):
        od.design(meuse(data), 400, min_spacing=180)


def classical_cases():
    line = np.column_stack([np.ones(21), np.linspace(-1, 1, 21)])
    yield "line", line, 10, "D", -np.log(66)
    for p, determinant in ((4, 3), (5, 5), (6, 9), (7, 32)):
        yield (
            f"binary{p}",
            list(itertools.product((0, 1), repeat=p)),
            p,
            "D",
            -2 * np.log(determinant),
        )
    for p in (4, 8):
        yield f"hadamard{p}", [(1, *s) for s in itertools.product((-1, 1), repeat=p - 1)], p, "A", 1
    cube = itertools.product((-1, 0, 1), repeat=3)
    rows = [(1, x, y, z, x * x, y * y, z * z, x * y, x * z, y * z) for x, y, z in cube]
    yield "quadratic", rows, 14, "D", -18.691257


CLASSICAL = {name: case for name, *case in classical_cases()}


@pytest.mark.parametrize("name", only(["line", "binary4", "hadamard4"], CLASSICAL))
def test_classical_designs(name):
    rows, n, criterion, best = CLASSICAL[name]
    found = od.design(od.Problem.from_matrix(rows, od.Flat()), n, criterion, effort="thorough")
    assert found.value == pytest.approx(best, abs=1e-6)
    assert found.baseline == np.inf


def test_the_best_five_of_forty_for_one_forecast():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(40, 30)) + 2 * rng.normal(size=30)
    target = rng.normal(size=(1, 30))
    found = od.design(od.Problem.from_matrix(rows, target=target), 5, exact=True)
    designs = np.array(list(itertools.combinations(range(40), 5)))
    inner, cross = rows @ rows.T + np.eye(40), (rows @ target.T)[designs]
    gains = (np.linalg.solve(inner[designs[:, :, None], designs[:, None]], cross) * cross).sum(
        axis=(1, 2)
    )
    assert found.status is od.Status.OPTIMAL
    assert found.indices.tolist() == designs[gains.argmax()].tolist()
