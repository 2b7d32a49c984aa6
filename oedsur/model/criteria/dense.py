"""What the criteria of the whole posterior covariance have in common."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property

from oedsur.model.criteria.model_objective import ModelEvaluation
from oedsur.numerics import linalg
from oedsur.support.arrays import Array, Indices


class DenseEvaluation(ModelEvaluation):
    """A criterion of the whole matrix Γ. With U its derivative there, row i's slope is
    ``y_i U y_iᵀ`` and the Hessian is ``2 K∘(Y U Yᵀ)`` plus the criterion's own curvature."""

    @cached_property
    def covariance(self) -> Array:
        return self.posterior.covariance()

    @property
    @abstractmethod
    def _factor(self) -> Array:
        """F with ``U = F Fᵀ``."""

    def _slopes(self) -> Array:
        return self.posterior.sensitivities(self._factor)

    def _cancelled(self) -> float:
        size = self.posterior.cancelled + float(self.covariance.trace())
        return size * linalg.inner(self._factor, self._factor)

    def _curvature(self, readings: Indices, precision: type) -> Array:
        response = self.posterior.response(readings)
        weighted = linalg.gram(linalg.dot(response, self._factor).T)
        return 2 * self.posterior.coupling(readings) * weighted + self._own_curvature(
            response, weighted
        )

    def _own_curvature(self, response: Array, weighted: Array) -> Array | float:
        return 0.0
