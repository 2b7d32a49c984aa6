"""Covariates and weights on a field's target."""

import attrs
import gstools
import numpy as np
import pandas as pd
import pytest
from oracle import meuse
from rasters import centres, write

import oedsur as od
from oedsur.numerics.effort import QUICK
from oedsur.survey.report import wording
from oedsur.survey.report.brief import Brief

PRIOR = od.Exponential(1, 300)


@pytest.fixture
def grid():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(centres((6, 7)), columns=["x", "y"])
    return table.assign(dist=rng.random(42), soil=np.arange(42) % 3 + 1, worth=rng.random(42))


@pytest.mark.parametrize(
    ("options", "baseline"),
    [
        ({"trend": "constant"}, 501.3396),
        ({"covariates": ["sqrt(dist)"]}, 504.2246),
        ({"covariates": ["sqrt(dist)", "class(ffreq)"]}, 523.1508),
        ({"trend": "constant", "target_weights": "dist"}, 530.4862),
    ],
)
def test_the_meuse_baselines(options, baseline, data):
    assert meuse(data, **options).arrays.model.target_variance() == pytest.approx(
        baseline, abs=1e-4
    )


def test_estimates_are_those_of_gstools_external_drift_kriging(data):
    wells, grid = pd.read_csv(data / "meuse.txt"), pd.read_csv(data / "meuse_grid.csv")
    values = np.log(wells["zinc"].to_numpy())

    def drift(table):
        return np.array([table["dist"] ** 0.5, table["ffreq"] == 2, table["ffreq"] == 3], float)

    model = gstools.Exponential(dim=2, var=0.77**2, len_scale=450)
    theirs = gstools.krige.ExtDrift(
        model, (wells["x"], wells["y"]), values, drift(wells), cond_err=0.22**2
    )
    mean, variance = theirs((grid["x"], grid["y"]), ext_drift=drift(grid))
    problem = meuse(data, covariates=["sqrt(dist)", "class(ffreq)"], target_weights="dist")
    ours = od.estimate(problem, existing_values=values)
    np.testing.assert_allclose([ours.mean, ours.sd**2], [mean, variance], rtol=0, atol=1e-8)


def test_a_raster_in_any_form_serves_as_a_column_would(grid, tmp_path):
    path = write(tmp_path / "dist.tif", grid["dist"].to_numpy().reshape(6, 7))
    wells, raster = grid.iloc[::5].assign(x=lambda t: t["x"] + 30), od.read_raster(path)

    def baseline(sites, stations, term):
        problem = od.Problem.from_field(PRIOR, sites, 0.2, existing=stations, covariates=[term])
        return problem.arrays.model.target_variance()

    places, expected = wells[["x", "y"]].to_numpy(), baseline(grid, wells, "log(dist)")
    assert expected != pytest.approx(baseline(grid, wells, "dist"))
    for sites, term in [(grid, f"log({path})"), (grid, ("log", raster)), (raster, "LOG( dist )")]:
        assert baseline(sites, places, term) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        (["__import__('os').getcwd()"], r"no column .* sqrt\(\), log\(\) or class\(\)"),
        (["exp(dist)"], "A covariate is a column"),
        (["log(zero)"], "row 0, column 'zero': 0 has no log"),
        (["sqrt(minus)"], "has no sqrt"),
        (["zero"], "zero is constant"),
        (["class(zero)"], r"class\(zero\) is constant"),
        (["dist", "minus"], "minus is collinear"),
        (["dist", "dist"], "collinear"),
        (["class(soil)", "soil"], "soil is collinear"),
        (["class(gappy)"], "row 3, column 'gappy': the class is missing"),
        (["gappy"], "row 3, column 'gappy': the value is missing"),
        ([np.ones(5)], r"shape \(5,\), for 42 candidates"),
        ([np.append(np.arange(41), -9999)], "row 41 .* -9999 is a code"),
        (["words"], r"Write it as class\(words\)"),
        (["kinds"], r"Write it as class\(kinds\)"),
    ],
)
def test_a_term_that_cannot_serve_is_named(terms, cause, grid):
    table = grid.assign(zero=0, minus=-3 * grid["dist"], gappy=grid["soil"].mask(grid.index == 3))
    table = table.assign(
        words=grid["soil"].map("s{}".format), kinds=grid["soil"].astype("category")
    )
    with pytest.raises(od.InputError, match=cause):
        od.Problem.from_field(PRIOR, table, covariates=terms)


