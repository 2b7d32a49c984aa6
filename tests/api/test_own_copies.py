"""A problem is not changed by what later happens to the domains that it was made from."""

import numpy as np
import pytest

import oedsur as od

PRIOR = od.Exponential(1, 0.4)


class Writable(od.Domain):
    points = volumes = None

    def __init__(self, seed, count):
        rng = np.random.default_rng(seed)
        self.points, self.volumes = rng.random((count, 2)), rng.uniform(0.5, 1, count)


BUILDERS = {
    "kernel": lambda sensors, sources, **more: od.Problem.from_kernel(
        od.Blur(0.3), sensors, sources, PRIOR, 0.1, **more
    ),
    "field": lambda sensors, sources, **more: od.Problem.from_field(PRIOR, sensors, 0.1, **more),
    "matrix": lambda sensors, sources, target, existing: od.Problem.from_matrix(
        np.eye(8, 6), PRIOR, 0.1, sensors, target, sources=sources
    ),
}


@pytest.mark.parametrize("kind", BUILDERS)
def test_writing_into_a_domain_changes_no_problem(kind):
    def made():
        domains = [Writable(seed, count) for seed, count in enumerate((8, 6, 3, 2))]
        return BUILDERS[kind](*domains[:2], target=domains[2], existing=domains[3]), domains

    (untouched, _), (problem, domains) = made(), made()
    for domain in domains:
        domain.points *= 3
        domain.volumes *= 2
    assert od.score(problem, [1, 4]).value == od.score(untouched, [1, 4]).value
    for name in ("sensor_points", "target_points", "existing"):
        if (points := getattr(problem, name)) is not None:
            np.testing.assert_array_equal(points, getattr(untouched, name))
            assert not points.flags.writeable
