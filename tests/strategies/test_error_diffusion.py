import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from oracle import paper

import oedsur as od

RING = od.Region(shapely.Point(0, 0).buffer(1).difference(shapely.Point(0, 0).buffer(0.6)), 0.1)
WEIGHTED = st.one_of(od.testing.boxes([2]), st.just(RING)).flatmap(
    lambda domain: st.tuples(st.just(domain), od.testing.feasible_weights(len(domain)))
)


@given(WEIGHTED)
def test_the_count_is_exact_and_0_and_1_stay(case):
    domain, weights = case
    error = weights - od.ErrorDiffusion().round(weights, domain)
    assert abs(error.sum()) < 1e-6 and not error[np.isin(weights, (0, 1))].any()


@pytest.mark.parametrize("share", [0.05, 0.3, 0.9])
def test_each_block_gets_its_share(share):
    mask = od.ErrorDiffusion().round(np.full(3600, share), od.Box((60, 60)))
    assert np.abs(mask.reshape(4, 15, 4, 15).sum(axis=(1, 3)) - 225 * share).max() < 4


@pytest.mark.parametrize("domain", [None, od.Box(4), od.Box((2, 2, 1)), od.Points(np.eye(4, 2))])
def test_it_declines_all_but_grids_in_a_plane(domain):
    with pytest.raises(od.InputError, match="two dimensions"):
        od.ErrorDiffusion().round([0.5] * 4, domain)


def test_it_is_ahead_of_hilbert_on_the_papers_problem():
    diffused, along_curve = (
        od.design(paper(30), 90, "D", rounding=rounding, search=None, tolerance=1e-3)
        for rounding in ("error-diffusion", "sum-up")
    )
    assert diffused.value < along_curve.value


def test_with_repeats_a_site_takes_its_weight_whole():
    problem = od.Problem.from_matrix(np.eye(9), sensors=od.Box((3, 3)))
    found = od.design(problem, 18, repeats=4, rounding="error-diffusion", search=None)
    assert found.counts.tolist() == [2] * 9
