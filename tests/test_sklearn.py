"""The selector for scikit-learn's pipelines."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from cases import slow
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import oedsur as od
from oedsur.sklearn import SensorSelector

RNG = np.random.default_rng(0)
X = 5 + RNG.normal(size=(40, 3)) @ RNG.normal(size=(3, 9)) + RNG.normal(0, 0.05, (40, 9))
TABLE = pd.DataFrame(X, columns=list("abcdefghi"))


@pytest.mark.parametrize(("count", "shrinkage"), [(2, 0.1), slow(1, None), slow(5, None)])
def test_it_passes_the_checks_of_scikit_learn(count, shrinkage):
    results = check_estimator(SensorSelector(count, 0.1, shrinkage=shrinkage), on_skip=None)
    assert sum(each["status"] == "passed" for each in results) > 40


def test_it_chooses_and_estimates_as_the_library_does():
    problem = od.Problem.from_samples(X[:30], 0.1)
    best, selector = od.design(problem, 3), SensorSelector(3, 0.1).fit(X[:30])
    assert selector.get_support(indices=True).tolist() == sorted(best.indices)
    assert (selector.design_.value, selector.design_.gap) == (best.value, best.gap)
    rows = X[30:34].copy()
    rows[1, best.indices[0]] = rows[2, best.indices] = np.nan
    found = pickle.loads(pickle.dumps(selector)).inverse_transform(selector.transform(rows))
    for row, own in zip(rows, found, strict=True):
        read = best.indices[~np.isnan(row[best.indices])]
        assert own == pytest.approx(od.estimate(problem, read, row[read]).mean)
    assert selector.score(rows) == pytest.approx(-np.sqrt(np.nanmean((found - rows) ** 2)))
    with pytest.raises(od.InputError, match="X has 9 columns"):
        selector.inverse_transform(X)


def test_a_pipeline_keeps_names_and_reconstructs_in_the_original_units():
    selector = SensorSelector(3, 0.05, shrinkage=0)
    pipeline = make_pipeline(StandardScaler(), selector).set_output(transform="pandas")
    kept = pipeline.fit_transform(TABLE.mask(np.eye(40, 9, dtype=bool)))[9:]
    assert list(kept.columns) == list(TABLE.columns[selector.get_support()])
    assert pipeline.inverse_transform(kept.iloc[:, ::-1]) == pytest.approx(X[9:], abs=0.4)


def test_a_grid_search_finds_how_many_sensors_are_needed():
    selector = SensorSelector(1, 0.05, shrinkage=0)
    assert GridSearchCV(selector, {"n_sensors": [1, 3, 2]}, cv=2).fit(X).best_index_ == 1
    pipeline = make_pipeline(selector, LinearRegression())
    search = GridSearchCV(pipeline, {"sensorselector__n_sensors": [1, 3]}, cv=2).fit(X, X[:, 4])
    assert search.best_index_ == 1 and search.best_score_ > 0.95


def test_only_this_module_needs_the_extra():
    script = (
        "import sys; sys.modules['sklearn'] = None; from oedsur import *; import oedsur.sklearn"
    )
    found = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert found.stderr.endswith("Install the extra 'sklearn'.\n")


def test_a_noise_sd_for_each_column_is_matched_by_name():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(60, 2)) @ rng.normal(size=(2, 4)), columns=list("abcd"))
    sd = pd.Series({"d": 0.01, "c": 0.01, "b": 10, "a": 10})
    assert SensorSelector(2, sd).fit(table).get_feature_names_out().tolist() == ["c", "d"]
