"""Compose rows, root, trend, target and stations in the order that costs least.

| case | unknowns of the model |
|---|---|
| few unknowns | their own; everything is multiplied out |
| an operator, and a root of few columns | those columns |
| many unknowns | the directions that the readings see |
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

from oedsur import linalg, memory
from oedsur.arrays import Array
from oedsur.effort import NORMAL, Effort
from oedsur.errors import InputError
from oedsur.priors import Precision
from oedsur.problem import span
from oedsur.problem.deferred import Deferred
from oedsur.problem.formulation import Formulation
from oedsur.problem.reduced import ReducedFormulation
from oedsur.problem.sensing import Sensing
from oedsur.problem.unknowns import Unknowns, white_unknowns
from oedsur.rows import DenseRows, Rows
from oedsur.rows.composed import Chained, Diagonal, Stacked
from oedsur.rows.solved import solved
from oedsur.rows.sparse import SparseRows

#: A covariance keeps the digits of no more signal over noise than this.
_PRECISE = 1e13
#: The pairs of entries in a row, up to which a sparse target is worth factorising.
_FEW_PAIRS = 1000


def formulation(unknowns: Unknowns, sensing: Sensing, effort: Effort = NORMAL) -> Formulation:
    """The problem of measuring these unknowns."""
    unknowns.check()
    if sensing.accuracy is None and not (unknowns.by_solves or _is_wide(unknowns, sensing, effort)):
        return unknowns.formulation(sensing)
    return Deferred(partial(_built, unknowns, sensing, effort))


def _built(unknowns: Unknowns, sensing: Sensing, effort: Effort) -> tuple[Formulation, bool]:
    low_rank = False
    if sensing.accuracy is not None:
        if unknowns.width < min(sensing.rows.shape) and not len(unknowns.extra):
            return _by_root(unknowns, sensing, effort)
        sensing = _solved(sensing, sensing.rows, unknowns.prior_sds(), effort)
        low_rank = sensing.rows.spanning()[0] is not None
    if _is_wide(unknowns, sensing, effort):
        return _by_readings(unknowns, sensing, effort), low_rank
    return unknowns.formulation(sensing), low_rank


def _solved(sensing: Sensing, rows: Rows, prior_sd: Array | None, effort: Effort) -> Sensing:
    found = solved(rows, sensing.noise_sd, prior_sd, sensing.accuracy or 0.0, effort)
    return attrs.evolve(sensing, rows=found, accuracy=None)


def _is_wide(unknowns: Unknowns, sensing: Sensing, effort: Effort) -> bool:
    entries = unknowns.dense_entries(bool(len(sensing.existing)))
    readings = sensing.rows.spanning()[1].shape[0] + len(sensing.existing)
    if entries <= effort.composed_from or readings >= unknowns.width:
        return False
    return 2 * readings < unknowns.width or not memory.fits(6.0 * entries)


def _means(unknowns: Unknowns, sensing: Sensing) -> tuple[Array, Array]:
    def times_mean(rows: Rows) -> Array:
        mean = np.array(unknowns.mean)[:, None]
        return rows.times(mean)[:, 0] if mean.any() else np.zeros(rows.shape[0])

    readings = times_mean(Stacked((sensing.rows, DenseRows(sensing.existing))))
    target = unknowns.target_rows
    return readings, unknowns.mean if target is None else times_mean(target)


def _small(
    unknowns: Unknowns, sensing: Sensing, rows: Array, target: Array, flat: int
) -> ReducedFormulation:
    """`rows`, the stations' last, and `target` are in white unknowns and then `flat` ones."""
    count = sensing.rows.shape[0]
    own = attrs.evolve(sensing, rows=DenseRows(rows[:count]), existing=rows[count:], accuracy=None)
    small = white_unknowns(target, flat).formulation(own)
    return ReducedFormulation(small, partial(_means, unknowns, sensing))


def _by_root(unknowns: Unknowns, sensing: Sensing, effort: Effort) -> tuple[Formulation, bool]:
    root, trend = unknowns.dense_root, unknowns.trend_columns
    assert root is not None
    found = _solved(sensing, Chained(sensing.rows, DenseRows(root)), np.ones(root.shape[1]), effort)
    rows = np.hstack([found.rows.dense(), sensing.rows.times(trend)])
    both = np.hstack([root, trend])
    target = both if unknowns.target_rows is None else unknowns.target_rows.times(both)
    rows = np.vstack([rows, linalg.dot(sensing.existing, both)])
    small = _small(unknowns, sensing, rows, target, trend.shape[1])
    return small, found.rows.spanning()[0] is not None


def _by_readings(
    unknowns: Unknowns, sensing: Sensing, effort: Effort, *, jointly: bool = False
) -> Formulation:
    spread = span.Spread(unknowns.root_rows, unknowns.covariance_rows, unknowns.target_rows)
    (combine, spanning), trend = sensing.rows.spanning(), unknowns.trend_columns
    rows = Stacked((spanning, DenseRows(sensing.existing)))
    on_target = trend if spread.target is None else spread.target.times(trend)
    targets = None
    if spread.target is not None and (jointly or len(on_target) <= effort.joint_targets):
        seen, target = span.jointly(rows, spread, "readings, and targets whose covariance counts,")
        target = np.hstack([target, on_target])
    else:
        seen, targets = span.apart(rows, spread, on_target, effort)
        target = span.condensed_target(targets)
    found, stations = np.split(np.hstack([seen, rows.times(trend)]), [spanning.shape[0]])
    found = np.vstack([found if combine is None else linalg.dot(combine, found), stations])
    noise = np.concatenate([sensing.noise_sd, sensing.existing_noise_sd])
    signals = linalg.row_squares(found[:, : seen.shape[1]]) / noise**2
    if signals.max() > _PRECISE and seen.shape[1] < np.count_nonzero(seen.any(axis=1)):
        return _multiplied_out(unknowns, sensing, "unknowns beside noise so far below the signal")
    stored: Callable[[], Formulation] = partial(
        _multiplied_out, unknowns, sensing, "targets under a criterion that needs their covariance"
    )
    if len(on_target) + rows.shape[0] < unknowns.count:
        stored = partial(_by_readings, unknowns, sensing, effort, jointly=True)
    whole = spread.target is None or _has_full_rank(spread.target)
    small = _small(unknowns, sensing, found, target, trend.shape[1])
    white = spread.target is None and isinstance(spread.root, Diagonal) and not trend.size
    ceiling = float(spread.root.squares().max()) * (1 + 1e-9) if white else None
    return attrs.evolve(small, targets=targets, whole=whole, ceiling=ceiling, stored=stored)


def _has_full_rank(target: Rows) -> bool:
    """Whether a sparse target, such as a mass matrix, plainly fixes all unknowns."""
    if not isinstance(target, SparseRows) or target.shape[0] < target.shape[1]:
        return False
    if np.square(np.diff(target.matrix.indptr), dtype=float).sum() > _FEW_PAIRS * target.shape[0]:
        return False
    try:
        Precision(target.matrix.T @ target.matrix)
    except InputError:
        return False
    return True


def _multiplied_out(unknowns: Unknowns, sensing: Sensing, things: str) -> Formulation:
    memory.require(12.0 * unknowns.dense_entries(True), unknowns.count, things, power=2)
    return unknowns.formulation(sensing)
