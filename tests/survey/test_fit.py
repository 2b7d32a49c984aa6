"""`fit`: covariates, families, and lengths that the stations leave open."""

import numpy as np
import pandas as pd
import pytest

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
    from scipy.spatial.distance import cdist

    from oedsur.survey.fitting.families import Lags

    points = np.random.default_rng(0).random((30, 2))
    trend, matrix = np.column_stack([np.ones(30), points]), np.exp(-cdist(points, points))
    lags = [Lags(cdist(points, points), trend, column) for column in np.linalg.cholesky(matrix).T]
    np.testing.assert_allclose(
        lags[0].expected(matrix), sum(one.seen.semivariances for one in lags)
    )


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
