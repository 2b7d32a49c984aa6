"""Reduce a model to what the rank-aware bounds need: a few directions, and the size of the rest."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur import linalg
from oedsur.arrays import EPS, Array
from oedsur.bounds.shift import find_shift
from oedsur.criteria import Form, Objective
from oedsur.model import LinearModel
from oedsur.rows import DenseRows


@attrs.frozen(eq=False)
class Sketch:
    """Rows and target on a subspace of the unknowns.

    In the plain cases the gain is ``scale`` times a function of the rows' spectrum, plus
    ``linear_gain @ w``, and `tail` is each row's energy outside the subspace. Otherwise `rest`
    holds the variances of the target's largest components outside it, and `remainder` bounds what
    sensors can gain on any part of the target that even those leave out.
    """

    model: LinearModel
    shifted: bool = False
    tail: Array | None = None
    linear_gain: Array | None = None
    scale: float = 1.0
    rest: Array = attrs.field(factory=lambda: np.zeros(0))
    remainder: float = 0.0
    estimated: bool = False


def is_plain(objective: Objective) -> bool:
    """Whether the objective depends on the spectrum of the chosen rows alone."""
    return objective.form is Form.INFORMATION or objective.model.isotropic is not None


def principal(model: LinearModel, rank: int, rows: int, *, plain: bool) -> Sketch:
    """Keep the `rank` leading directions: of the rows in the plain cases, else of the target."""
    if plain:
        if model.width <= 1.5 * rank:
            return Sketch(model, tail=np.zeros(model.n_rows))
        basis = linalg.eigen(model.rows.gram(np.ones(model.n_rows)), rank)[1]
        reduced = LinearModel(model.rows.projected(basis), np.ones(rank), model.per_site)
        whole = model.variances()
        return Sketch(reduced, tail=(whole - reduced.variances()).clip(0) + 32 * EPS * whole)
    target = model.target_matrix()
    if model.width <= 1.5 * rank:
        small = linalg.stacked_factor(target).T if len(target) > model.width else target
        return Sketch(attrs.evolve(model, target=small))
    # In its principal directions the target is diagonal, so what is cut off stays apart.
    values, basis = linalg.eigen(linalg.gram(target), min(rank + rows, model.width))
    values = values.clip(0)
    reduced = LinearModel(
        model.rows.projected(basis[:, :rank]), values[:rank] ** 0.5, model.per_site
    )
    return Sketch(reduced, rest=values[rank:], remainder=64 * EPS * rows * float(values[0]))


def from_rows(objective: Objective, model: LinearModel, rank: int, rows: int) -> Sketch:
    """The sketch of a model in the view by unknowns. Unknowns with no prior are taken as known,
    which can only lower the variance."""
    if model.n_flat:
        model = LinearModel(
            model.rows.projected(np.eye(model.width, model.width - model.n_flat)),
            model.target[:, : -model.n_flat],
            model.per_site,
        )
    plain = is_plain(objective)
    scale = objective.model.isotropic if plain and objective.form is Form.TRACE else 1.0
    return attrs.evolve(principal(model, rank, rows, plain=plain), scale=scale or 1.0)


def from_covariance(objective: Objective, rank: int, rows: int) -> Sketch | None:
    """The sketch of a model in the view by sensors, after the diagonal shift."""
    model, every, plain = objective.model, slice(None), is_plain(objective)
    variance = model.isotropic if objective.form is Form.TRACE else None
    shift = find_shift(model.covariance(every, every), uniform=variance is not None)
    if shift is None:
        return None
    amounts = shift.amounts
    target = (
        np.ones(model.n_rows) if plain else linalg.solve_rows(shift.lower, model.cross(every).T)
    )
    factor = DenseRows(shift.lower / np.sqrt(1 + amounts[:, None]))
    sketch = principal(LinearModel(factor, target, model.per_site), rank, rows, plain=plain)
    sketch = attrs.evolve(sketch, shifted=shift.worthwhile)
    if variance is not None:
        # (x + s) / (1 + x + s) = s / (1 + s) + y / (1 + y) / (1 + s), with y = x / (1 + s).
        linear_gain = model.by_site(variance * amounts / (1 + amounts))
        return attrs.evolve(
            sketch, linear_gain=linear_gain, scale=variance / (1 + float(amounts[0]))
        )
    return attrs.evolve(sketch, linear_gain=model.by_site(np.log1p(amounts))) if plain else sketch
