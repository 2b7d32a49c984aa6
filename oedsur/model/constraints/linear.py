"""Any linear limits on the choice."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.model.constraints.base import Constraint, Inequalities, Scope, Tracker, Wording
from oedsur.model.constraints.budget import SUM_SLACK
from oedsur.numerics.bundles import Bundles
from oedsur.support.arrays import (
    Array,
    Indices,
    Mask,
    as_floats,
    check_finite,
    check_real,
    read_only,
)
from oedsur.support.errors import InputError
from oedsur.support.hints import Matrix

if TYPE_CHECKING:
    from scipy.sparse import csc_array, sparray


def _as_matrix(given: Matrix) -> csc_array:
    from scipy import sparse

    name = "Linear's matrix"
    array: sparray = given if sparse.issparse(given) else as_floats(given, name)
    check_real(array.dtype, name)
    if array.ndim not in (1, 2) or 0 in array.shape:
        raise InputError(
            f"{name} needs one row per limit and one column per candidate, but has shape "
            f"{array.shape}."
        )
    matrix = sparse.csc_array(array.reshape(-1, array.shape[-1]), dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    check_finite(read_only(matrix.data), name)
    return matrix


@attrs.frozen(eq=False, slots=False)
class Linear(Constraint):
    """Linear limits on the choice of sites.

        matrix @ chosen ≤ at_most

    `chosen` has one entry per candidate: 1 if it is chosen, and 0 if not. With `repeats`, the entry
    is the number of readings there. For a lower limit, negate both the row and the limit.

    Pass it to `oedsur.design` as ``constraints=[...]``. Unlike other rules of your own, it is taken
    into account by the bound, so prefer it wherever it can express your rule.

    Args:
        matrix: One row per limit, and one column per row of the input, including any that were
            clipped off. It may be dense or sparse, and a vector is one row. The columns of a
            DataFrame are matched to the candidates by name.
        at_most: The limits: one number per row of `matrix`, or one number for all rows.

    Examples:
        Four sites take 5, 1, 4 and 2 hours to reach. Without a limit, sites 0 and 2 are the best
        pair. Here at most 6 hours are available:

        >>> import numpy as np
        >>> import oedsur as od
        >>> problem = od.Problem.from_matrix(np.eye(4), od.White(sd=[3, 1, 2, 1]), noise_sd=1)
        >>> hours = od.Linear([5, 1, 4, 2], at_most=6)
        >>> hours.violation(np.array([0, 2]))
        'row 0 of Linear comes to 9, above 6'
        >>> od.design(problem, n=2, constraints=[hours]).indices.tolist()
        [0, 1]

        To require at least one of sites 1 and 3, negate both sides:

        >>> required = od.Linear([0, -1, 0, -1], at_most=-1)
        >>> print(required.violation(np.array([0, 3])))
        None
    """

    matrix: Matrix = attrs.field(repr=lambda matrix: f"<shape {np.shape(matrix)}>")
    at_most: ArrayLike = attrs.field(kw_only=True)

    def __attrs_post_init__(self) -> None:
        # This takes copies now, so later changes to the arguments do not reach the rule.
        count = self._matrix.shape[0]
        if self._at_most.shape not in ((), (count,)):
            raise InputError(
                f"Linear's matrix has {count} row(s), but at_most has shape "
                f"{self._at_most.shape}. Give one number per row, or one for all."
            )

    @cached_property
    def _matrix(self) -> csc_array:
        return _as_matrix(self.matrix)

    @property
    def n_columns(self) -> int:
        """For oedsur's own use. The number of columns of `matrix`."""
        return int(self._matrix.shape[1])

    @cached_property
    def _at_most(self) -> Array:
        return as_floats(self.at_most, "Linear's at_most")

    @cached_property
    def _units(self) -> Array:
        """The geometric mean size of each row's entries."""
        rows, count = self._matrix.indices, self._matrix.shape[0]
        logs = np.bincount(rows, np.log(np.abs(self._matrix.data)), count)
        return np.asarray(np.exp(logs / np.bincount(rows, minlength=count).clip(1)))

    def _eased(self, slack: float) -> tuple[csc_array, Array]:
        """The matrix and the limits, loosened to allow each sum a relative error of `slack`."""
        limits = self._at_most + slack * (np.abs(self._at_most) + self._units)
        return self._matrix - slack * abs(self._matrix), limits

    @cached_property
    def _tolerant(self) -> tuple[csc_array, Array]:
        return self._eased(SUM_SLACK)

    def violation(self, indices: Indices) -> str | None:
        matrix, limits = self._tolerant
        sums = matrix @ np.bincount(indices, minlength=matrix.shape[1])
        if (sums > limits).any():
            row = np.argmax(sums > limits)
            limit = np.broadcast_to(self._at_most, sums.shape)[row]
            return f"row {row} of Linear comes to {sums[row]:g}, above {limit:g}"
        return None

    def inequalities(self, size: int) -> Inequalities:
        from scipy import sparse

        matrix, limits = self._tolerant
        scaled = sparse.diags_array(1 / self._units) @ matrix
        return Inequalities(sparse.csr_array(scaled), limits / self._units)

    def subset(self, sites: Indices) -> Linear:
        return Linear(self._matrix[:, sites], at_most=self._at_most)

    def bundled(self, bundles: Bundles) -> Linear:
        from scipy import sparse

        size = len(bundles.owner)
        members = sparse.csc_array((np.ones(size), (np.arange(size), bundles.owner)))
        return Linear(self._matrix @ members, at_most=self._at_most)

    def tracker(self, scope: Scope) -> Tracker:
        return _LinearTracker(*self._eased(SUM_SLACK / 2))

    def wording(self) -> Wording:
        return Wording(
            "the linear limits hold", "within the linear limits", "Linear's at_most", "Change"
        )


class _LinearTracker(Tracker):
    """Looks ahead one row at a time: each later sensor adds at least the row's smallest entry."""

    def __init__(self, matrix: csc_array, limits: Array) -> None:
        self._matrix, self._room = matrix, limits.copy()
        self._owner = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
        self._least = matrix.min(axis=1).toarray().ravel()

    def _column(self, site: int) -> tuple[Indices, Array]:
        stored = slice(*self._matrix.indptr[site : site + 2])
        return self._matrix.indices[stored], self._matrix.data[stored]

    def move(self, site: int, step: int) -> None:
        rows, entries = self._column(site)
        self._room[rows] -= step * entries

    def narrow(self, open_: Mask, slots: int | None) -> None:
        room = self._room.clip(0) if slots is None else self._room - (slots - 1) * self._least
        at_entries = room[self._matrix.indices]
        # Count the rows that each candidate would leave broken. A row with negative room counts
        # unless the candidate has an entry there that is negative enough.
        change = 1.0 * (self._matrix.data > at_entries) - (at_entries < 0)
        open_ &= np.bincount(self._owner, change, len(open_)) + (room < 0).sum() == 0

    def has_leeway(self, slots: int | None) -> bool:
        return False

    def wanted(self, order: Indices) -> Iterator[int]:
        for site in order.tolist():
            if self._room.min(initial=0.0) >= 0:
                return
            rows, entries = self._column(site)
            if entries[self._room[rows] < 0].sum() < 0:
                yield site
