"""A certificate states the problem that was solved, and proves the bound that the solve stated."""

import runpy
from pathlib import Path

import attrs
import drawn
import numpy as np
import pytest
from cases import examples, only, slow
from hypothesis import given
from oracle import meuse, paper
from witnesses import certificates, solved

import oedsur as od
from oedsur.numerics.effort import NORMAL
from oedsur.proofs.file import File
from oedsur.proofs.model import model_of

CASES = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "corpus.py"))["CASES"]


def test_each_bound_is_what_its_certificate_proves():
    checked = set()

    @given(drawn.jobs(offers=["plain", *drawn.OFFERS], solvable=True))
    @examples(40)
    def holds(job):
        found = solved(job)
        for proof, _, verdict in certificates(found):
            assert verdict.value == pytest.approx(job.value(found), rel=1e-7, abs=job.slack)
            assert verdict.baseline == pytest.approx(found.baseline, rel=1e-7)
            assert verdict.bound <= job.optimum + job.slack, proof.name
            # The checker's allowances for rounding are its own.
            span = min(found.baseline - proof.value, abs(proof.value) + (job.criterion == "D"))
            assert verdict.bound >= proof.value - 1e-3 * span - 1e-7 * abs(proof.value), proof.name
            checked.add(verdict.method)

    holds()
    assert checked >= {"tangent", "patches", "Fischer", "linx", "interlacing"}


#: A case of the corpus for each way in which a solve's model or rules differ from the stated ones.
STATED = {
    "forecasts, A": "target",
    "forecasts, D": "tangent",
    "split readings": "spectral",
    "most sites, A": "patches",
    "most sites, D": "linx",
    "paper, few": "spectral",
    "quadratic in 3 factors": "tangent",
    "trend": "patches",
    "spacing": "patches",
    "uneven costs": "tangent",
    "two kinds, D": "Fischer",
    "time series": "Fischer",
    "noisy time series": "spectral",
    "snapshots": "patches",
    "very precise, smooth": "patches",
    "field, E": "tangent",
    "field, G": "patches",
    "budget": "patches",
    "two kinds, A": "patches",
    "tight spacing": "patches",
    "lines": "spectral",
    "many lines": "patches",
    "sites in pairs": "patches",
    "paper, 40": "spectral",
    "correlated sources": "tangent",
    "covariance on demand": "spectral",
}


@pytest.mark.parametrize("name", only(list(STATED)[:10], STATED))
def test_the_certificate_has_the_headline_bound(name):
    found = CASES[name].solve(search=None, exact=False, effort="quick")
    arrays, verdict = found._certified()
    assert verdict.method == STATED[name]
    assert verdict.value == pytest.approx(found.value, rel=1e-8)
    assert verdict.gap == pytest.approx(found.gap, abs=2e-5)
    assert "claimed_bound" not in arrays


def test_targets_that_far_outnumber_the_sites_get_directions_of_their_own():
    sites, targets = np.random.default_rng(0).random((60, 2)), od.Points(od.Box((15, 15)).points)
    problem = od.Problem.from_field(od.Exponential(1, 0.3), sites, 0.2, target=targets)
    for n, name in ((6, "patches"), (20, "rank-aware with a target + diagonal shift")):
        found = od.design(problem, n, search=None)
        arrays, verdict = found._certified()
        assert found.bound_method == name
        assert len(arrays["witness_patches_directions"]) == 225
        assert verdict.bound == pytest.approx(found.bound, rel=1e-6)


def test_after_branching_it_holds_the_best_bound_that_has_a_check():
    found = CASES["exact"].solve()
    verdict = found._certified()[1]
    assert found.bounds["rank-aware"] - 1e-9 < verdict.bound < found.bound
    assert "by branch and bound. This file does not prove that" in str(verdict)


def test_a_problem_that_is_enumerated_at_once_still_gets_a_tight_certificate():
    found = CASES["few designs"].solve()
    assert "rank-aware" not in found.bounds
    assert found._certified()[1].gap < 0.1 * found.assessment.gap(found.bounds["relaxation"])


def test_a_map_gets_the_best_of_its_bounds_that_has_a_check():
    problem = od.Problem.from_field(od.Exponential(1, 0.2), od.Box((14, 14)), 0.3, trend="constant")
    as_a_map = {"effort": attrs.evolve(NORMAL, mapped_from=0), "search": None}
    found = od.design(problem, 8, bounds=["patches"], **as_a_map)
    assert found._certified()[1].bound == pytest.approx(found.bounds["patches"], rel=1e-6)


def test_the_only_design_is_certified_by_the_tangent_there():
    problem = od.Problem.from_matrix(np.random.default_rng(0).normal(size=(9, 3)), od.Flat())
    for criterion in "ADEG":
        found = od.design(problem, 4, criterion, include=[0, 2, 4, 6])
        assert found._certified()[1].bound == pytest.approx(found.value, rel=1e-9)


def test_a_prior_without_a_name_is_stated_by_its_matrix():
    class Cauchy(od.Prior):
        def covariance(self, x, y):
            return 1 / (1 + 30 * np.square(x[:, None] - y).sum(axis=2))

    places = np.random.default_rng(0).random((45, 2))
    found = od.design(od.Problem.from_field(Cauchy(), places[5:], 0.3, existing=places[:5]), 7)
    arrays, verdict = found._certified()
    assert arrays["prior_matrix"].shape == (45, 45)
    assert (verdict.value, verdict.bound) == pytest.approx((found.value, found.bound), rel=1e-6)


def test_a_sum_is_stated_by_the_names_of_its_terms(tmp_path):
    prior = od.Matern(1, (0.5, 0.2), 0.8, angle=20) + 2 * od.Spherical(0.4, 0.3) + od.White(0.3)
    places = np.random.default_rng(0).random((40, 2))
    found = od.design(od.Problem.from_field(prior, places, 0.3, existing=places[:5]), 7)
    found.certificate.save(path := tmp_path / "proof.npz")
    verdict = od.verify(path)
    assert "prior_matrix" not in np.load(path)
    assert (verdict.value, verdict.bound) == pytest.approx((found.value, found.bound), rel=1e-6)
    assert "(sd 0.565685, length 0.3) plus white covariance (sd 0.3)" in str(verdict)


@pytest.mark.parametrize("shape", [(38, 38), slow((12, 11, 12))])
def test_a_kernel_between_grids_is_stated_by_its_table(shape):
    sources = od.Box(shape)
    sensors = od.Box(
        (shape[0] + 2, *shape[1:]), [(0, 1 + 2 / shape[0]), *[(0, 1)] * len(shape[1:])]
    )
    noise = np.linspace(1, 2, len(sensors.points))
    problem = od.Problem.from_kernel(od.Blur(0.2), sensors, sources, od.White(3), noise)
    arrays = od.design(problem, 60, "D", effort="quick", search=None)._certified()[0]
    stated = model_of(File(arrays), np.arange(len(noise))).rows
    rows = problem.arrays.model.rows.dense()
    assert "rows" not in arrays
    assert np.abs(stated - rows).max() < 1e-13 * np.abs(rows).max()


@pytest.mark.slow
@pytest.mark.parametrize("case", ["Meuse", "paper, A", "paper, D"])
def test_the_reference_cases_verify_in_a_small_file(case, data, tmp_path):
    problem, n = (meuse(data), 100) if case == "Meuse" else (paper(60), 360)
    found = od.design(problem, n, "D" if case.endswith("D") else "A")
    found.certificate.save(path := tmp_path / "proof.npz")
    assert od.verify(path).gap == pytest.approx(found.gap, abs=1e-5)
    assert path.stat().st_size < 20e6
