"""The A criterion: total variance."""

from __future__ import annotations

import math
from typing import ClassVar

import attrs
import numpy as np

from oedsur import linalg
from oedsur.arrays import Array, Indices, Mask
from oedsur.criteria.base import Criterion
from oedsur.criteria.objective import Evaluation, Form, Objective
from oedsur.model import Model
from oedsur.model.batch import Batch

_FEW_TARGETS = 500


@attrs.frozen
class AOptimal(Criterion):
    """The total variance left in the target: ``trace Γ``, in its units squared."""

    def value(self, covariance: Array) -> float:
        return float(np.trace(covariance))

    def gradient(self, covariance: Array) -> Array:
        return np.eye(len(covariance))

    def _objective(self, model: Model) -> Objective:
        return TraceObjective(model, math.inf if model.n_flat else model.target_variance())


@attrs.frozen(eq=False, slots=False)
class VarianceObjective(Objective):
    """A criterion that is a variance. Once nearly all of it is gone, a small share of the gain can
    still be a large share of what is left, so a tolerance must hold for both."""

    def span(self, bound: float) -> float:
        return min(self.baseline - bound, bound)

    def floor(self, rows: int) -> float:
        return 0.0


@attrs.frozen(eq=False, slots=False)
class TraceObjective(VarianceObjective):
    form: ClassVar[Form] = Form.TRACE

    def evaluate(self, weights: Array) -> Evaluation:
        return _TraceEvaluation(self, weights)

    def _of_batch(self, posteriors: Batch) -> Array:
        return np.asarray(posteriors.variance())

    def floor(self, rows: int) -> float:
        # Each row lowers Γ by a matrix of rank one, so the eigenvalues interlace.
        model = self.model
        if model.isotropic is not None:
            return max(self.baseline - rows * model.isotropic, 0.0) * (1 - 1e-14)
        if not rows < model.n_targets <= _FEW_TARGETS:
            return 0.0
        spectrum = linalg.eigenvalues(model.target_covariance())
        return max(float(spectrum[rows:].sum() - 1e-14 * len(spectrum) * spectrum[0]), 0.0)


class _TraceEvaluation(Evaluation):
    def _raw_value(self) -> float:
        return self.posterior.variance()

    def _slopes(self) -> Array:
        return self.posterior.sensitivities()

    def _curvature(self, rows: Indices, precision: type) -> Array:
        matrix = self.posterior.coupling(rows, precision)
        matrix *= linalg.gram((2**0.5 * self.posterior.response(rows)).astype(precision).T)
        return matrix

    def additions(self, open_: Mask) -> Array:
        model = self.model
        response = self.posterior.response(np.arange(model.n_rows))
        response = response.reshape(model.size, model.per_site, -1)
        overlap = np.einsum("sip,sjp->sij", response, response)
        shared = np.linalg.solve(self.posterior.site_couplings() + np.eye(model.per_site), overlap)
        return np.where(open_, np.einsum("sii->s", shared) + self.objective.linear_gains, -np.inf)
