"""No change may make a value or a bound worse than release 0.1.0's by over 0.02% of the gain."""

import json
import logging
import math
from pathlib import Path

import pytest
from cases import only
from pinned_cases import QUICK, SLOW, solve

PINNED = json.loads((Path(__file__).parents[1] / "pinned.json").read_text())


@pytest.mark.parametrize("name", only(QUICK, QUICK | SLOW))
def test_value_and_bound_are_no_worse(name, caplog):
    with caplog.at_level(logging.INFO, "oedsur"):
        found, pinned = solve((QUICK | SLOW)[name]), PINNED[name]
    gain = found.baseline - pinned["value"] if math.isfinite(found.baseline) else pinned["value"]
    assert f"route: {pinned['route']}," in caplog.text
    assert found.value <= pinned["value"] + 2e-4 * abs(gain)
    assert found.bound >= pinned["bound"] - 2e-4 * abs(gain)
    assert found.bound <= min(found.value, pinned["value"] + 1e-9 * abs(gain))
