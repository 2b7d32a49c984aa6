import numpy as np
import pytest
from oedsur_physics import Heat, Magnetic, PhiP

import oedsur as od


@od.testing.parametrize_with_checks([Heat(), Magnetic(inclination=60), PhiP(0.5), PhiP(4)])
def test_conforms(check):
    check()


def test_an_upward_dipole():
    assert 1e6 * Magnetic(depth=100)(np.zeros((1, 2)), np.zeros((1, 2))) == pytest.approx(200)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("component", ["east", "north", "up"])
def test_magnetic_agrees_with_harmonica(component):
    import harmonica

    rng = np.random.default_rng(0)
    sensors, sources, sizes = (
        rng.random((5, 3)) * 300,
        rng.random((4, 3)) * 100,
        rng.random(4) * 1e6,
    )
    moments = harmonica.magnetic_angles_to_vec(sizes, 55, -20)
    expected = harmonica.dipole_magnetic(
        sensors.T, (sources - [0, 0, 200]).T, moments, f"b_{component[0]}"
    )
    kernel = Magnetic(depth=200, inclination=55, declination=-20, component=component)
    np.testing.assert_allclose(kernel(sensors, sources) @ sizes, expected, rtol=1e-6)


def test_heat_solves_the_heat_equation():
    x, y, step = np.array([[0.29], [0.3], [0.31]]), np.zeros((1, 1)), 1e-6
    left, middle, right = Heat(0.02, 1.5)(x, y)[:, 0]
    warming = (Heat(0.02 + step, 1.5)(x, y)[1, 0] - middle) / step
    assert warming == pytest.approx(1.5 * (left - 2 * middle + right) / 0.01**2, rel=5e-3)


def test_phi_one_is_the_mean_variance():
    problem = od.Problem.from_matrix(np.random.default_rng(0).normal(size=(10, 4)))
    found = od.design(problem, 3, "phi-p:p=1")
    assert found.criterion == "phi-p"
    assert found.value == pytest.approx(od.design(problem, 3, "A").value / 4)
