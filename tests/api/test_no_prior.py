"""A field with no prior: `estimate` averages over variograms, and `after` fits the scenarios."""

import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.figure import Figure

import oedsur as od
from oedsur.survey.fitting import averaging, estimating

CELLS = od.Box((12, 12), [(0, 1000), (0, 1000)])


def survey(count=40, seed=0, length=200, noise=0.3):
    rng = np.random.default_rng(seed)
    places = rng.random((count, 2)) * 1000
    covariance = od.Exponential(1, length).covariance(places, places) + noise**2 * np.eye(count)
    return places, 5 + np.linalg.cholesky(covariance) @ rng.normal(size=count)


def dense_average(places, values, noise_sd, trend, is_known):
    """Bayesian kriging on the same grid, with one dense solve for each variogram."""
    seen = averaging.Observations(
        averaging.Places.unmeasured(places, trend(places)), values, noise_sd, 0 * values, is_known
    )
    x, at = trend(places), trend(CELLS.points)
    freedom, logs, means, variances = len(values) - x.shape[1], [], [], []
    for prior in averaging._correlations(seen.distances):
        among, across = prior.covariance(places, places), prior.covariance(CELLS.points, places)
        log_priors = averaging._log_prior(prior, is_known)
        for ratio, log_prior in zip(averaging._ratios(seen), log_priors, strict=True):
            inverse = np.linalg.inv(ratio * among + np.diag(noise_sd**2))
            information = x.T @ inverse @ x
            beta = np.linalg.solve(information, x.T @ inverse @ values)
            squares = (values - x @ beta) @ inverse @ (values - x @ beta)
            misfit = squares if is_known else freedom * np.log(squares)
            dets = np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(information)[1]
            logs.append(log_prior + (dets - misfit) / 2)
            gains = ratio * across @ inverse
            rest = at - gains @ x
            means.append(at @ beta + gains @ (values - x @ beta))
            own = ratio * (1 - (gains * across).sum(1))
            own += (rest @ np.linalg.inv(information) * rest).sum(1)
            variances.append(own * (1 if is_known else squares / (freedom - 2)))
    weights = np.exp(logs - np.max(logs))
    mean = np.average(means, 0, weights)
    return mean, np.sqrt(np.average(variances + (means - mean) ** 2, 0, weights))


@pytest.mark.parametrize(("trend", "noise_sd"), [(None, None), ("linear", None), (None, 0.3)])
def test_the_average_is_that_of_dense_kriging_on_the_grid(trend, noise_sd):
    places, values = survey(25)
    counts = np.tile([1, 1, 1, 4, 9], 5)
    problem = od.Problem.from_field(None, CELLS, noise_sd, trend=trend)
    found = od.estimate(problem, places, values, counts=counts)

    def columns(points):
        return np.column_stack([np.ones(len(points)), points / 1000])[:, : 3 if trend else 1]

    noise = (noise_sd or 1) / np.sqrt(counts)
    mean, sd = dense_average(places, values, noise, columns, noise_sd is not None)
    assert np.abs((found.mean - mean) / sd).max() < 0.02
    assert found.sd == pytest.approx(sd, rel=0.02)


def test_a_few_variograms_give_nearly_the_map_of_all():
    whole = od.estimate(od.Problem.from_field(None, CELLS), *survey(60))
    few = averaging.Averaged(whole._kriged.seen, whole._kriged.targets, whole._kriged._fewer(4))
    mean, sd = few.moments()
    assert len(few.parts) <= 4 < len(whole._kriged.parts)
    assert np.abs((mean - whole.mean) / whole.sd).max() < 0.06
    assert sd == pytest.approx(whole.sd, rel=0.05)


def test_draws_have_the_mean_and_the_sd_of_the_map():
    found = od.estimate(od.Problem.from_field(None, CELLS), *survey())
    draws = found.samples(4000)
    assert np.abs((draws.mean(0) - found.mean) / found.sd).max() < 0.07
    assert draws.std(0) == pytest.approx(found.sd, rel=0.07)


def test_the_estimate_follows_the_units_of_the_readings_and_of_the_map():
    places, values = survey()
    found = od.estimate(od.Problem.from_field(None, CELLS), places, values)
    wide = od.Problem.from_field(None, CELLS.points * 1e-3 + 7)
    other = od.estimate(wide, places * 1e-3 + 7, 1e6 * values - 3e8)
    assert (other.mean + 3e8) / 1e6 == pytest.approx(found.mean, abs=1e-6)
    assert other.sd / 1e6 == pytest.approx(found.sd, rel=1e-6)
    assert other.exceedance(5e6 - 3e8) == pytest.approx(found.exceedance(5), abs=1e-6)


def test_intervals_cover_a_short_field_that_an_even_survey_cannot_resolve():
    rng, covered = np.random.default_rng(0), []
    sites = rng.choice(len(CELLS), 50, replace=False)
    root = np.linalg.cholesky(od.Exponential(1, 90).covariance(CELLS.points, CELLS.points))
    problem = od.Problem.from_field(None, CELLS)
    for field in rng.normal(size=(15, len(CELLS))) @ root.T:
        found = od.estimate(problem, sites, rng.normal(field[sites], 0.3))
        covered.append(np.mean(np.abs(found.mean - field) < 1.96 * found.sd))
    assert 0.9 < np.mean(covered) < 0.98


