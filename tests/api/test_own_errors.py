"""Whatever input can cause is one of our errors, and it says what to do."""

import inspect
import itertools
import re

import attrs
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import sparse

import oedsur as od
from oedsur.support import boundary, memory

RNG = np.random.default_rng(0)
POINTS, MATRIX = RNG.random((8, 2)), RNG.normal(size=(8, 3))
TABLE, PRIOR = pd.DataFrame(POINTS, columns=["x", "y"]), od.Exponential(1, 0.3)
FIELD = od.Problem.from_field(PRIOR, POINTS, 0.1, existing=POINTS[:2])
WRONG = [[], np.ones(2), np.ones((2, 2)), [[1, 2], [3]], {"a": 1}, object(), 1j, [1, "a"], TABLE]
WRONG += [[None], 10**400, b"a"]
RULES = {"cost": 1, "budget": 5, "groups": list("aabbccdd"), "at_most": 2}


def line(_, theta):
    return MATRIX[:, 0] * pd.Series(theta).iloc[0]


CALLS = [
    (od.design, {"problem": FIELD, "n": 1} | dict.fromkeys(attrs.fields_dict(od.Rules)) | RULES),
    (od.score, {"problem": FIELD, "indices": [1]}),
    (od.curve, {"problem": FIELD, "n": [1]}),
    (od.fit, {"stations": POINTS, "values": MATRIX[:, 0]}),
    (od.estimate, {"problem": FIELD, "indices": [3], "values": [1], "existing_values": [1, 1]}),
    (od.Problem.from_field, {"prior": PRIOR, "sensors": POINTS, "existing": POINTS}),
    (od.Problem.from_matrix, {"matrix": MATRIX, "existing": MATRIX, "sensors": POINTS}),
    (od.Problem.from_kernel, {"kernel": "blur", "sensors": POINTS, "sources": POINTS}),
    (
        od.Problem.from_function,
        {"f": line, "candidates": MATRIX, "parameters": [1]},
    ),
    (FIELD.after, {"design": [3], "values": [1]}),
    (od.compare, {"problems": FIELD, "strategies": ["hilbert"], "repeats": 1}),
    (od.summarise, {"table": TABLE}),
    (od.Points, {"points": TABLE}),
    (od.Region, {"polygon": shapely.box(0, 0, 1, 1), "cell": 0.2}),
    (od.Matern, {"sd": 1, "length": 1}),
    (od.read_table, {"path": __file__}),
    (od.read_matrix, {"path": __file__}),
    (od.SumUp().round, {"weights": np.full(8, 0.25)}),
]


@pytest.mark.parametrize(("function", "right"), CALLS, ids=[f.__name__ for f, _ in CALLS])
def test_no_wrong_type_gives_a_raw_error(function, right):
    named = inspect.signature(function).parameters.values()
    names = {*right, *(p.name for p in named if p.kind is not p.VAR_KEYWORD)}
    refused = set()
    for name, wrong in itertools.product(names, WRONG):
        try:
            function(**right | {name: wrong})
        except od.OedsurError:
            refused.add(name)
    assert refused == names


def test_a_misspelt_argument_gets_the_right_name():
    with pytest.raises(od.InputError, match="Did you mean 'time_limit'"):
        od.design(FIELD, 2, time_limt=3)


@pytest.mark.parametrize(
    ("error", "ours"),
    [
        (np.linalg.LinAlgError("Singular matrix"), od.LimitError),
        (MemoryError(), od.LimitError),
        (shapely.errors.GEOSException("side location conflict"), od.InputError),
        (KeyError("a fault in the code"), KeyError),
    ],
)
def test_the_boundary_translates_only_what_input_causes(error, ours):
    with pytest.raises(ours), boundary.translated():
        raise error


@pytest.mark.parametrize("noise", [1e-9, 1e-13])
def test_precise_sites_of_several_rows_give_the_best_design(noise):
    matrix = np.random.default_rng(0).normal(size=(9, 3, 5))
    best = min(
        np.trace(np.linalg.inv(rows.T @ rows))
        for rows in map(np.vstack, itertools.combinations(matrix, 3))
    )
    found = od.design(od.Problem.from_matrix(matrix, noise_sd=noise), 3)
    assert found.value / noise**2 == pytest.approx(best)


def test_stations_too_precise_for_floats_are_refused_by_name():
    with pytest.raises(od.LimitError, match="existing_noise_sd"):
        od.Problem.from_field(PRIOR, POINTS, 0.1, existing=POINTS, existing_noise_sd=1e-300)


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 1e9)


@pytest.mark.parametrize("argument", ["prior", "existing"])
def test_a_sparse_matrix_is_not_filled_in_without_room(argument, little_memory):
    square = sparse.eye_array(20_000, format="csr")
    with pytest.raises(od.LimitError, match="would fit"):
        od.Problem.from_matrix(square[:5], **{argument: square})


def test_a_sparse_target_needs_no_room(little_memory):
    square = sparse.eye_array(20_000, format="csr")
    assert od.score(od.Problem.from_matrix(square[:5], target=square), [1]).value == 19_999.5


def test_the_number_of_stations_that_would_fit_allows_for_their_square(little_memory):
    stations = np.random.default_rng(0).random((40_000, 2))
    with pytest.raises(od.LimitError) as caught:
        od.design(od.Problem.from_field(PRIOR, POINTS, 0.1, existing=stations), 1, "D")
    most = int(re.search(r"About ([\d,]+) would", str(caught.value))[1].replace(",", ""))
    assert most == pytest.approx((1e9 / 8 / 4) ** 0.5, rel=0.01)


def test_a_field_whose_bound_cannot_fit_is_refused_before_any_search(little_memory):
    problem, seen = od.Problem.from_field(PRIOR, od.Box((500, 500)), 0.1), []
    with pytest.raises(od.LimitError, match="250,000 candidates"):
        od.design(problem, 3, "D", progress=lambda progress: seen.append(progress.stage))
    assert set(seen) == {"preparing"}


def test_a_curve_keeps_the_counts_that_fit(caplog):
    rules = {"groups": list("aabbccdd"), "at_most": 1}
    assert od.curve(FIELD, [2, 4, 5, 9], **rules).n.tolist() == [2, 4]
    assert "leaves out n = 5" in caplog.text
    sloping = od.Problem.from_field(PRIOR, POINTS, 0.1, trend="linear")
    assert od.curve(sloping, [1, 4]).n.tolist() == [4]
    with pytest.raises(od.InfeasibleError, match="Cannot place 5"):
        od.curve(FIELD, [5, 6], **rules)
