"""Check a prior's shortcuts, `variance` and `root`, against its definition, `covariance`.

A subclass that overrides `covariance` inherits shortcuts that were written for its parent's
covariance, so those shortcuts are ignored. A shortcut that a user's class implements itself is
compared with the covariance, and an error names it if the two differ. So a problem gets variances
and roots through `with_true_variance` and `true_root`, never directly from the prior.
"""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from oedsur.model.kernels.base import squared_distances
from oedsur.model.priors.base import CompositePrior, Prior, Sum, covariance, leaves, stated_mean
from oedsur.model.priors.flat import Flat
from oedsur.numerics import linalg
from oedsur.support.arrays import Array, Indices, fixed_sample, returned
from oedsur.support.errors import StrategyError
from oedsur.support.inheritance import is_built_in, is_outdated, owner

#: How far a shortcut's correlations may err. It allows for the jitter that is commonly added before
#: a factorisation.
_TOLERANCE = 1e-5


@attrs.frozen(eq=False)
class _WithoutShortcuts(Prior):
    """Another prior's covariance and mean, with the default `variance` and `root`."""

    prior: Prior

    @property
    def mean(self) -> Any:
        return stated_mean(self.prior)

    def covariance(self, x: Array, y: Array) -> Array:
        return covariance(self.prior, x, y)


def with_true_variance(prior: Prior, *point_sets: Array) -> Prior:
    """A prior of the same covariance, whose `variance` agrees with it at all these points."""
    if isinstance(prior, CompositePrior):
        seen = [prior.seen(x) for x in point_sets if len(x)]
        return prior.with_terms(lambda term: with_true_variance(term, *seen))
    giver = owner(type(prior), "variance")
    if giver is not Prior and _is_outdated(prior, "variance"):
        return _WithoutShortcuts(prior)
    if not is_built_in(giver):
        for x in filter(len, point_sets):
            found = returned(prior.variance(x), (len(x),), _who(prior, "variance"))
            _check_variances(prior, "variance", found, x)
    return prior


def true_root(prior: Prior, x: Array) -> Array | None:
    """A square root of the prior's covariance at `x`, in any form that `Prior.root` allows."""
    if isinstance(prior, Sum) and len(prior.terms) == 1:
        # A multiple of independent unknowns keeps its root as a vector.
        root = true_root(prior.terms[0], x)
        return None if root is None else root * prior.weights[0] ** 0.5
    if _is_outdated(prior, "root"):
        flat = isinstance(prior, Flat) and not _has_covariance(prior, x)
        return prior.root(x) if flat else Prior.root(prior, x)
    root = prior.root(x)
    if is_built_in(owner(type(prior), "root")):
        return root
    if root is not None:
        root = returned(root, (len(x), *np.shape(root)[1:2]), _who(prior, "root"))
    # A class whose root is None defines `covariance` only because the base class requires it.
    stub = root is None and owner(type(prior), "covariance") is owner(type(prior), "root")
    if not stub and _has_covariance(prior, x):
        _check_root(prior, root, x)
    return root


def is_spatial(prior: Prior, x: Array) -> bool:
    """Whether the prior also describes places between the points `x`. A subclass of `White` does if
    its own covariance correlates different points."""
    if isinstance(prior, CompositePrior):
        return prior.spatial or any(is_spatial(*each) for each in leaves(prior, x))
    if prior.spatial or not (_is_outdated(prior, "spatial") and _has_covariance(prior, x)):
        return prior.spatial
    sample = x[_sampled_rows(len(x))]
    return bool(covariance(prior, sample, x)[squared_distances(sample, x) > 0].any())


def _is_outdated(prior: Prior, shortcut: str) -> bool:
    # The built-in fields define their covariance through `correlation`.
    return any(is_outdated(type(prior), shortcut, name) for name in ("covariance", "correlation"))


def _has_covariance(prior: Prior, x: Array) -> bool:
    """Whether `covariance` works. A prior that is defined by its root alone, such as `Flat`, has
    only a stub there, which may fail in any way."""
    try:
        covariance(prior, x[:1], x[:1])
    except Exception:
        return False
    return True


def _who(prior: Prior, method: str) -> str:
    return f"The prior {type(prior).__name__}, in its {method},"


def _contradiction(prior: Prior, method: str, detail: str) -> StrategyError:
    return StrategyError(
        f"{_who(prior, method)} is at fault: {detail}. Make the two agree, or remove {method}, "
        "which then follows from covariance."
    )


def _sampled_rows(count: int) -> Indices:
    """All rows of a small covariance, and a sample of a large one's."""
    return fixed_sample(count, max(1500**2 // count, 16))


def _check_variances(prior: Prior, method: str, found: Array, x: Array) -> Array:
    """Compare the variances `found` with those from `covariance`. Return the latter, with zeros
    replaced so that they can be divided by."""
    expected = Prior.variance(prior, x)
    scale = np.where(expected > 0, expected, np.abs(expected).max() or 1.0)
    errors = np.abs(found - expected) / scale
    if errors[at := int(errors.argmax())] > _TOLERANCE:
        detail = f"the variance at [{at}] is {found[at]:g}, where covariance gives {expected[at]:g}"
        raise _contradiction(prior, method, detail)
    return scale


def _check_root(prior: Prior, root: Array | None, x: Array) -> None:
    if root is None:
        raise _contradiction(prior, "root", "None means no prior, but covariance gives one")
    diagonal = root**2 if root.ndim == 1 else linalg.row_squares(root)
    spread = np.sqrt(_check_variances(prior, "root", diagonal, x))
    rows = _sampled_rows(len(x))
    expected = covariance(prior, x[rows], x)
    if root.ndim == 1:
        found = np.zeros_like(expected)
        found[np.arange(len(rows)), rows] = diagonal[rows]
    else:
        found = linalg.dot(root[rows], root.T)
    errors = np.abs(found - expected) / spread / spread[rows, None]
    row, column = np.unravel_index(errors.argmax(), errors.shape)
    if errors[row, column] > _TOLERANCE:
        entry = f"entry [{rows[row]}, {column}] of R Rᵀ is {found[row, column]:g}"
        detail = f"{entry}, where covariance gives {expected[row, column]:g}"
        raise _contradiction(prior, "root", detail)
