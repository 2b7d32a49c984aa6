"""`estimate` from many sets of readings gives what it gives from each set alone."""

import numpy as np
import pandas as pd
import pytest

import oedsur as od

RNG = np.random.default_rng(0)
WELLS = pd.DataFrame(RNG.random((8, 2)), columns=["x", "y"]).assign(id=list("abcdefgh"))
OLD = pd.DataFrame(RNG.random((2, 2)), columns=["x", "y"]).assign(id=["p", "q"])
PRIOR = od.Exponential(1, 0.4)
FIELD = od.Problem.from_field(PRIOR, WELLS, 0.3)
DATES = pd.date_range("2020-01-01", periods=5, name="date")
RECORD = pd.DataFrame(RNG.normal(size=(5, 10)), DATES, list("qhgfedcbap"))
TRIPLES = RNG.normal(size=(8, 3, 4))
PROBLEMS = {
    "field": lambda: od.Problem.from_field(PRIOR, WELLS, 0.3, existing=OLD, trend="linear"),
    "large map": lambda: od.Problem.from_field(PRIOR, od.Box((80, 80)), 0.3, existing=OLD),
    "kernel": lambda: od.Problem.from_kernel("blur", WELLS, od.Box((3, 3)), PRIOR, existing=OLD),
    "triples": lambda: od.Problem.from_matrix(
        TRIPLES, existing=TRIPLES[:2], noise_cov=0.5 + np.eye(3)
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("sets", [2, 4])
def test_each_row_is_the_estimate_from_that_set(name, sets):
    problem, each, rng = PROBLEMS[name](), (3,) * (name == "triples"), np.random.default_rng(1)
    new, old = rng.normal(size=(sets, 4, *each)), rng.normal(size=(sets, 2, *each))
    found = od.estimate(problem, [6, 1, 3, 4], new, existing_values=old)
    for row in range(sets):
        one = od.estimate(problem, [6, 1, 3, 4], new[row], existing_values=old[row])
        np.testing.assert_allclose(found.mean[row], one.mean, atol=1e-10)
        np.testing.assert_allclose(found.sd, one.sd)
        np.testing.assert_allclose(found.exceedance(0.2)[row], one.exceedance(0.2), atol=1e-10)
        assert found.area_above(0.2)[row] == pytest.approx(one.area_above(0.2))
    fixed = od.estimate(problem, [6, 1, 3, 4], new, existing_values=old[0])
    np.testing.assert_allclose(fixed.mean[0], found.mean[0], atol=1e-10)


def test_a_record_is_matched_by_id_and_by_date(tmp_path):
    problem = PROBLEMS["field"]()
    new, old = RECORD[list("bdg")].to_numpy(), RECORD[list("pq")].to_numpy()
    expected = od.estimate(problem, [1, 3, 6], new, existing_values=old).mean
    RECORD.to_csv(tmp_path / "record.csv")
    saved, text = pd.read_csv(tmp_path / "record.csv"), od.read_table(tmp_path / "record.csv")
    for sites, values, stations in [
        ([1, 3, 6], RECORD, RECORD[::-1]),
        (WELLS.iloc[[6, 1, 3]], RECORD.astype("Float64"), RECORD),
        ((), RECORD[list("gbd")], RECORD),
        ((), saved[["date", *"gbd"]], saved[::-1]),
        (list("dgb"), text, text),
    ]:
        found = od.estimate(problem, sites, values, existing_values=stations)
        np.testing.assert_allclose(found.mean, expected, atol=1e-12)
        assert found.to_frame().columns[0] == "date"
    with pytest.raises(od.InputError, match="same dates"):
        od.estimate(problem, [1, 3, 6], RECORD, existing_values=RECORD.shift(freq="D"))


def test_without_ids_a_record_names_its_sites_by_position():
    problem = od.Problem.from_field(PRIOR, WELLS[["x", "y"]], 0.3)
    whole = pd.DataFrame(RECORD.to_numpy()[:, :8])
    expected = od.estimate(problem, [5, 2], whole[[5, 2]].to_numpy()).mean
    for values in (whole[[7, 2, 5]], whole[[2, 5]], pd.DataFrame(whole[[5, 2]].to_numpy())):
        np.testing.assert_allclose(od.estimate(problem, [5, 2], values).mean, expected)


def test_every_repeat_may_be_listed_in_each_set():
    listed = np.random.default_rng(2).normal(size=(4, 3))
    means = np.column_stack([listed[:, :2].mean(axis=1), listed[:, 2]])
    one, other = (od.estimate(FIELD, [0, 5], x, counts=[2, 1]).mean for x in (listed, means))
    np.testing.assert_allclose(one, other)
    assert od.estimate(FIELD, [0, 5], listed[:1].T, counts=[2, 1]).mean.shape == (8,)


def test_tables_and_draws_have_every_set_and_pictures_refuse(tmp_path):
    found = od.estimate(FIELD, list("abc"), RECORD)
    found.save(tmp_path / "all.csv", threshold=0)
    table = pd.read_csv(tmp_path / "all.csv", parse_dates=["date"])
    for column, expected in (("mean", found.mean), ("exceedance", found.exceedance(0))):
        np.testing.assert_allclose(table.pivot(index="date", columns="id")[column], expected)
    np.testing.assert_allclose(table.groupby("id").sd.mean(), found.sd)
    errors = (found.samples(4000) - found.mean) / found.sd
    assert errors.shape == (4000, 5, 8)
    np.testing.assert_allclose(errors[..., 4].T @ errors[..., 4] / 4000, np.eye(5), atol=0.08)
    for draw in (
        lambda: found.save(tmp_path / "a.png"),
        lambda: found.save(tmp_path / "a.tif"),
        lambda: od.plot.estimate(found),
        lambda: od.plot.exceedance(found, 0),
    ):
        with pytest.raises(od.InputError, match="one set of readings"):
            draw()


def changed(value):
    record = RECORD.copy()
    record.loc["2020-01-03", "b"] = value
    return record


@pytest.mark.parametrize(
    ("values", "counts", "message"),
    [
        (changed(np.nan), None, "no reading in row 2020-01-03, column 'b'"),
        (changed(-9999), None, "code for no data"),
        (changed(150), None, "In row 2020-01-03: The reading.* 150"),
        (RECORD * 1000, None, "times as much as the prior"),
        (RECORD.drop(columns="b"), None, "no column named 'b'"),
        (RECORD.iloc[:, :6].set_axis(list("uvwxyz"), axis=1), None, "no column named 'a'"),
        (RECORD.T, None, "sites as its rows"),
        (RECORD[:0], None, "no rows"),
        (np.ones((6, 5)), None, r"the shape \(sets, 6\)"),
        (np.ones((2, 6)), 2, "the repeats or separate sets"),
    ],
)
def test_mistakes_are_named(values, counts, message):
    with pytest.raises(od.InputError, match=message):
        od.estimate(FIELD, list("abcdef"), values, counts=counts)
