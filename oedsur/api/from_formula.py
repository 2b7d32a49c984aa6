"""Read the arguments of `Problem.from_formula`, whose matrix comes from a table of settings."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from oedsur.api.from_matrix import named_prior
from oedsur.model.formulations import composing
from oedsur.model.formulations.base import Formulation
from oedsur.model.formulations.linear import Sensing
from oedsur.model.posteriors.shared_errors import SharedErrors, hide_a_constant
from oedsur.model.priors import Flat, Prior
from oedsur.model.problem import ArrayProblem
from oedsur.numerics import linalg
from oedsur.numerics.rows import DenseRows
from oedsur.support.arrays import Array, as_floats
from oedsur.support.errors import InputError
from oedsur.survey import columns
from oedsur.survey.problem import FORECASTS, PARAMETERS, Survey
from oedsur.survey.sites import plans
from oedsur.survey.sites.formulas import Formula, as_settings
from oedsur.survey.sites.given import as_counts
from oedsur.survey.sites.moved import Moved, Mover
from oedsur.survey.sites.runs import Runs
from oedsur.survey.sites.shared_noise import (
    CentredOffsets,
    Offsets,
    Regional,
    SharedNoise,
    as_errors,
)
from oedsur.survey.sites.targets import as_unknowns
from oedsur.survey.sites.values import as_existing_noise, as_noise, column_names


def build(
    formula: Any,
    table: Any,
    prior: Any,
    noise_sd: Any,
    *,
    target: Any,
    existing: Any,
    existing_noise_sd: Any,
    shared_noise: Any,
) -> Survey:
    """Read the arguments of `Problem.from_formula`."""
    table = as_settings(table, "table")
    model = Formula.of(formula, table)
    rows, runs = model.rows(table, "table"), Runs(table, list(model.levels))
    made = None if existing is None else _made(as_settings(existing, "existing"), runs)
    old = rows[:0] if made is None else model.rows(made.table, "existing")
    prior, errors = named_prior(prior, model.names), as_errors(shared_noise)
    if any(
        isinstance(x, Regional) or (isinstance(x, Prior) and x.spatial) for x in [prior, *errors]
    ):
        raise InputError(
            "Runs have no coordinates, which a spatial prior or a Regional would need. Give Flat, "
            "White or a covariance matrix; and for blocks, Offsets."
        )
    shared = SharedNoise(len(rows), 1, runs, None, made, len(old), None).stating(errors)
    shared, is_absorbed = _with_fixed_blocks(shared, rows)
    sensing = Sensing(
        DenseRows(rows),
        1,
        as_noise(noise_sd, runs, len(rows), 1, "noise_sd"),
        old,
        as_existing_noise(existing_noise_sd, noise_sd, made, len(old), 1, runs),
        shared=shared and shared.errors(),
    )
    if target is None and is_absorbed and "Intercept" in model.names:
        target = [name for name in model.names if name != "Intercept"]
    matrix, names, quantity = _target(target, model)
    unknowns = as_unknowns(rows.shape[1], None, None, None, prior, None, matrix)
    unknowns.check()
    regression = _Regression(unknowns, sensing, composing.Thresholds(), names=model.names)
    is_region = isinstance(target, Mapping) or columns.is_table(target)
    arrays = ArrayProblem(
        formulation=regression.checked(),
        size=len(rows),
        noise_sd=sensing.noise_sd,
        predicted_at=unknowns.forecasts if is_region else sensing.rows,
    )
    blocks = [
        name for name in (shared.columns if shared else ()) if columns.has_column(table, name)
    ]
    factors = dict.fromkeys([*runs.factors, *(columns.column_named(table, x) for x in blocks)])
    doubt = _uncoded(rows, model.names) if quantity == PARAMETERS else None
    return Survey(
        arrays=arrays,
        runs=Runs(table, list(factors), doubt),
        stations=made,
        mover=_FormulaMover(model),
        shared_noise=shared,
        columns=column_names(noise_sd),
        quantity=quantity,
        target_names=names,
    )


def _made(table: Any, candidates: Runs) -> Runs:
    """The existing runs, one a row. A plan's `count` says how often each row was run."""
    if (name := plans.own_column(table, "count", candidates)) is not None:
        counts = as_counts(plans.counts_by_row(table, columns.numbers_in(table, name)), len(table))
        table = table.iloc[np.repeat(np.arange(len(table)), counts)]
    return Runs(table, candidates.factors)


def _with_fixed_blocks(shared: SharedNoise | None, rows: Array) -> tuple[SharedNoise | None, bool]:
    """The errors, and whether offsets with no sd would absorb a constant that the formula has.

    Such offsets are made to sum to zero, so that the formula describes the average block.
    """
    if shared is None or not hide_a_constant(rows / np.abs(rows).max(axis=0).clip(1e-300)):
        return shared, False
    terms = tuple(
        CentredOffsets(term.by) if isinstance(term, Offsets) and term.sd is None else term
        for term in shared.terms
    )
    return attrs.evolve(shared, terms=terms), any(isinstance(x, CentredOffsets) for x in terms)


def _target(given: Any, model: Formula) -> tuple[Array | None, list[str] | None, str]:
    """The target's matrix, or None for all coefficients; its rows' names; and what they are."""
    if given is None:
        return None, model.names, PARAMETERS
    if isinstance(given, Mapping) or columns.is_table(given):
        table = as_settings(given, "target")
        return model.rows(table, "target"), model.described(table), FORECASTS
    listed = [given] if isinstance(given, str) else list(given) if np.iterable(given) else []
    if listed and all(isinstance(name, str) for name in listed):
        kept = model.columns_of(listed)
        return np.eye(len(model.names))[kept], [model.names[k] for k in kept], PARAMETERS
    return as_floats(given, "target"), None, FORECASTS


@attrs.frozen(eq=False, slots=False)
class _Regression(composing.ComposedFormulation):
    """If no design can determine the target, the error names a term at fault, from the `names`."""

    names: list[str] = attrs.field(kw_only=True)
    where: str = attrs.field(default="At the candidates", kw_only=True)

    def _build(self) -> Formulation:
        try:
            return super()._build()
        except InputError:
            rows = np.vstack([self.sensing.rows.dense(), self.sensing.existing])
            rows /= np.linalg.norm(rows, axis=0).clip(1e-300)
            names = self.names if isinstance(self.unknowns.prior, Flat) else []
            for count, name in enumerate(names, 1):
                if len(linalg.split_directions(rows[:, :count], 1.0)[0]) < count:
                    raise InputError(
                        f"{self.where}, the term {name} is a combination of those before it, so it "
                        "cannot be estimated. Drop the term, or add runs at other settings. For a "
                        "mixture, begin the formula with '0 +'."
                    ) from None
            raise


def _uncoded(rows: Array, names: list[str]) -> str | None:
    """A remark on a column so large that the factors cannot be in coded units; or None."""
    sizes = np.abs(rows).max(axis=0)
    return f"{names[sizes.argmax()]} reaches {sizes.max():g}" if sizes.max() > 10 else None


@attrs.frozen(eq=False)
class _FormulaMover(Mover):
    """Rebuilds the problem for runs whose settings are not those of candidates."""

    model: Formula

    def at(
        self, formulation: Formulation, places: Moved, shared: SharedErrors | None
    ) -> Formulation:
        rows = DenseRows(self.model.rows(places.table, "The design"))
        assert isinstance(formulation, _Regression)
        return attrs.evolve(formulation, where="In this design").at(rows, places.like, shared)
