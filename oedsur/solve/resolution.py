"""Floating-point error in values: allow for it in bounds, and refuse a value that it dominates."""

from __future__ import annotations

import contextlib

import numpy as np

from oedsur.model.criteria import Objective
from oedsur.model.criteria.composite import Composite
from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.formulations.field import FieldFormulation
from oedsur.model.offers import Offers, Picks
from oedsur.model.posteriors import FieldModel
from oedsur.model.problem import ArrayProblem
from oedsur.numerics import linalg
from oedsur.support.arrays import EPS, Array, Indices, sum_of_largest
from oedsur.support.errors import InputError, LimitError

#: If a design's rows have a condition number below this, `check_basis` accepts it at once.
_SAFE_CONDITION = 1e8


def rounding_by_stations(objective: Objective, sensors: int) -> tuple[float, float]:
    """Estimate the rounding error in any design's value from conditioning on the stations.

    Returns an absolute error and a relative one, which are to be added.

    A field is conditioned by subtracting the covariance that the stations explain. The error of the
    difference is about EPS times what was subtracted, however little is left. The bounds cannot
    detect this error, since it is part of the model that they are given. It matters for precise
    stations in a very smooth field.
    """
    if isinstance(objective, Composite):
        members = objective.most_members(sensors)
        errors, shares = np.transpose([rounding_by_stations(x, members) for x in objective.parts])
        return float(objective.scales @ errors), float(shares.max())
    if not isinstance(objective, ModelObjective) or not isinstance(objective.model, FieldModel):
        return 0.0, 0.0
    model = objective.model
    if objective.measure.summed_variances:
        # The condition number is estimated from pivots, and can be ten times too low.
        return 8 * EPS * float(model.removed_variances().sum()), 64 * EPS * model.station_condition
    if objective.measure.log_det_dimension is None:
        return 0.0, 0.0
    # A reading gains log(1 + variance / noise), so its error is relative to the noise.
    removed = linalg.row_squares(model.sites.explained) / model.noise_sd**2
    return 4 * EPS * sum_of_largest(removed, objective.readings(sensors)), 0.0


def check_resolved(offers: Offers, picks: Picks) -> None:
    """Refuse a design whose computed value is wrong because of rounding error.

    This can happen in two ways. Unknowns with no prior are computed in a basis that is chosen for
    all candidates together. If other rows are far larger than the design's, that basis can lose the
    differences between the design's rows. Also, if the stations hardly determine a trend, the value
    is accurate only for designs that determine the trend better.
    """
    for part in offers.problem.parts:
        sites, counts = picks.sites, offers.precisions(part, picks)
        check_basis(part, sites, counts)
        if part.model.fragile and len(sites):
            _check_trend(part, sites, counts)


def check_basis(problem: ArrayProblem, sites: Indices, counts: Array) -> None:
    """Refuse a nearly singular design whose variances change when computed from its rows alone."""
    model, alone = problem.model, problem.formulation.alone
    if alone is None or not (model.n_flat and len(sites)):
        return
    rows = model.rows_of(sites)
    values = linalg.split_directions(model.flat_rows(rows))[0]
    if len(values) == model.n_flat and values[0] < _SAFE_CONDITION * values[-1]:
        return
    with np.errstate(all="ignore"):
        if (ours := model.subset(sites).posterior(1.0 * counts)).singular:
            return
        with contextlib.suppress(InputError):
            own = alone(rows).model().posterior(np.repeat(1.0 * counts, model.per_site))
            if not own.singular and np.allclose(ours.variances(), own.variances(), 1e-5, 0):
                return
    raise LimitError(
        f"A design with candidate {problem.positions(sites)[0]} cannot be judged in floating "
        "point: other candidates' rows are too many orders of magnitude larger. Leave those out of "
        "the matrix, or use columns of like size, such as the logarithm of a dose."
    )


def _check_trend(problem: ArrayProblem, sites: Indices, counts: Array) -> None:
    """Refuse a design whose variance changes if its sensors and the stations are kriged jointly."""
    ours = problem.model.subset(sites).posterior(1.0 * counts)
    assert isinstance(problem.formulation, FieldFormulation)
    joint = problem.formulation.for_designs().read(sites)
    both = joint.posterior(np.append(counts, np.ones(joint.size - len(sites))))
    if not (ours.singular or np.isclose(ours.variance(), both.variance(), 1e-5, 0)):
        raise LimitError(
            "This design cannot be judged in floating point: the existing stations hardly "
            "determine the trend or a covariate's effect, as if they lay on one line. Use a "
            "simpler trend or fewer covariates, or allow a sensor away from the stations."
        )
