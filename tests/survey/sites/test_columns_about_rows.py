"""Times and row numbers are no sites of samples, and no unknowns of a matrix."""

import numpy as np
import pandas as pd
import pytest

import oedsur as od

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.normal(size=(30, 4)), columns=list("abcd"))


@pytest.mark.parametrize(
    "column",
    [np.cumsum(RNG.uniform(1, 900, 30)), np.arange(30) % 24, 2000 + np.arange(30) // 12],
    ids=["uneven", "hours", "years"],
)
def test_a_time_under_any_name_is_refused(column):
    with pytest.raises(od.InputError, match="'wann' runs in order"):
        od.Problem.from_samples(TABLE.assign(wann=column), 0.1, shrinkage=0)


def test_sites_that_all_rise_are_sites():
    assert od.Problem.from_samples(TABLE.abs().cumsum(), 0.1, shrinkage=0).size == 4


def test_a_first_sample_of_whole_numbers_like_the_others_is_kept(caplog):
    rows = np.vstack([[20, 21, 19, 22, 18, 23], RNG.normal(20, 1.5, (20, 6)).round(1)])
    problem = od.Problem.from_samples(pd.DataFrame(rows), 0.1, shrinkage=0)
    assert od.score(problem, []).value == pytest.approx(rows.var(axis=0, ddof=1).sum())
    assert not caplog.text


@pytest.mark.parametrize("matrix", [TABLE.reset_index(), TABLE.assign(easting=5e5)])
def test_row_numbers_and_places_are_no_unknowns(matrix):
    with pytest.raises(od.InputError, match="seems to describe the rows"):
        od.Problem.from_matrix(matrix)
