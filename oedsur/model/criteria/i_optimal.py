"""The I criterion: the mean variance of the predicted readings. It is A with another target."""

from __future__ import annotations

import attrs

from oedsur.model.criteria.a_optimal import AOptimal
from oedsur.model.posteriors import LinearModel, Model
from oedsur.numerics import linalg
from oedsur.numerics.effort import NORMAL


@attrs.frozen
class IOptimal(AOptimal):
    """Criterion I: the mean variance of the predicted readings, over all N candidates.

        value = (1 / N) Σ_i Var(f_i·θ)

    f_i·θ is what candidate i would read without noise and without shared errors. So the value is in
    the readings' unit squared, and does not depend on how the unknowns are coded. It is criterion A
    for the targets f_i·θ / √N, which take the place of the problem's own targets and weights. A
    design's `rms_sd`, √value, and its report are then about the predicted readings too.

    Candidates that `exclude` rules out still count. If a problem from `Problem.from_formula` has a
    table of settings as its target, the mean is over those. A problem from samples is refused.

    Its name is "I", and it takes no arguments. Use it when a fitted model is to predict.

    Examples:
        A line through readings at -1 and 1 has the variance 1 there, and 1/2 at 0:

        >>> import oedsur as od
        >>> line = od.Problem.from_matrix([(1, -1), (1, 0), (1, 1)], od.Flat())
        >>> best = od.design(line, n=2, criterion="I")
        >>> print(best.indices, round(best.value, 3))
        [0 2] 0.833
    """

    def _form(self, model: Model) -> Model:
        """Few unknowns need no more targets than that, to give the same total variance."""
        model = super()._form(model)
        if type(model) is not LinearModel or model.width > min(
            model.n_targets, NORMAL.reduced_from
        ):
            return model
        target = model.target_matrix()
        sizes, axes, _ = linalg.split_directions(target)
        return model.with_target(linalg.dot(target, axes / sizes).T) if len(sizes) else model
