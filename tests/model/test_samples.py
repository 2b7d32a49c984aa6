"""Priors that are learnt from samples."""

import itertools
import tracemalloc

import attrs
import numpy as np
import pandas as pd
import pytest
from cases import seeds
from oracle import Dense, root_of
from scipy.spatial.distance import cdist

import oedsur as od
from oedsur.model.formulations.ensembles import Ensemble, Folds, Shrinkage
from oedsur.model.formulations.samples import factors

GRID = od.Box((14, 14))
# Unlike the eigenvectors of this symmetric grid, Cholesky's root is the same on every processor.
ROOT = np.linalg.cholesky(np.exp(-cdist(GRID.points, GRID.points) / 0.3))


def snapshots(count, seed=0):
    return 5 + np.random.default_rng(seed).normal(size=(count, len(GRID))) @ ROOT.T


def with_sizes(problem, **sizes):
    formulation = attrs.evolve(problem.arrays.formulation, **sizes)
    return attrs.evolve(problem, arrays=attrs.evolve(problem.arrays, formulation=formulation))


def true_error(problem, best, noise_sd):
    """On all snapshots that could be, from the weights of the estimate."""
    base, *others = (od.estimate(problem, best, 5 + x).mean for x in np.eye(best.n + 1, best.n, -1))
    weights = (np.array(others) - base).T
    left = np.hstack([ROOT - weights @ ROOT[best.indices], noise_sd * weights, base[:, None] - 5])
    return np.sqrt(np.square(left).sum() / len(ROOT))


@pytest.mark.parametrize("seed", seeds(16))
def test_a_stated_shrinkage_agrees_with_the_dense_formulas(seed):
    rng = np.random.default_rng(seed)
    count, share, wanted = rng.choice([6, 30]), rng.choice([0, 0.3]), rng.choice([0, 2])
    values = rng.normal(size=(count, 10)) @ rng.normal(size=(10, 7 + wanted)) + 100
    values[:, 3] = 7.1
    problem = od.Problem.from_samples(
        values[:, :7], 0.5, forecasts=values[:, 7:] if wanted else None, shrinkage=share
    )
    plain, pick = np.cov(values.T), np.eye(7 + wanted)
    covariance = (1 - share) * plain + share * np.diag(plain.diagonal())
    target = pick[7:] if wanted else pick
    root = root_of(covariance)
    root = root[:, np.linalg.norm(root, axis=0) > 1e-5]
    dense = Dense(pick[:7, None], np.full((7, 1), 0.5), root, target)
    for criterion in "ADEG":
        best = od.design(problem, 3, criterion)
        assert best.value == pytest.approx(dense.optimum(3, criterion), rel=1e-6)
    sites, mean = best.indices, values.mean(axis=0)
    gain = np.linalg.solve(covariance[np.ix_(sites, sites)] + np.eye(3) / 4, covariance[sites])
    expected = target @ (mean + (values[0, sites] - mean[sites]) @ gain)
    assert od.estimate(problem, best, values[0, sites]).mean == pytest.approx(expected)


@pytest.mark.parametrize("places", [None, GRID])
def test_few_snapshots_promise_what_they_keep_and_the_plain_covariance_does_not(places):
    found = {}
    for shrinkage in (None, 0):
        problem = od.Problem.from_samples(snapshots(30), 0.1, places, shrinkage=shrinkage)
        best = od.design(problem, 20, effort="quick")
        found[shrinkage] = error = true_error(problem, best, 0.1)
        # A fold has 27 samples, which the plain covariance misses sorely beside 20 sensors.
        assert 0.85 < best.held_out_sd / error < (1.15 if shrinkage is None else 1.35)
        assert (best.rms_sd == pytest.approx(error, rel=0.2)) == (shrinkage is None)
    assert found[None] < 0.75 * found[0]
    assert "held-out" in best._repr_html_()


def test_a_poor_plan_gets_its_own_held_out_error():
    problem = od.Problem.from_samples(snapshots(60), 0.1, GRID, shrinkage=0.1)
    corner = od.score(problem, [0, 1, 2, 14, 15, 16])
    assert corner.held_out_sd == pytest.approx(true_error(problem, corner, 0.1), rel=0.1)
    assert corner.held_out_sd > 1.1 * corner.best.held_out_sd
    assert od.design(problem, 0).held_out_sd == pytest.approx(corner.baseline_rms_sd, rel=0.05)
    assert od.design(od.Problem.from_matrix(np.eye(3)), 1).held_out_sd is None


