"""Exceedance, posterior samples, and designs for a threshold."""

import numpy as np
import pandas as pd
import pytest
from commands import result_of, run
from scipy.stats import norm

import oedsur as od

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
        chances.append(found.exceedance(0.8, noise=False))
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
    samples, _ = found._kriged.draws(20_000, np.random.default_rng(0), most_exact)
    expected = found._kriged.posterior.covariance()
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


def test_a_threshold_is_about_a_reading_with_the_nearest_candidates_noise(tmp_path):
    sites, targets = [[0.0, 0.0], [1.0, 0.0]], od.Points([[0.9, 0.1], [0.1, 0.1], [1.0, 0.0]])
    problem = od.Problem.from_field(PRIOR, sites, [0.3, 2.0], target=targets)
    found = od.estimate(problem, [0, 1], [1.0, 2.0])
    of_reading = norm.sf(2.5, found.mean, np.hypot(found.sd, [2.0, 0.3, 2.0]))
    of_field = norm.sf(2.5, found.mean, found.sd)
    for options, expected in [({}, of_reading), ({"noise": False}, of_field)]:
        np.testing.assert_allclose(found.exceedance(2.5, **options), expected)
        np.testing.assert_allclose(found.misclassification(2.5, **options), expected)
        assert found.area_above(2.5, **options) == pytest.approx(expected.sum())
        found.save(tmp_path / "a.csv", threshold=2.5, **options)
        np.testing.assert_allclose(pd.read_csv(tmp_path / "a.csv")["exceedance"], expected)


def test_snapshots_are_read_with_noise_and_kinds_of_sensor_with_the_least():
    snapshots = np.random.default_rng(0).normal(size=(30, 4))
    found = od.estimate(od.Problem.from_samples(snapshots, [1, 2, 3, 4], shrinkage=0), [0], [1.0])
    expected = norm.sf(1, found.mean, np.hypot(found.sd, [1, 2, 3, 4]))
    np.testing.assert_allclose(found.exceedance(1), expected)

    problem = od.Problem.from_field(PRIOR, od.Box((3, 3)))
    kinds = {"lab": {"noise_sd": 0.1, "cost": 5}, "kit": {"noise_sd": 0.5, "cost": 1}}
    plan = od.score(problem, [0, 8], kinds=["lab", "kit"], sensor_kinds=kinds)
    found = od.estimate(problem, plan, [0.0, 1.0])
    np.testing.assert_allclose(found.exceedance(1), norm.sf(1, found.mean, np.hypot(found.sd, 0.1)))


def test_a_site_whose_variation_is_all_at_short_range_is_not_declared_clean(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    readings = 4.05 + 0.65 * norm.ppf((rng.permutation(60) + 0.5) / 60)
    pd.DataFrame(rng.random((60, 2)), columns=["x", "y"]).assign(v=readings).to_csv("wells.csv")
    job = (
        "--grid 10x10 --existing wells.csv --value v --prior exponential:sd=0.065,length=0.05 "
        "--noise-sd 0.65 --threshold 4.6"
    )
    found = result_of(f"estimate {job} -o map.csv")
    assert found["area_above"] == pytest.approx(np.mean(readings > 4.6), abs=0.01)
    np.testing.assert_allclose(pd.read_csv("map.csv")["exceedance"], found["exceedance"])
    assert result_of(f"estimate {job} --field-only")["area_above"] < 1e-4
    assert "(20." in run(f"choose {job} -n 2 --effort quick").stdout
    assert "(0.0%)" in run(f"choose {job} -n 2 --effort quick --field-only").stdout
