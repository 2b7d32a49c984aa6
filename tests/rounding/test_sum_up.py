from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import oedsur as od


@pytest.mark.parametrize(
    ("weights", "expected"),
    [
        ([0.5, 1], [0, 1]),
        ([0.5, 0.5], [0, 1]),
        ([0.4, 0.8, 0.3, 1], [0, 1, 0, 1]),
        ([0.6, 0, 0.4], [1, 0, 0]),
        ([], []),
    ],
)
def test_a_sensor_needs_more_than_half(weights, expected):
    assert od.sum_up(weights).tolist() == expected


@given(st.lists(st.integers(0, 20), max_size=60))
def test_against_exact_arithmetic(twentieths):
    deficit, expected = Fraction(0), []
    for weight in twentieths:
        deficit += Fraction(weight, 20)
        expected.append(deficit > Fraction(1, 2))
        deficit -= expected[-1]
    assert od.sum_up(np.array(twentieths) / 20).tolist() == expected


def test_the_count_survives_tiny_and_slightly_wrong_weights():
    assert od.sum_up(np.full(4000, 0.0005)).sum() == 2
    assert od.sum_up([1 + 1e-9, -1e-9, 0.5, 0.5 - 1e-9]).tolist() == [1, 0, 0, 1]


def test_a_million_terms_do_not_drift():
    placed = np.cumsum(od.sum_up(np.full(1_000_000, 1 / 3)))
    assert (placed == (np.arange(1_000_000) + 2) // 3).all()


def test_threshold_takes_the_first_of_equals():
    assert od.Threshold().round([0.2, 0.6, 0.6, 0.6]).tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize("weights", [[1.2], [-0.1], [np.nan], [[0.5]]])
def test_bad_weights(weights):
    with pytest.raises(od.InputError):
        od.sum_up(weights)
