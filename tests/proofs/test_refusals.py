"""Each condition of a check refuses a file that breaks it, and says which."""

from functools import cache

import numpy as np
import pytest

import oedsur as od
from oedsur.proofs.file import File, RefusalError
from oedsur.proofs.verdict import verdict_on

LINE = np.linspace(0, 1, 12)[:, None]
ROWS = np.random.default_rng(0).normal(size=(12, 2, 30))


@cache
def certificate(name):
    field = od.Problem.from_field(od.Exponential(1, 0.4), LINE, 0.2)
    limit = od.Linear(1.0 * np.isin(range(12), [5, 7]), at_most=1)
    rules = {"min_spacing": 0.15, "include": [0], "exclude": [11], "constraints": [limit]}
    rules |= {"cost": [1] * 8 + [5] * 4, "budget": 8}
    problem, n, criterion, options = {
        "ruled": (field, 3, "A", rules),
        "spectral": (field, 3, "D", {}),
        "interlacing": (field, 2, "E", {}),
        "Fischer": (od.Problem.from_matrix(ROWS + 3), 3, "D", {}),
        "flat": (od.Problem.from_matrix(np.eye(3)[[0, 0, 1, 1, 2, 2]], od.Flat()), 3, "A", {}),
    }[name]
    arrays, verdict = od.design(problem, n, criterion, exact=False, **options)._certified()
    assert verdict.method == {"ruled": "patches", "flat": "tangent"}.get(name, name)
    return arrays


@pytest.mark.parametrize(
    ("name", "array", "wrong", "cause"),
    [
        ("ruled", "design", [0, 3], "wrong number of sites"),
        ("ruled", "design", [0, 3, 3], "twice"),
        ("ruled", "design", [0, 3, 12], "twice, or one that does not exist"),
        ("ruled", "design", [2, 4, 6], "included"),
        ("ruled", "design", [0, 4, 11], "excluded"),
        ("ruled", "design", [0, 8, 10], "budget"),
        ("ruled", "design", [0, 5, 7], "linear rule"),
        ("ruled", "spacing", 0.9, "too close together"),
        ("flat", "design", [0, 1, 2], "undetermined"),
        ("ruled", "spacing", 0.05, "the rules forbid some pair"),
        ("ruled", "witness_patches_narrow", np.ones_like, "the rules forbid some pair"),
        ("ruled", "witness_patches_values", lambda x: 2 * x, "more from the covariance"),
        ("ruled", "witness_patches_rows", lambda x: 1.001 * x, "more from the covariance"),
        ("ruled", "witness_patches_spare", 1e3, "noise variance zero or negative"),
        ("ruled", "site", np.zeros_like, "one place for each site"),
        ("spectral", "cost", np.ones(12), "costs but no budget"),
        ("spectral", "dimension", 12, "dimension does not fit"),
        ("flat", "dimension", 0, "dimension does not fit"),
        ("flat", "dimension", 4, "dimension does not fit"),
        ("ruled", "criterion", "D", "not apply to criterion D"),
        ("spectral", "witness_spectral_shift", lambda x: x + 1, "more from the covariance"),
        ("spectral", "witness_spectral_last", 0.0, "not all positive"),
        ("interlacing", "witness_interlacing_rank", 1, "interlacing proof does not apply"),
        ("Fischer", "witness_fischer_block", 4, "spans two candidates"),
    ],
)
def test_a_broken_condition_is_named(name, array, wrong, cause):
    arrays = certificate(name)
    changed = np.asarray(wrong(arrays[array]) if callable(wrong) else wrong)
    with pytest.raises(RefusalError, match=cause):
        verdict_on(File(arrays | {array: changed}))


def test_another_design_gets_its_own_value_and_the_same_bound():
    arrays, field = (
        certificate("spectral"),
        od.Problem.from_field(od.Exponential(1, 0.4), LINE, 0.2),
    )
    other = verdict_on(File(arrays | {"design": np.array([0, 1, 2])}))
    assert other.value == pytest.approx(od.score(field, [0, 1, 2], "D").value, rel=1e-12)
    assert other.bound == verdict_on(File(arrays)).bound


SMALL = {"criterion": "A", "design": [0], "owner": [0, 1], "included": [0, 0], "count": 1}
TARGETS = {"target_places": [0, 1], "target_scale": [1, 1]}


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (
            {"prior": "matrix", "prior_matrix": [[1, 1.5, 0], [1.5, 1, 0], [0, 0, 1e16]]}
            | {"noise_sd": [0.1, 0.1], **TARGETS},
            "prior is not a valid covariance",
        ),
        (
            {"prior": "matrix", "prior_matrix": np.ones((2, 2)), "noise_sd": [3e-8] * 2, **TARGETS},
            "value is lost in floating-point rounding",
        ),
        (
            {"flat_rows": [[1, 0], [0.1, 1e-13]], "flat_target": [[1, 1e-12]], "dimension": 1}
            | {"rows": np.zeros((2, 0)), "target": np.zeros((1, 0))},
            "undetermined",
        ),
    ],
)
def test_a_fault_of_the_model_is_seen_in_any_units(model, cause):
    with pytest.raises(RefusalError, match=cause):
        verdict_on(File({name: np.asarray(array) for name, array in (SMALL | model).items()}))
