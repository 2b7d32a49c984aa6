"""Samples with gaps: the fill, the cross-validation, and what is left out."""

import attrs
import numpy as np
import pandas as pd
import pytest
from cases import crossed
from scipy.spatial.distance import cdist

import oedsur as od
from oedsur.model.formulations.ensembles import Ensemble, Folds, Shrinkage
from oedsur.model.formulations.gaps import filled

POINTS = np.random.default_rng(0).random((30, 2))
DISTANCES = cdist(POINTS, POINTS)
FIELDS = {"rough": np.exp(-DISTANCES / 0.4), "smooth": np.exp(-(DISTANCES**2) / 0.15)}
NAMES = [f"w{k}" for k in range(30)]


def record(field, count, gaps=None):
    """The gaps, a tenth of the values, are scattered, or the first half of every fifth site."""
    rng = np.random.default_rng(1)
    values = 20 + rng.normal(size=(count, 30)) @ np.linalg.cholesky(FIELDS[field]).T
    if gaps == "scattered":
        values[rng.random(values.shape) < 0.1] = np.nan
    elif gaps == "runs":
        values[: count // 2, ::5] = np.nan
    return values


@pytest.mark.parametrize(
    ("field", "gaps"),
    crossed(FIELDS, ["scattered", "runs"], quick=[("rough", "runs"), ("smooth", "scattered")]),
)
def test_with_a_tenth_missing_the_promise_is_kept(field, gaps):
    problem = od.Problem.from_samples(record(field, 84, gaps), 0.1)
    best = od.design(problem, 8, effort="quick")
    base, *others = (od.estimate(problem, best, 20 + x).mean for x in np.eye(9, 8, -1))
    weights, root = (np.array(others) - base).T, np.linalg.cholesky(FIELDS[field])
    left = np.hstack([root - weights @ root[best.indices], 0.1 * weights, base[:, None] - 20])
    assert best.rms_sd == pytest.approx(np.sqrt(np.square(left).sum() / 30), rel=0.15)
    assert best.rms_sd == pytest.approx(best.held_out_sd, rel=0.15)


@pytest.mark.parametrize("field", FIELDS)
def test_a_fill_keeps_what_the_other_sites_leave_unexplained(field):
    # Means in the gaps would raise that variance, and conditional means would halve it.
    noise = np.random.default_rng(2).normal(0, 0.02, (1500, 30))
    complete, values = record(field, 1500) + noise, record(field, 1500, "runs") + noise
    found, read = filled(values), ~np.isnan(values)
    assert np.array_equal(found[read], values[read])
    whole, own = (1 / np.linalg.inv(np.cov(x.T)).diagonal() for x in (complete, found))
    assert np.mean(own[::5] / whole[::5]) == pytest.approx(1, abs=0.15)


def test_a_long_gap_is_filled_among_more_sites_than_samples():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(40, 4)) @ rng.normal(size=(4, 200))
    gappy = values.copy()
    gappy[:20, :30] = np.nan
    assert np.std((filled(gappy) - values)[:20, :30]) < 0.1 * np.std(values)


def test_a_fill_ignores_the_order_of_columns_and_keeps_constants_and_copies():
    values = record("rough", 40, "scattered")
    values[:, 3], values[:, 4] = values[:, 3] * 0 + 7, record("rough", 40)[:, 5] + 1
    found = filled(values)
    assert filled(values[:, ::-1])[:, ::-1] == pytest.approx(found)
    assert found[:, 3] == pytest.approx(7)
    assert np.std(found[:, 4] - found[:, 5]) < 0.25


def test_no_held_out_value_reaches_a_fill():
    ensemble = Ensemble(record("rough", 30, "scattered"), np.ones(30), None)
    changed = attrs.evolve(ensemble, values=ensemble.values * np.repeat([2, 1, 1], 10)[:, None])
    one, other = (Folds.of(each, np.arange(30), 3, 100) for each in (ensemble, changed))
    assert np.array_equal(one.kept[0].filled, other.kept[0].filled)
    assert np.array_equal(np.isnan(one.held[0].T), np.isnan(ensemble.values[:10]))


