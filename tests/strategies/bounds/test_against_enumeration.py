"""A bound is a promise: each one, alone and combined, against the enumerated optimum."""

import attrs
import numpy as np
import pytest
from cases import examples
from drawn import BOUNDS, checked, fields, jobs, problems, reaches, scattered
from hypothesis import given
from hypothesis import strategies as st

import oedsur as od
from oedsur.numerics.effort import NORMAL, QUICK
from oedsur.support import registry

#: Branches where the normal effort would enumerate.
BRANCHING = {"negligible_work": 1.2e5, "node_gradients": 0}
ROUGHLY = {"exact": False, "effort": "quick", "tolerance": 1e-6}


@pytest.mark.parametrize("criterion", "ADEG")
@given(data=st.data(), named=st.sampled_from([(), BOUNDS]))
@examples(16)
def test_every_bound_holds(criterion, data, named):
    checked(data.draw(jobs(criteria=criterion, rules=())), bounds=named, **ROUGHLY)


def test_the_drawn_jobs_reach_every_kind_of_bound():
    wanted = {"relaxation", "diagonal shift", "fischer", "linx", "patches", "mean variance"}
    wanted |= {"rank-aware", "rank-aware + diagonal shift", "rank-aware with a target"}
    assert reaches(wanted, jobs(criteria="ADG", rules=()), bounds=BOUNDS, search=None, **ROUGHLY)


@given(job=jobs(criteria="AD", rules=(), solvable=True), fewest=st.integers(1, 4))
@examples(36)
def test_bounds_hold_on_truncated_sketches(job, fewest, tune):
    tune(directions_per_reading=0.1, directions_per_sensor=0.1, fewest_directions=fewest)
    sketched = [x for x in registry.built_in("bound") if x.name.startswith(("rank", "patches"))]
    checked(job, bounds=sketched, exact=False, search=None, effort="quick")


MAPS = fields(scattered(dimensions=[2]), targets=["sites", "places"], trends=["covariates", None])


@given(job=jobs(MAPS, rules=()), on_demand=st.booleans())
@examples(16)
def test_bounds_hold_with_covariates_and_weights(job, on_demand, tune):
    # The covariance is stored or computed on demand, with all targets or a sample to search on.
    small = {"stored_readings": 4, "searched_targets": 6} if on_demand else {}
    tune(landmarks=5)
    checked(job, exact=False, effort=attrs.evolve(QUICK, **small))


@pytest.mark.parametrize("effort", [NORMAL, attrs.evolve(NORMAL, **BRANCHING)])
@given(job=jobs(rules=()))
@examples(12)
def test_the_exact_mode_finds_the_optimum(effort, job):
    checked(job, exact=True, rounding="threshold", search=None, effort=effort)


@given(job=jobs(), named=st.sampled_from([(), BOUNDS]), branching=st.booleans())
@examples(14)
def test_mixed_rules_give_a_feasible_design_or_an_error(job, named, branching):
    checked(job, exact=False, effort="quick", bounds=named)
    checked(job, exact=True, effort=attrs.evolve(QUICK, **BRANCHING) if branching else QUICK)


@attrs.frozen
class Frobenius(od.Criterion):
    def value(self, covariance):
        return np.linalg.norm(covariance)

    def gradient(self, covariance):
        return covariance / np.linalg.norm(covariance)


@given(jobs(problems(noises=[1]), "E", rules=(), solvable=True))
@examples(8)
def test_a_users_criterion_gets_an_assumed_bound(job):
    factors = map(job.case.twins[0].factor, job.designs)
    optimum = min(np.linalg.norm(f @ f.T) for f in factors if f is not None)
    found = od.design(job.problem, job.n, Frobenius(), exact=False, effort="quick")
    assert found.bound_kind == "assumed"
    assert found.bound <= optimum * (1 + 1e-8) <= found.value * (1 + 2e-8)
    assert od.design(job.problem, job.n, Frobenius()).value == pytest.approx(optimum, rel=1e-8)


def test_a_bound_that_only_rounding_lifts_above_the_value_is_no_error():
    problem = od.Problem.from_matrix([[0, 0, 0], [-300, 0, 300], [-600, -600, 900]])
    assert od.design(problem, 1, "E", exact=False, effort="quick").bound == pytest.approx(1)
