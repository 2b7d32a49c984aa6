"""When a check of a model's part fails through a usual slip, its message says what to change."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import oedsur as od


class ForThreeSites(od.Constraint):
    def violation(self, indices):
        return "it is too far" if np.ones(3)[indices].sum() > 2 else None


class WrongGradient(od.Criterion):
    def value(self, covariance):
        return np.trace(covariance)

    def gradient(self, covariance):
        return 2 * np.eye(len(covariance))


@pytest.mark.parametrize(
    ("kind", "subject", "advice"),
    [
        ("kernel", lambda x, y: cdist(x, y) + x[:, [2]], "give the check dimensions="),
        ("kernel", lambda x, y: cdist(y, x), "a row per point of x"),
        ("constraint", ForThreeSites(), "give the check size= or problem="),
        ("criterion", WrongGradient(), r"(?s)Make entry \[i, j\].*covariances such as\s+\[\["),
        ("domain", od.Box, "pass an instance"),
    ],
)
def test_a_failure_says_what_to_change(kind, subject, advice):
    with pytest.raises(AssertionError, match=advice):
        getattr(od.testing, f"check_{kind}")(subject)
