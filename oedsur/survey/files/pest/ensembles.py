"""Bring an ensemble of simulated observations in line with the observations that exist."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from oedsur.support.arrays import Array
from oedsur.support.errors import InputError


def iteration_of(path: str) -> int | None:
    """The iteration in the name that PESTPP-IES gives an ensemble, such as ``case.3.obs.csv``.
    That of iteration 0 is the prior, and later ones reflect the weighted observations."""
    found = re.search(r"\.(\d+)\.obs\.[\w.]+$", path, re.IGNORECASE)
    return int(found[1]) if found else None


def conditioned(samples: Any, old: Array, measured: Array, path: str) -> Any:
    """The samples, given that the `old` observations have been `measured`. Both are in units of
    their noise sd, and `old` has one row a realisation.

    This is the ensemble square-root update. With the anomalies A of the N samples, and
    U s Vᵀ those of the old observations over √(N - 1), the new anomalies are
    A - U (1 - 1 / √(1 + s²)) Uᵀ A, whose covariance is the Kalman filter's.

    Samples whose old observations spread no more than the noise does reflect them already, and are
    returned as they are, unless their name says that they are the prior.
    """
    count, values = len(old), samples.to_numpy(float)
    scale = np.sqrt(max(count - 1, 1))
    u, s, vt = np.linalg.svd((old - old.mean(axis=0)) / scale, full_matrices=False)
    # The largest s that mere noise gives is about 1 + √(m / N), for m observations.
    if iteration_of(path) is None and s[0] < 1.2 * (1 + np.sqrt(old.shape[1] / count)):
        return samples
    if (used := np.sum(s**2 / (1 + s**2))) > (count - 1) / 3:
        raise InputError(
            f"{path} does not reflect the weighted observations, and its {count:,} realisations "
            f"are too few to be updated with them: that takes {int(3 * used) + 2:,} or more. Give "
            "the posterior ensemble, under a name such as case.3.obs.csv."
        )
    seen = u.T @ (values - values.mean(axis=0))
    shift = (vt @ (measured - old.mean(axis=0)) * s / (1 + s**2)) @ seen / scale
    return samples + shift - (u * (1 - 1 / np.sqrt(1 + s**2))) @ seen
