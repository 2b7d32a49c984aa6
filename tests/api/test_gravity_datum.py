"""From where the depth of a gravity survey's source layer counts."""

import numpy as np
import pandas as pd
import pytest

import oedsur as od

PLACES = od.Box((4, 4), [(0, 600), (0, 600)]).points
RELIEF = np.tile([20.0, -20.0], 8)


def value(kernel, height=None, cell=150):
    sensors = PLACES if height is None else np.column_stack([PLACES, height + RELIEF])
    problem = od.Problem.from_kernel(kernel, sensors, od.Box.around(sensors, cell), noise_sd=1e-6)
    return od.score(problem, [0, 5, 15]).value


@pytest.mark.parametrize("height", [1200, -400])
def test_far_from_height_zero_the_datum_must_be_given(height):
    with pytest.raises(od.InputError, match=r"datum=ground .* datum=0"):
        value("gravity:depth=300m", height)
    at_sea_level = pytest.approx(value(od.Gravity(300), 0), rel=1e-9)
    assert value("gravity:depth=300m,datum=ground", height) == at_sea_level
    assert value(od.Gravity(300, datum=f"{height}m"), height) == at_sea_level
    assert value(od.Gravity(300 - height, datum=0), height) == at_sea_level


def test_a_negative_depth_is_a_layer_above_height_zero_and_below_the_sensors():
    assert value(od.Gravity(-900), 1200) == pytest.approx(value(od.Gravity(300), 0), rel=1e-9)
    for height in (None, 500):
        with pytest.raises(od.InputError, match="below the sensors"):
            value(od.Gravity(-900), height)


def test_sensors_without_heights_stand_at_the_datum():
    assert value(od.Gravity(300, datum="ground")) == value(od.Gravity(300, datum=1200))
    assert value(od.Gravity(300, datum=1200)) == value(od.Gravity(300))


def test_a_tables_column_of_heights_counts():
    table = pd.DataFrame(PLACES, columns=["x", "y"]).assign(elevation=1200 + RELIEF)
    with pytest.raises(od.InputError, match="mean height of 1,200 m"):
        od.Problem.from_kernel(od.Gravity(300), table, od.Box.around(table, 150))


def test_cells_too_wide_for_point_masses_are_refused():
    with pytest.raises(od.InputError, match="cells of 50 m or less"):
        value(od.Gravity(50))
