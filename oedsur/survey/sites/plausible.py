"""Doubts about a problem as it is stated: its lengths, and the form of its noise."""

from __future__ import annotations

import numbers

import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.numerics import linalg
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.survey.geography.plausible import check_length, check_table


def check_lengths(strategy: object, kind: str, sites: Domain, *others: Array) -> None:
    """Hold a prior's or a kernel's `length`, `width` or `depth`, if it has one, against the sites
    that it is used at and any `others` on their map."""
    check_table(sites)
    for name in ("length", "width", "depth"):
        value = getattr(strategy, name, None)
        # A third length is vertical, and may well be far shorter than the others.
        given = value[:2] if isinstance(value, tuple) else (value,)
        if lengths := [
            float(one) for one in given if isinstance(one, numbers.Real) and float(one) > 0
        ]:
            check_length(min(lengths), f"The {kind}'s {name}", sites, *others)


def check_noise(sds: Array, name: str) -> None:
    """With as many sites as readings at each, a covariance has the shape of a table of sds."""
    square = sds.ndim == 2 and len(sds) == sds.shape[1] > 1
    if square and np.allclose(sds, sds.T, rtol=1e-6, atol=0):
        lifted = linalg.add_diagonal(np.array(sds), 1e-9 * sds.diagonal())
        if np.ptp(sds) and linalg.cholesky(lifted) is not None:
            raise InputError(
                f"{name} is symmetric and looks like a covariance. For independent errors, give "
                "the square roots of its diagonal, as one row. If it is one sd for each site (row) "
                "and reading (column), give it flattened."
            )
