"""`fit`: covariates, families, a known noise, limits, and what the stations leave open."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.spatial.distance import cdist

import oedsur as od


def survey(prior, seed, count=150, noise_sd=0.1):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.random((count, 3)), columns=["x", "y", "wet"])
    points = table[["x", "y"]].to_numpy()
    lower = np.linalg.cholesky(prior.covariance(points, points) + noise_sd**2 * np.eye(count))
    return table.assign(soil=rng.choice(list("abc"), count), value=lower @ rng.normal(size=count))


def test_coefficients_and_errors_are_those_of_the_dense_formulas(caplog):
    table = survey(od.Exponential(1, 0.1), 0, 80, 0.4)
    table.loc[0, "soil"] = "d"
    table["value"] += 5 + 3 * np.sqrt(table["wet"]) - 2 * (table["soil"] == "b")
    terms = ["sqrt(wet)", "class(soil)"]
    found, points = od.fit(table, "value", covariates=terms), table[["x", "y"]].to_numpy()
    basis = np.column_stack(
        [np.ones(80), table["wet"] ** 0.5, *(table["soil"] == k for k in "bcd")]
    )
    matrix = found.prior.covariance(points, points) + found.noise_sd**2 * np.eye(80)
    spread = np.linalg.inv(basis.T @ np.linalg.solve(matrix, basis))
    assert list(found.coefficients)[:3] == ["constant", "sqrt(wet)", "class(soil)=b"]
    expected = spread @ basis.T @ np.linalg.solve(matrix, table["value"])
    np.testing.assert_allclose(list(found.coefficients.values()), expected)
    np.testing.assert_allclose(list(found.coefficient_sds.values()), spread.diagonal() ** 0.5)
    problem = od.Problem.from_field(found.prior, table, found.noise_sd, covariates=terms)
    rest = od.estimate(problem, range(79), table["value"][:79])
    assert found.errors[79] == pytest.approx(table["value"][79] - rest.mean[79])
    assert found.error_sds[79] == pytest.approx(np.hypot(rest.sd[79], found.noise_sd))
    assert np.isnan(found.errors[0]) and "alone in a class" in caplog.text
    plain = od.fit(table, "value").errors[1:]
    assert found.rmse < found.rmse_without == pytest.approx(np.sqrt(np.mean(plain**2)))


@pytest.mark.parametrize("seed", range(2))
def test_the_exponential_is_kept_unless_another_family_is_clearly_better(seed):
    rough = od.fit(survey(od.Exponential(1, 0.06), seed), "value")
    assert type(rough.prior) is od.Exponential and rough.length_determined
    assert rough.lengths[0] < 0.06 < rough.lengths[1]
    table = survey(od.SquaredExponential(1, 0.1), seed)
    smooth, named = od.fit(table, "value"), od.fit(table, "value", "exponential")
    assert type(smooth.prior) is od.SquaredExponential and type(named.prior) is od.Exponential
    lead = smooth.log_likelihood - named.log_likelihood
    assert lead > 3 and named.families["squared-exponential"] == pytest.approx(lead)


@pytest.mark.parametrize(
    ("length", "trend", "open_end", "advice"),
    [
        (50, "constant", 1, "try a linear trend or"),
        (50, "linear", 1, "try covariates"),
        (1e-4, "constant", 0, "close together"),
    ],
)
def test_a_length_that_is_not_determined_is_said_to_be(length, trend, open_end, advice, caplog):
    table = survey(od.Exponential(1, length), 1, 70, 0.01)
    found = od.fit(table, "value", "exponential", trend=trend)
    assert found.lengths[open_end] == (0, np.inf)[open_end] and not found.length_determined
    cause = ("too far apart to show the length", "no upper limit on the length")[open_end]
    assert cause in caplog.text and advice in caplog.text


def test_a_row_that_is_listed_twice_is_no_proof_of_no_noise(caplog):
    table = survey(od.Exponential(1, 0.3), 0, 50, 0.4)
    once, twice = (od.fit(rows, "value") for rows in (table, pd.concat([table, table[:1]])))
    assert twice.noise_sd == pytest.approx(once.noise_sd) and "left out: 1" in caplog.text
    replicated = pd.concat([table, table[:1], table[1:2].assign(value=0.0)])
    assert len(od.fit(replicated, "value").errors) == 52


def test_the_expected_variogram_is_the_mean_of_those_of_residuals():
    from oedsur.survey.fitting.likelihood import Lags

    points = np.random.default_rng(0).random((30, 2))
    trend, matrix = np.column_stack([np.ones(30), points]), np.exp(-cdist(points, points))
    root, apart = np.linalg.cholesky(matrix), cdist(points, points)
    residuals = root - trend @ np.linalg.lstsq(trend, root, rcond=None)[0]
    pairs = np.triu_indices(30, 1)
    lag, halves = (
        (28 * apart / apart.max())[pairs].astype(int),
        cdist(residuals, residuals) ** 2 / 2,
    )
    expected = [halves[pairs][lag == each].mean() for each in np.unique(lag[lag < 14])]
    lags = Lags(apart, trend, root * 30**0.5)
    np.testing.assert_allclose([lags.expected(matrix), lags.seen.semivariances], [expected] * 2)


def test_on_meuse_covariates_cut_the_error_and_the_line_stays_by_the_dots(data, caplog):
    wells = pd.read_csv(data / "meuse.txt")
    terms = ["sqrt(dist)", "class(ffreq)", "class(soil)"]
    found = od.fit(wells, np.log(wells["zinc"]), covariates=terms)
    assert (found.rmse_without, found.rmse) == pytest.approx((0.385, 0.326), abs=2e-3)
    for prior in ("auto", "exponential"):
        seen = od.fit(wells, np.log(wells["zinc"]), prior).variogram
        assert seen.expected.max() < 1.2 * seen.semivariances.max()
    assert "rises to" not in caplog.text
    od.fit(wells, np.log(wells["copper"]))
    assert "rises to 1.4 times" in caplog.text


@pytest.mark.parametrize("apart", [0, 1e-6, 3e-4])
def test_copies_at_nearly_one_place_fit_as_the_rows_do_once(apart):
    table, rng = survey(od.Exponential(1, 0.3), 0, 40, 0.4), np.random.default_rng(0)
    thrice = pd.concat([table] * 3, ignore_index=True)
    thrice.loc[40:, ["x", "y"]] += apart * rng.normal(size=(80, 2))
    once, found = od.fit(table, "value"), od.fit(thrice, "value")
    assert (found.prior, found.noise_sd) == (once.prior, once.noise_sd)
    thrice["value"] += 0.4 * rng.normal(size=120)
    assert len(od.fit(thrice, "value").errors) == 120


def restricted_likelihood(points, values, sd, length, noise_sd):
    """The log density of the differences between readings, which no constant mean affects."""
    noise = np.diag(np.broadcast_to(noise_sd, len(values)) ** 2)
    matrix = sd**2 * np.exp(-cdist(points, points) / length) + noise
    contrasts = np.diff(np.eye(len(values)), axis=0)
    return stats.multivariate_normal(cov=contrasts @ matrix @ contrasts.T).logpdf(
        contrasts @ values
    )


@pytest.mark.parametrize("noise_sd", [0.3, 1e-3, np.geomspace(0.05, 0.6, 70)])
def test_a_known_noise_gives_the_maximum_of_the_dense_likelihood(noise_sd):
    table = survey(od.Exponential(1, 0.08), 3, 70, noise_sd)
    points, values = table[["x", "y"]].to_numpy(), table["value"].to_numpy()
    found = od.fit(points, values, "exponential", noise_sd=noise_sd)
    best = optimize.minimize(
        lambda x: -restricted_likelihood(points, values, *np.exp(x), noise_sd),
        np.log([1, 0.1]),
        method="Nelder-Mead",
    )
    assert [found.prior.sd, found.prior.length] == pytest.approx(np.exp(best.x), rel=0.01)
    assert found.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    assert found.noise_sd == pytest.approx(np.mean(np.square(noise_sd)) ** 0.5)
    assert found.noise_shares is None
    problem = od.Problem.from_field(found.prior, points, noise_sd, trend="constant")
    rest = od.estimate(problem, range(69), values[:69])
    assert found.errors[69] == pytest.approx(values[69] - rest.mean[69])
    assert found.error_sds[69] == pytest.approx(np.hypot(rest.sd[69], np.max(noise_sd)))


def test_each_noise_and_each_limit_stays_with_its_station():
    table = survey(od.Exponential(1, 0.2), 0, 30).assign(sd=np.linspace(0.1, 0.4, 30))
    table["value"] = ["<0.5" if x < 0.5 else x for x in np.exp(table["value"] / 2)]
    table.loc[3, "value"] = None
    expected = od.fit(table.dropna(), "value", "exponential", noise_sd="sd", log=True)
    assert expected.censored == (table["value"] == "<0.5").sum() > 0
    for values, sds in [(table["value"][::-1], table["sd"]), ([*table["value"]], [*table["sd"]])]:
        assert od.fit(table, values, "exponential", noise_sd=sds, log=True).prior == expected.prior


def test_the_shares_of_noise_are_those_of_the_dense_profile_likelihood():
    table = survey(od.Exponential(1, 0.3), 2, 60, 0.5)
    points, values = table[["x", "y"]].to_numpy(), table["value"].to_numpy()
    found = od.fit(points, values, "exponential")

    def profile(share):
        def misfit(x):
            sd, noise_sd = np.exp(x[0]) * np.sqrt([1 - share, share])
            return -restricted_likelihood(points, values, sd, x[1], noise_sd)

        bounds = [(-3, 3), (0.02, 0.6)]
        return -optimize.minimize(misfit, [0.1, 0.2], method="Nelder-Mead", bounds=bounds).fun

    falls = [found.log_likelihood - profile(share) for share in found.noise_shares]
    assert falls == pytest.approx([1.92, 1.92], abs=0.15)


def test_the_sds_of_a_map_are_those_that_estimate_gives():
    table = survey(od.Exponential(1, 0.1), 1, 40, 0.5)
    points, values = table[["x", "y"]].to_numpy(), table["value"]
    found = od.fit(points, values, trend="linear")
    between = od.Points((points + points[cdist(points, points).argsort()[:, 4]]) / 2)
    sds = [
        od.estimate(
            od.Problem.from_field(prior, points, noise_sd, target=between, trend="linear"),
            range(40),
            values,
        ).rms_sd
        for prior, noise_sd in [(found.prior, found.noise_sd), (None, None)]
    ]
    assert found.map_sds == pytest.approx(sds, rel=1e-3)


def test_an_even_grid_that_looks_like_noise_is_not_said_to_be_noise(caplog):
    points = od.Box((8, 8)).points
    chequered = 0.4 * np.cos(8 * np.pi * points.sum(axis=1))
    found = od.fit(points, np.random.default_rng(0).normal(chequered), "exponential")
    assert found.calibration == pytest.approx(1, abs=0.05) and found.noise_sd > 3 * found.prior.sd
    assert found.noise_shares[0] < 0.01 and found.closest == pytest.approx(1 / 8)
    assert "too sure" in caplog.text


@pytest.mark.slow
def test_limits_shift_neither_the_mean_nor_the_variogram():
    shifts = []
    for seed in range(4):
        table = survey(od.Exponential(1, 0.08), seed, 60, 0.3)
        values, limit = table["value"], table["value"].quantile(0.4)
        written = [f"<{limit}" if x < limit else x for x in values]
        fits = [od.fit(table, x, "exponential") for x in (values, written, values.clip(limit))]
        np.testing.assert_equal(np.isnan(fits[1].errors), values < limit)
        figures = np.array(
            [
                [x.prior.mean, np.hypot(x.prior.sd, x.noise_sd), x.variogram.semivariances.mean()]
                for x in fits
            ]
        )
        shifts.append(figures[1:] - figures[0])
    right, at_limit = np.abs(np.mean(shifts, axis=0))
    assert (right < [0.1, 0.1, 0.2]).all() and (at_limit > [0.2, 0.2, 0.4]).all()


def test_the_likelihood_of_censored_readings_is_that_of_the_dense_formula():
    from oedsur.model.posteriors.field import Places
    from oedsur.survey.fitting.averaging import Observations
    from oedsur.survey.fitting.likelihood import Stations

    table = survey(od.Exponential(1, 0.2), 0, 30, 0.3).sort_values("value")
    points, values = table[["x", "y"]].to_numpy(), table["value"].to_numpy().copy()
    values[:8], sides = values[8], -1.0 * (np.arange(30) < 8)
    places = Places.unmeasured(points, np.ones((30, 1)))
    stations = Stations(Observations(places, values, np.full(30, 0.3), sides, True))
    gaps = []
    for length in (0.05, 0.1, 0.2, 0.5):
        best = stations.under(od.Exponential(1, length)).best
        sd = (best.variance * (1 - best.share)) ** 0.5
        # A huge variance of the mean stands for an unknown one.
        matrix = sd**2 * np.exp(-cdist(points, points) / length) + 0.09 * np.eye(30) + 1e5
        gain = np.linalg.solve(matrix[8:, 8:], matrix[8:, :8]).T
        hidden = stats.multivariate_normal(
            gain @ values[8:], matrix[:8, :8] - gain @ matrix[8:, :8]
        )
        numbers = restricted_likelihood(points[8:], values[8:], sd, length, 0.3)
        gaps.append(best.value - numbers - hidden.logcdf(values[:8]))
    assert np.ptp(gaps) < 0.3
