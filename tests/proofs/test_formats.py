"""A certificate of any format that was ever written proves what it did."""

from pathlib import Path

import pytest

import oedsur as od

RECORDS = Path(__file__).parents[1] / "records"
#: The value and the bound of a file of format 1, for each kind of witness.
PROVEN = {
    "interlacing": (2.97856215, 1.6695939),
    "patches": (2.97856215, 2.30038859),
    "tangent": (1.02442428, 0.685840766),
    "target": (12.8856667, 11.658859),
    "spectral": (2.4918984, 2.48161984),
    "fischer": (-10.3255266, -10.3387135),
    "linx": (-10.3255266, -11.2576811),
}


@pytest.mark.parametrize("method", PROVEN)
def test_format_1_verifies(method):
    found = od.verify(RECORDS / f"certificate-v1-{method}.npz")
    assert found.method.lower() == method
    assert (found.value, found.bound) == pytest.approx(PROVEN[method], rel=1e-7)