SHRINKAGES = [
    Shrinkage(0.2),
    Shrinkage(0.01, power=0.7),
    Shrinkage(0.0, 1.2),
    Shrinkage(0.5, 2.5, signed=False, toward=od.Matern(1, 0.3, 1.5)),
]


@pytest.mark.parametrize("shrinkage", SHRINKAGES)
def test_the_folds_agree_with_plain_kriging(shrinkage):
    ensemble = Ensemble(snapshots(12)[:, :22], np.linspace(0.1, 0.5, 20), GRID.points[:20])
    folds = Folds.of(ensemble, np.arange(20), 3, 100)
    sites, counts, every, total = np.array([2, 7, 11]), np.array([1, 3, 1]), np.arange(22), 0
    for kept, held in zip(folds.kept, folds.held, strict=True):
        covariance = shrinkage.correlation(kept, every, every) * np.outer(kept.sds, kept.sds)
        assert np.linalg.eigvalsh(covariance)[0] > -1e-12
        noise = np.diag(ensemble.noise_sd[sites] ** 2 / counts)
        gain = np.linalg.solve(covariance[np.ix_(sites, sites)] + noise, covariance[sites, 20:]).T
        total += (
            np.mean((held[20:] - gain @ held[sites]) ** 2) + np.trace(gain @ noise @ gain.T) / 2
        )
    assert folds.given(shrinkage, sites, counts) == pytest.approx(total / 3)


@pytest.mark.parametrize("shrinkage", SHRINKAGES)
@pytest.mark.parametrize("rank", [60, 200])
def test_the_factors_keep_the_variances_and_nearly_all_covariances(shrinkage, rank):
    ensemble, every = Ensemble(snapshots(25), np.ones(196), GRID.points), np.arange(196)
    shared, own = factors(ensemble, shrinkage, rank)
    found = (shared @ shared.T + np.diag(own)) / np.outer(ensemble.sds, ensemble.sds)
    errors = np.abs(found - shrinkage.correlation(ensemble, every, every))
    assert errors.diagonal().max() < 1e-9 and errors.mean() < (0.01 if rank < 196 else 1e-9)
    assert own.any() == (rank < 196)


@pytest.mark.parametrize("criterion", "ADG")
def test_bounds_hold_on_few_factors_and_a_site_is_then_read_once(criterion):
    problem = od.Problem.from_samples(snapshots(20)[:, ::16], 0.1, shrinkage=0.2)
    problem = with_sizes(problem, most_factors=5, fewest_factors=1)
    best = od.design(problem, 2, criterion, exact=False)
    values = [od.score(problem, d, criterion).value for d in itertools.combinations(range(13), 2)]
    assert best.bound <= min(values) + 1e-9
    found = od.estimate(problem, best, [5.0, 5.5])
    assert np.mean(found.sd**2) == pytest.approx(best.rms_sd**2)
    assert (found.samples(4000) - found.mean).std(axis=0) == pytest.approx(found.sd, rel=0.06)
    with pytest.raises(od.InputError, match="only once"):
        od.design(problem, 3, repeats=2)


@pytest.mark.slow
def test_no_covariance_of_all_candidates_is_formed():
    rng, line = np.random.default_rng(0), np.linspace(0, 1, 60_000)
    values = rng.normal(size=(30, 40)) @ np.cos(np.pi * np.arange(40)[:, None] * line)
    tracemalloc.start()
    best = od.design(od.Problem.from_samples(values, 0.1), 10, effort="quick")
    peak = tracemalloc.get_traced_memory()[1], tracemalloc.stop()
    assert peak[0] < 1.5e9 and best.held_out_sd < best.baseline_rms_sd


