"""A problem whose many unknowns are replaced by a few that tell the same."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np

from oedsur.model.formulations.base import Formulation, Measured
from oedsur.model.formulations.linear.formulation import LinearFormulation
from oedsur.model.posteriors import LinearModel, Model
from oedsur.model.posteriors.wide import Targets, WideModel
from oedsur.support.arrays import Array, Indices


@attrs.frozen(eq=False, slots=False)
class ReducedFormulation(Formulation):
    """The `small` problem has unknowns of mean zero.

    Attributes:
        means: Gives the prior mean of every reading, the stations' last, and of every target.
        targets: The true ones, where those of the small problem keep only their total variance.
        whole: Whether those fix every reading.
        ceiling: No direction of those has more variance; or None.
        stored: Gives the same problem with the covariance of all of those, if that fits.
    """

    small: LinearFormulation
    means: Callable[[], tuple[Array, Array]]
    targets: Targets | None = None
    whole: bool = False
    ceiling: float | None = None
    stored: Callable[[], Formulation] | None = None

    @property
    def alone(self) -> Callable[[Indices], Formulation] | None:  # type: ignore[override]
        return self.small.alone if self.targets is None else None

    @property
    def variance_is_estimated(self) -> bool:
        return self.targets is not None and self.targets.estimated

    @cached_property
    def _means(self) -> tuple[Array, Array]:
        return self.means()

    @cached_property
    def _stored_model(self) -> Model:
        assert self.stored is not None
        return self.stored().model()

    def _folded(self) -> Model:
        return self._stored_model

    def _widened(self, core: Model, basis: Array) -> Model:
        if (targets := self.targets) is None:
            return core
        assert isinstance(core, LinearModel)
        determined = core.determined or self.whole
        unseen = float(targets.unseen.sum())
        core = attrs.evolve(core, unseen=unseen, determined=determined, ceiling=self.ceiling)
        basis = np.diag(basis) if basis.ndim == 1 else basis
        return WideModel(core, targets, basis, self._folded, self.whole)

    def model(self) -> Model:
        return self._widened(*self.small.model_and_basis())

    def measured(self, readings: Indices) -> Measured:
        found, (means, target_mean) = self.small.measured(readings), self._means
        means = np.concatenate([means[readings], means[self.small.rows.shape[0] :]])
        model = self._widened(found.model, self.small.root)
        return Measured(model, means, found.noise_sd, target_mean)