def test_stations_and_targets_need_every_covariate_and_a_class_needs_a_site(grid):
    with pytest.raises(od.InputError, match="existing stations need every covariate"):
        od.Problem.from_field(PRIOR, grid, existing=grid[["x", "y"]], covariates="dist")
    with pytest.raises(od.InputError, match="14 targets have the class '3', but none"):
        od.Problem.from_field(PRIOR, grid[grid["soil"] < 3], target=grid, covariates="class(soil)")


@pytest.mark.parametrize("others", ["existing", "target"])
@pytest.mark.parametrize("listed", [lambda column: column, np.asarray])
def test_the_candidates_values_are_not_taken_for_those_of_other_sites(listed, others, grid):
    cells, elsewhere = grid.sort_values("worth"), grid + 10
    with pytest.raises(od.InputError, match="at one set of sites"):
        od.Problem.from_field(
            PRIOR, cells, covariates=[listed(cells["dist"])], **{others: elsewhere}
        )


def test_none_is_a_class_and_true_is_one(grid):
    cells = grid.assign(flood=np.where(grid["soil"] == 1, "None", "often"), wet=grid["dist"] > 0.5)
    wells, terms = cells[::4].astype({"wet": int}), ["class(flood)", "class(wet)"]
    assert od.Problem.from_field(PRIOR, cells, covariates=terms).arrays.model.n_flat == 3
    assert (
        od.Problem.from_field(PRIOR, cells, existing=wells, covariates=terms).arrays.model.n_flat
        == 0
    )


def test_a_series_follows_its_labels(grid, caplog):
    def mean(wells, values):
        problem = od.Problem.from_field(PRIOR, grid, existing=wells)
        return od.estimate(problem, existing_values=values).mean

    wells, values = grid.sort_values("dist"), grid["worth"]
    expected = mean(grid, values)
    np.testing.assert_allclose(mean(wells, values.loc[wells.index]), expected)
    halves = [grid[:20], grid[20:].reset_index()]
    np.testing.assert_allclose(mean(halves, pd.concat(halves)["worth"]), expected)
    np.testing.assert_allclose(mean(wells, values), expected)
    assert not caplog.text


def test_a_class_that_two_terms_share_counts_once(grid, caplog):
    table = grid.assign(use=np.where(grid["soil"] == 3, "wood", np.where(grid.index < 20, *"ab")))
    problem = od.Problem.from_field(PRIOR, table, covariates=["class(soil)", "class(use)"])
    assert problem.arrays.model.n_flat == 4 and "before them: class(use)=wood" in caplog.text


def test_a_class_that_no_station_has_gets_a_sensor(grid, caplog):
    wells = grid[grid["soil"] < 3].iloc[::3].assign(soil=lambda t: t["soil"].map("0{}".format))
    problem = od.Problem.from_field(
        PRIOR, grid, 0.2, existing=wells, covariates=["dist", "class(soil)"]
    )
    assert "No existing station has class(soil)=3" in caplog.text
    best = od.design(problem, 1)
    assert grid["soil"][best.indices].tolist() == [3] and best.baseline == np.inf
    assert od.score(problem, [0, 1, 3]).value == np.inf
    before = best.assessment.sd_of(np.arange(42))[0]
    np.testing.assert_array_equal(np.isinf(before), grid["soil"] == 3)


def test_a_class_of_no_weight_gets_no_sensor_and_leaves_the_map_its_colours(grid):
    known = grid["soil"] > 1
    options = {"covariates": "class(soil)", "target_weights": 1.0 * known}
    best = od.design(od.Problem.from_field(PRIOR, grid, existing=grid[known][::3], **options), 1)
    assert known[best.indices].all()
    assert 0.5 < od.plot.uncertainty(best).collections[0].get_clim()[1] < 1.5