@pytest.mark.parametrize("noise_sd", [None, 0.5])
def test_many_readings_find_the_variogram_and_use_one(noise_sd, monkeypatch):
    problem = od.Problem.from_field(None, CELLS, noise_sd)
    places, values = survey(300, length=100, noise=0.5)
    whole = od.estimate(problem, places, values)
    table = whole.variograms
    assert table["weight"].sum() == pytest.approx(1)
    assert table["weight"] @ table["noise_sd"] == pytest.approx(0.5, rel=0.25)
    monkeypatch.setattr(estimating, "_MOST_WEIGHED", 280)
    one = od.estimate(problem, places, values)
    assert np.abs((one.mean - whole.mean) / whole.sd).max() < 0.4
    assert one.rms_sd == pytest.approx(whole.rms_sd, rel=0.1)
    assert one.area_above(5.5) == pytest.approx(whole.area_above(5.5), rel=0.05)
    half, expected = (x.zones(shapely.box(0, 0, 500, 1000)).iloc[0] for x in (one, whole))
    assert half["mean"] == pytest.approx(expected["mean"], abs=0.2 * expected["sd"])
    assert half["sd"] == pytest.approx(expected["sd"], rel=0.1)


def test_a_second_round_is_planned_for_variograms_that_fit_the_first():
    places, values = survey(60)
    table = pd.DataFrame({"x": places[:, 0], "y": places[:, 1], "v": 100 * values})
    first = od.Problem.from_field(None, CELLS)
    today = od.estimate(first, table, "v")
    stations = od.Problem.from_field(None, CELLS, existing=table)
    for later in first.after(table, "v"), stations.after(existing_values="v"):
        before = od.score(later, [0]).baseline
        assert (before / len(CELLS)) ** 0.5 == pytest.approx(today.rms_sd, rel=0.1)
        assert od.estimate(later).mean == pytest.approx(today.mean)
        both = pd.concat([table, pd.DataFrame([[*CELLS.points[7], 480]], columns=table.columns)])
        assert od.estimate(later, [7], [480]).sd == pytest.approx(od.estimate(first, both, "v").sd)


def test_a_class_with_no_reading_has_no_estimate(caplog):
    cells = pd.DataFrame(CELLS.points, columns=["x", "y"]).assign(soil=["a", "b"] * 71 + ["c"] * 2)
    problem = od.Problem.from_field(None, cells, covariates=["class(soil)"])
    found = od.estimate(problem, range(0, 120, 3), survey()[1])
    assert np.isnan(found.mean).tolist() == np.isinf(found.sd).tolist() == [0] * 142 + [1] * 2
    assert np.isnan(found.samples(1)[0]).tolist() == np.isnan(found.mean).tolist()
    assert "No reading has" in caplog.text


def test_skewed_readings_are_told_to_take_logarithms(caplog):
    places, values = survey(60)
    found = od.estimate(od.Problem.from_field(None, CELLS, log=True), places, np.exp(values))
    plain = od.estimate(od.Problem.from_field(None, CELLS), places, values)
    assert found.mean == pytest.approx(plain.mean)
    assert found.exceedance(150) == pytest.approx(plain.exceedance(np.log(150)))
    assert "skewed" not in caplog.text
    od.estimate(od.Problem.from_field(None, CELLS), places, np.exp(values))
    assert "log=True" in caplog.text


@pytest.mark.parametrize(
    ("values", "more", "message"),
    [
        (np.arange(5.0), {}, "6 or more places"),
        (np.ones(20), {}, "do not vary"),
        (np.r_[np.arange(19.0), 1e7], {}, "far from nearly all others"),
        (np.arange(20.0), {"mean": 3}, "needs a prior"),
        (np.arange(20.0), {"noise_sd": 0.1}, "from_field a noise_sd too"),
        (np.arange(40.0).reshape(2, 20), {}, "one at a time"),
    ],
)
def test_readings_that_fit_no_variogram_are_refused(values, more, message):
    with pytest.raises(od.InputError, match=message):
        od.estimate(od.Problem.from_field(None, CELLS), range(values.shape[-1]), values, **more)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"shared_noise": od.Regional("linear")}, "Give a prior"),
        ({"target": np.ones((1, 144))}, "for_zones"),
    ],
)
def test_what_needs_a_prior_says_so(more, message):
    with pytest.raises(od.InputError, match=message):
        od.Problem.from_field(None, CELLS, **more)


@pytest.mark.parametrize("prior", [None, od.Exponential(1, 200)])
def test_a_new_reading_has_the_noise_of_the_old_ones_unless_it_is_given_its_own(prior):
    places, values = survey()
    whole = od.Problem.from_field(prior, CELLS, 0.3, log=True)
    expected = od.estimate(whole, places, np.exp(values)).expected()
    stations = od.Problem.from_field(prior, CELLS, existing=places, existing_noise_sd=0.3, log=True)
    found = od.estimate(stations, existing_values=np.exp(values))
    assert found.expected() == pytest.approx(expected)
    silent = od.Problem.from_field(prior, CELLS, log=True)
    if prior is None:
        with pytest.raises(od.InputError, match="noise_sd too"):
            silent.after(places, np.exp(values), noise_sd=0.3)
    else:
        found = od.estimate(silent.after(places, np.exp(values), noise_sd=0.3))
        assert found.expected() == pytest.approx(expected)


@pytest.mark.parametrize("prior", [None, od.Exponential(12, 200)])
def test_a_noise_in_the_readings_units_is_refused_under_logarithms(prior):
    places, values = survey()
    with pytest.raises(od.InputError, match="relative error"):
        od.estimate(od.Problem.from_field(prior, CELLS, 2, log=True), places, np.exp(values))
    with pytest.raises(od.InputError, match="relative error"):
        od.fit(places, np.exp(values), noise_sd=2, log=True)


def test_the_variogram_of_an_estimate_can_be_drawn():
    found = od.estimate(od.Problem.from_field(None, CELLS), *survey())
    ax = od.plot.variogram(found, Figure().subplots())
    assert "its 90% range" in ax.get_legend_handles_labels()[1]
