"""A relaxation on the user's own candidates: its support, and the efficiency of a design."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np

from oedsur.model.criteria import Criterion
from oedsur.model.rules import ArrayRules
from oedsur.solve.relaxation import is_scale_free
from oedsur.solve.settings import Settings
from oedsur.solve.setup import Setup
from oedsur.strategies.relaxers import Relaxation
from oedsur.support import boundary
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.survey.files.plan import site_table, with_columns
from oedsur.survey.problem import Survey
from oedsur.survey.sites.given import Given


@attrs.frozen(eq=False)
class Relaxed:
    """The implementation of `Relaxation.to_frame` and `Relaxation.efficiency`."""

    problem: Survey
    criterion: Criterion

    def support(self, weights: Array) -> Any:
        sites = np.flatnonzero(weights > 1e-4 * weights.max())
        return with_columns(site_table(self.problem, sites), {"weight": weights[sites]})

    @boundary.entry
    def efficiency(self, relaxation: Relaxation, design: Any) -> float:
        given = Given.of(self.problem, design, None, None)
        own, picks, total = given.own_problem.arrays, given.own_picks, relaxation.weights.sum()
        n = int(picks.counts.sum())
        is_comparable = math.isclose(n, total, rel_tol=1e-5) or is_scale_free(self.problem.arrays)
        if given.kinds is not None or not is_comparable:
            raise InputError(
                f"The design has {n} readings and the weights sum to {total:g}. With a prior, "
                "existing readings or random offsets they must be as many, and of one kind of "
                f"sensor. Relax with n={n}, or use score."
            )
        settings, rules = Settings(criterion=self.criterion), ArrayRules.none(own.size)
        objective = Setup.of(own, settings, rules, n, math.inf).objective
        weights = np.bincount(picks.sites, picks.counts, own.size) * total / max(n, 1)
        with np.errstate(all="ignore"):
            value, measure = objective.value(weights), objective.measure
        if measure.log_det_dimension is not None:
            return math.exp((relaxation.bound - value) / measure.log_det_dimension)
        if measure.summed_variances is None:
            raise InputError("An efficiency needs criterion A, D, E, G or I. Compare the values.")
        return relaxation.bound / value