def test_a_class_that_nothing_has_read_is_left_out_of_the_estimate(grid, caplog):
    def estimate(cells, wells):
        terms = ["dist", "class(soil)"]
        problem = od.Problem.from_field(PRIOR, cells, 0.2, existing=wells, covariates=terms)
        return od.estimate(problem, existing_values="worth")

    known = grid["soil"] > 1
    found, expected = (estimate(cells, grid[known][::3]) for cells in (grid, grid[known]))
    assert "No reading has class(soil)=1, so 14 of the 42 targets" in caplog.text
    np.testing.assert_allclose([found.mean[known], found.sd[known]], [expected.mean, expected.sd])
    assert np.isinf(found.sd[~known]).all() and (found.misclassification(9)[~known] == 0.5).all()
    samples = found.samples(2000)
    assert np.isnan(samples[:, ~known]).all()
    np.testing.assert_allclose(samples[:, known].std(axis=0), expected.sd, rtol=0.08)
    with pytest.raises(od.InputError, match=r"None of them has class\(soil\)=1"):
        estimate(grid, grid[known][:1].assign(dist=7.0))


def test_weights_multiply_volumes_and_leave_each_targets_own_sd_alone(grid):
    weights, volumes = grid["worth"].to_numpy() * (grid.index % 4 > 0), 1.0 + grid.index % 2
    problem = od.Problem.from_field(PRIOR, od.Points(grid, volumes), 0.2, target_weights=weights)
    best = od.design(problem, 4, repeats=2, effort="quick")
    sd = od.estimate(problem, best, np.zeros(len(best.indices)), mean=0).sd
    assert best.value == pytest.approx(42 * np.average(sd**2, weights=weights * volumes))
    np.testing.assert_allclose(best.assessment.sd_of(np.arange(42)), [np.ones(42), sd])
    assert "that it stands for and by the weight that was given" in " ".join(
        wording.summary(best, Brief())
    )
    assert "ignores weights" in " ".join(wording.summary(od.design(problem, 2, "D"), Brief()))


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        (np.zeros(42), "Every target"),
        (np.arange(42) - 1, "row 0.* negative"),
        ([1, 2], "42 targets"),
    ],
)
def test_bad_weights_are_refused(weights, cause, grid):
    with pytest.raises(od.InputError, match=cause):
        od.Problem.from_field(PRIOR, grid, target_weights=weights)


def test_a_large_field_is_searched_and_bounded_where_its_weight_is():
    cells = od.Box((30, 30))
    weights = 1.0 * (np.linalg.norm(cells.points - 0.3, axis=1) < 0.13)
    problem = od.Problem.from_field(od.Exponential(1, 0.2), cells, 0.2, target_weights=weights)
    small = {
        "effort": attrs.evolve(QUICK, stored_readings=300, searched_targets=100),
        "bounds": ["rank-aware-with-target:landmarks=60,sampled_targets=100"],
    }
    found, stored = od.design(problem, 4, **small), od.design(problem, 4, effort=QUICK)
    assert found.baseline - found.value > 0.995 * (stored.baseline - stored.value)
    only_there = od.Points(cells.points[weights > 0])
    plain = od.Problem.from_field(od.Exponential(1, 0.2), cells, 0.2, target=only_there)
    assert found.bound <= stored.value and found.gap < od.design(plain, 4, **small).gap + 0.02


def test_targets_of_no_weight_count_in_the_sd_to_reach():
    weights = 1.0 * (np.arange(16) < 5)
    problem = od.Problem.from_field(
        od.Exponential(1, 0.3), od.Box((4, 4)), 0.2, target_weights=weights
    )
    assert od.curve(problem, until_sd=od.design(problem, 2).rms_sd * 1.0001).enough.n == 2


@pytest.mark.parametrize("convert", [lambda m: m / 0.3048, lambda m: m / 1000, lambda m: m + 273])
def test_a_covariate_in_two_units_is_refused(convert):
    def heights(points):
        return pd.DataFrame(points, columns=["x", "y"]).assign(h=lambda t: 30 * t["x"] + t["y"])

    cells, wells = heights(od.Box((9, 9)).points), heights(np.random.default_rng(0).random((12, 2)))

    def problem(cells, wells):
        return od.Problem.from_field(od.Exponential(1, 0.3), cells, existing=wells, covariates="h")

    problem(cells, wells)
    with pytest.raises(od.InputError, match="one unit"):
        problem(cells, wells.assign(h=convert(wells["h"])))
    with pytest.raises(od.InputError, match="in ft at the existing stations"):
        problem(cells.rename(columns={"h": "h (m)"}), wells[:3].rename(columns={"h": "h (ft)"}))