def test_the_folds_agree_with_kriging_of_what_was_read():
    values, noise_sd = record("rough", 24, "scattered"), np.linspace(0.1, 0.5, 30)
    sites, every, shrinkage = np.array([2, 7, 11]), np.arange(30), Shrinkage(0.2)
    values[5, sites] = np.nan
    folds = Folds.of(Ensemble(values, noise_sd, None), every, 3, 100)

    def errors(covariance, on, targets, truth):
        """The predicted squared error, and the real one."""
        noise = np.diag(noise_sd[on] ** 2)
        gain = np.linalg.solve(covariance[np.ix_(on, on)] + noise, covariance[on]).T
        real = (truth - gain @ truth[on]) ** 2 + np.diag(gain @ noise @ gain.T)
        return np.diag(covariance - gain @ covariance[on])[targets].sum(), real[targets].sum()

    whole, read = 0, np.zeros(2)
    for kept, held in zip(folds.kept, folds.held, strict=True):
        covariance = shrinkage.correlation(kept, every, every) * np.outer(kept.sds, kept.sds)
        for row in held.T:
            whole += errors(covariance, sites, every, np.zeros(30))[0] / values.size
            read += errors(covariance, sites[~np.isnan(row[sites])], ~np.isnan(row), row)
    assert folds.given(shrinkage, sites, np.ones(3)) == pytest.approx(whole * read[1] / read[0])


def value_of(samples, **options):
    problem = od.Problem.from_samples(samples, 0.1, shrinkage=0.1, **options)
    return od.score(problem, [0, 1]).value


def test_every_way_to_mark_a_gap_gives_the_same_problem():
    values = record("rough", 20, "scattered")
    table, coded = pd.DataFrame(values, columns=NAMES), np.nan_to_num(values, nan=-1)
    found = [
        value_of(table),
        value_of(table.astype("Float64")),
        value_of(table.map(lambda cell: "" if np.isnan(cell) else cell)),
        value_of(np.ma.masked_equal(coded, -1)),
        value_of(coded, no_data=-1),
        value_of(np.insert(values, 4, np.nan, axis=0)),
    ]
    assert found == pytest.approx([value_of(values)] * 6)


@pytest.mark.parametrize("places", [None, POINTS])
def test_a_site_with_too_few_values_is_left_out(places, caplog):
    table = pd.DataFrame(record("rough", 40, "scattered"), columns=NAMES)
    table.loc[9:, "w3"] = np.nan
    problem = od.Problem.from_samples(table, 0.1, places, shrinkage=0.1)
    assert problem.size == 29 and "w3" not in problem.names
    assert "fewer than 10 values, so they are neither candidates nor targets: w3." in caplog.text
    assert od.score(problem, ["w0", "w1"]).value == pytest.approx(
        value_of(table.drop(columns="w3"))
    )


def test_a_site_whose_values_lie_in_one_fold_is_served():
    values = record("rough", 104)
    values[11:, 0] = np.nan
    best = od.design(od.Problem.from_samples(values[:, :8], 0.1), 3)
    assert best.held_out_sd == pytest.approx(best.rms_sd, rel=0.15)


def test_a_forecast_may_have_gaps():
    values = record("rough", 200)
    flow = np.where(np.arange(200) < 60, np.nan, values[:, :5].sum(axis=1))
    gappy, whole = (value_of(values, forecasts=x) for x in (flow, values[:, :5].sum(axis=1)))
    assert gappy == pytest.approx(whole, rel=0.2)


def test_a_forecast_that_cannot_be_tested_is_refused():
    values = record("rough", 100)
    flow = np.where(np.arange(100) < 10, values[:, 0], np.nan)
    with pytest.raises(od.InputError, match="too short a stretch"):
        od.design(od.Problem.from_samples(values, 0.1, forecasts=flow), 1)


ROWS, COLUMNS = np.indices((40, 30))


@pytest.mark.parametrize(
    ("gaps", "options", "message"),
    [
        ((COLUMNS == 2) & (ROWS > 3), {}, "Column 2 has 4 values in 40 samples, and needs 10"),
        (COLUMNS % 2 == ROWS % 2, {}, "Too few of the sites were read at the same times"),
        (COLUMNS != ROWS % 30, {}, "Too few of the sites were read at the same times"),
        (ROWS >= 0, {}, "100% of the values are missing"),
        (ROWS < 0, {"forecasts": [1, 2] + [np.nan] * 38}, "forecast 0 has 2 values"),
    ],
)
def test_too_many_gaps_are_refused(gaps, options, message):
    with pytest.raises(od.InputError, match=message):
        od.Problem.from_samples(np.where(gaps, np.nan, record("rough", 40)), 0.1, **options)