def test_tables_images_and_rasters_give_the_same_problem(tmp_path):
    import xarray as xr

    values = snapshots(8)
    names, axis = [f"c{k}" for k in range(196)], GRID.points[:14, 0]
    places = pd.DataFrame(GRID.points, columns=["x", "y"]).assign(id=names)
    images = values.reshape(8, 14, 14)
    stack = xr.DataArray(images, {"time": np.arange(8), "y": axis, "x": axis}, name="level")
    given = [
        (values, GRID),
        (images, None),
        (pd.DataFrame(values, columns=names), places),
        (stack, GRID),
    ]
    problems = [od.Problem.from_samples(x, 0.1, at, shrinkage=0.1) for x, at in given]
    scores = [od.score(problem, [3, 50, 190]).value for problem in problems]
    assert scores == pytest.approx([scores[0]] * 4)
    assert np.array_equal(problems[2].sensor_points, GRID.points)
    assert np.array_equal(problems[1].sensor_points[15], [1, 1])
    cells = od.Problem.from_samples(stack, 0.1, shrinkage=0.1)
    od.design(cells, 2).save(tmp_path / "sd.tif")
    assert cells.size == len(od.read_raster(tmp_path / "sd.tif")) == 196


def test_what_is_no_site_is_left_out(caplog):
    import xarray as xr

    values, names = snapshots(8)[:, :6], list("pqrstu")
    table = pd.DataFrame(values, columns=names)
    places = pd.DataFrame({"id": ["u", "q", "r"], "x": [0, 1, 2], "y": [0, 1, 0]})
    masked = np.ma.masked_array(values, np.broadcast_to([1, 0, 0, 1, 1, 0], (8, 6)))
    given = [
        (values[:, [1, 2, 5]], None, [0, 2]),
        (table.assign(Time=30 * np.arange(8))[["Time", "q", "r", "u"]], None, ["q", "u"]),
        (table, places, [0, 1]),
        (masked.reshape(8, 2, 3), None, [1, 5]),
        (xr.DataArray(values[:, [1, 2, 5]].T, dims=("station", "time")), None, [0, 2]),
    ]
    scores = [
        od.score(od.Problem.from_samples(x, 0.1, at, shrinkage=0.1), plan).value
        for x, at, plan in given
    ]
    assert scores == pytest.approx([scores[0]] * 5)
    assert "'Time' holds times or" in caplog.text and "3 of the samples' col" in caplog.text


def test_a_stack_has_one_variable_and_may_have_a_blank_band():
    import xarray as xr

    images, axis = snapshots(8).reshape(8, 14, 14), GRID.points[:14, 0]
    images[2] = np.nan
    stack = xr.DataArray(images, {"time": np.arange(8), "y": axis, "x": axis})
    problems = [
        od.Problem.from_samples(x, 0.1, shrinkage=0) for x in (stack, stack.drop_isel(time=2))
    ]
    assert od.score(problems[0], [3]).value == od.score(problems[1], [3]).value
    with pytest.raises(od.InputError, match="the variables head, salt"):
        od.Problem.from_samples(xr.Dataset({"head": stack, "salt": 2 * stack}), 0.1)


@pytest.mark.parametrize("index", [list("abcdefghi"), None])
def test_forecasts_are_named_columns_or_are_joined_by_realisation(index):
    table = pd.DataFrame(snapshots(9)[:, :5], index, ["p", "q", "flow", "r", "s"])
    readings = table.drop(columns="flow")
    given = [(table, "FLOW"), (readings, table["flow"][::-1]), (readings, table[["flow"]][::-1])]
    problems = [od.Problem.from_samples(x, 0.1, forecasts=f, shrinkage=0) for x, f in given]
    assert {(*p.names, *p.target_names) for p in problems} == {("p", "q", "r", "s", "flow")}
    assert len({round(od.score(p, ["q", "s"]).value, 9) for p in problems}) == 1


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (snapshots(4), {}, "4 samples are too few"),
        (snapshots(2)[[0, 1] * 5], {}, "2 different samples are too few"),
        (snapshots(9)[0], {}, "one row per realisation"),
        (snapshots(9).T, {"sensors": GRID}, "look transposed"),
        (np.where(np.eye(9, 196), np.inf, 1), {}, "Sample 0, column 0 is infinite"),
        (np.where(np.eye(9, 196, 3), -1e30, snapshots(9)), {}, "Sample 0, column 3: -1e"),
        (snapshots(9), {"forecasts": np.ones(8)}, "each of the 9 realisations"),
        (snapshots(9), {"forecasts": np.ones(9)}, "forecasts are the same in all"),
        (snapshots(9), {"forecasts": ["flow"]}, "have no names"),
        (snapshots(9), {"shrinkage": 1.5}, "from 0 to below 1"),
    ],
)
def test_what_cannot_be_learnt_from_is_refused(samples, options, message):
    with pytest.raises(od.InputError, match=message):
        od.Problem.from_samples(samples, 0.1, **options)
