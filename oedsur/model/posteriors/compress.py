"""A candidate's rows, reduced to as many as their numerical rank."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.posteriors.base import Model
from oedsur.model.posteriors.linear import LinearModel
from oedsur.numerics.rows import DenseRows
from oedsur.support import memory
from oedsur.support.arrays import EPS, Array, blocks

# However strong a site's other readings are, one with more signal than this squared is kept.
_FAINT = 1e-7


def compressed(model: Model, most_entries: int) -> Model:
    """A model that gives all weights the same posterior. Each candidate has as many rows as the
    largest rank of any, and those beyond its own rank are zero."""
    if not (isinstance(model, LinearModel) and model.per_site > 1 and model.local):
        return model
    kept = min(model.per_site, model.width)
    entries = model.size * kept * model.width
    if entries > most_entries or not memory.fits(3.0 * entries):
        return model
    parts = [
        _principal(model.rows.take(model.rows_of(np.arange(model.size)[part])), model.per_site)
        for part in blocks(model.size, model.per_site * model.width, 1 << 22)
    ]
    rows = np.concatenate(parts)
    if (used := rows.any(axis=2)).sum() == model.n_rows:
        return model
    kept = int(np.flatnonzero(used.any(axis=0)).max(initial=0)) + 1
    return attrs.evolve(
        model, rows=DenseRows(rows[:, :kept].reshape(-1, model.width)), per_site=kept
    )


def _principal(rows: Array, per_site: int) -> Array:
    """Each site's rows, turned to their principal axes."""
    stack = rows.reshape(-1, per_site, rows.shape[1])
    # Columns are scaled alike, so that a faint one is not lost in the rounding of a strong one.
    scale = np.abs(stack).max(axis=1, keepdims=True)
    _, values, axes = np.linalg.svd(stack / np.where(scale > 0, scale, 1.0), full_matrices=False)
    turned = values[:, :, None] * axes * scale
    noise = values <= 8 * EPS * max(stack.shape[1:]) ** 0.5 * values[:, :1]
    turned[noise & (np.linalg.norm(turned, axis=2) < _FAINT)] = 0.0
    return np.asarray(turned)
