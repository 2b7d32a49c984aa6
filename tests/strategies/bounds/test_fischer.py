"""Fischer's inequality given the shared modes, against enumeration."""

import drawn
import numpy as np
from cases import examples
from hypothesis import given

import oedsur as od

#: Beside a signal of 1e11 the noise is lost in rounding, and the bound does not apply. A site's
#: readings may add up to one direction.
SERIES = drawn.matrices(
    priors=["white"], targets=[False], readings=[1, 2, 3], noises=[1, 0.03, 100, 1e-4]
).filter(lambda case: 3 * case.strongest < 1e11)


def series(rng, sites, each, reach=0.25):
    """Each site reads a smooth line at a few places in a row."""
    places = rng.random((sites, 1)) + 0.03 * np.arange(each)
    return np.exp(-np.abs(places[..., None] - np.linspace(0, 1.2, 150)) / reach) / 5


@given(drawn.jobs(SERIES, "D", rules=["budget"], solvable=True))
@examples(20)
def test_it_holds_for_every_design_that_the_rules_allow(job):
    bounds = drawn.checked(job, bounds=["fischer"], exact=False, search=None, effort="quick")[1]
    assert -np.inf < bounds["fischer"] <= job.optimum * (1 - 1e-9)


def test_it_is_far_tighter_than_the_others_for_time_series():
    problem = od.Problem.from_matrix(series(np.random.default_rng(0), 60, 4), noise_sd=0.01)
    best = od.design(problem, 5, "D", effort="quick", exact=False)
    gaps = {name: 1 - best.value / bound for name, bound in best.bounds.items()}
    assert gaps.pop("fischer") < min(gaps.values()) / 2
