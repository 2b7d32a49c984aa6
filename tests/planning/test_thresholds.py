"""Exceedance, posterior samples, and designs for a threshold."""

import numpy as np
import pandas as pd
import pytest

import oedsur as od
from oedsur.model.draws import draws

CELLS, PRIOR = od.Box((14, 14)), od.Exponential(1, 0.3)


def test_over_simulated_fields_the_threshold_design_misclassifies_less_and_chances_are_true():
    rng = np.random.default_rng(0)
    root = np.linalg.cholesky(PRIOR.covariance(CELLS.points, CELLS.points))
    wells = rng.choice(len(CELLS), 25, replace=False)
    problem = od.Problem.from_field(
        PRIOR, CELLS, 0.1, existing=CELLS.points[wells], trend="constant"
    )
    quick = {"effort": "quick", "exact": False, "tolerance": 0.5}
    plain, excess, chances, above = od.design(problem, 12, "A", effort="quick").indices, [], [], []
    for field in rng.normal(size=(40, len(CELLS))) @ root.T:
        read = field + 0.1 * rng.normal(size=(2, len(CELLS)))
        doubt = od.estimate(problem, existing_values=read[0, wells]).misclassification(0.8)
        aimed, wrong = od.design(problem.weighted(doubt), 12, **quick).indices, []
        for sites in (plain, aimed):
            found = od.estimate(problem, sites, read[1, sites], existing_values=read[0, wells])
            wrong.append(np.mean((found.mean > 0.8) != (field > 0.8)))
        excess.append(wrong[0] - wrong[1])
        chances.append(found.exceedance(0.8))
        above.append(field > 0.8)
    assert np.mean(excess) > 2 * np.std(excess) / len(excess) ** 0.5
    bins = np.digitize(chances, [0.02, 0.1, 0.3, 0.5, 0.7, 0.9]).ravel()
    surplus = np.bincount(bins, np.ravel(above) - np.ravel(chances)) / np.bincount(bins)
    assert np.abs(surplus).max() < 0.06


@pytest.mark.parametrize("most_exact", [4000, 150])
@pytest.mark.parametrize(
    "prior", [od.Exponential(1, (1, 0.05)), od.Matern(1, 0.3, 2.5), od.SquaredExponential(1, 0.15)]
)
def test_samples_have_the_posterior_covariance(prior, most_exact):
    problem = od.Problem.from_field(prior, CELLS, 0.3, trend="linear")
    found = od.estimate(problem, range(3, 196, 17), np.zeros(12), counts=[1, 4, 9] * 4)
    samples = draws(found._model, found._weights, 20_000, np.random.default_rng(0), most_exact)
    expected = found._model.posterior(found._weights).covariance()
    assert np.abs((np.cov(samples.T) - expected) / np.outer(found.sd, found.sd)).max() < 0.05


def test_samples_of_forecasts_follow_their_seed_and_agree_with_the_exceedance():
    problem = od.Problem.from_matrix(np.eye(3) + 0.5, target=[[1, 1, 0], [2, 2, 0], [0, 0, 0]])
    found = od.estimate(problem, [0], [2.0])
    samples = found.samples(20_000, seed=1)
    np.testing.assert_allclose((samples > 1).mean(axis=0), found.exceedance(1), atol=0.01)
    np.testing.assert_allclose(samples[:, 1], 2 * samples[:, 0], atol=1e-6)
    assert (found.samples(2) == found.samples(2)).all() and (found.samples(2) != samples[:2]).any()


def test_the_area_above_counts_volumes_cells_or_else_targets(tmp_path):
    cells = od.Box((4, 5), [(0, 80), (0, 50)]).points
    for sites, area in [(od.Points(cells, 3), 60), (cells, 4000), (cells**2, 20)]:
        found = od.estimate(od.Problem.from_field(od.Exponential(1, 500), sites))
        assert found.area_above(0) == pytest.approx(area / 2)
    found.save(tmp_path / "a.csv", threshold=0)
    assert (pd.read_csv(tmp_path / "a.csv")["exceedance"] == 0.5).all()
