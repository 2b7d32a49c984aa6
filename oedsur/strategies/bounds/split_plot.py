"""A bound for split plots, which knows that a whole plot has one setting of the hard factors.

The plain relaxation lets those factors vary within a plot, where its offset does not hide their
effects. That makes it far too hopeful.

Let the whitened readings of one plot be ``b_i·θ + a_i u + noise``, where the offset u has a unit
prior and enters nothing else. With ``t = Σ a_i²`` and ``ρ = t / (1 + t)``, eliminating u leaves

    θᵀ M θ = (1 − ρ) Σ (b_i·θ)² + ρ min over γ of Σ (b_i·θ + a_i γ)²

as the plot's information. Three changes can each only raise it. ρ is replaced by its least value
for a plot of the size that the rules force. All plots with one setting share one γ. And γ gets a
wide prior. What results is an ordinary linear model, in which a run gives the two readings

    √(1 − ρ) b_i·θ    and    √ρ (b_i·θ + a_i γ)

and plots no longer appear. Its relaxation, with any weights that sum to n, bounds every design.
"""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.model.constraints import Constraints, Quotas
from oedsur.model.constraints.whole_plots import WholePlots
from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.posteriors import LinearModel
from oedsur.numerics.rows import DenseRows
from oedsur.strategies.bounds.base import Bound
from oedsur.strategies.relaxers.run import minimise
from oedsur.strategies.task import Task
from oedsur.support.arrays import Array, Indices


@attrs.frozen
class SplitPlot(Bound):
    """The relaxation in which whole plots of one setting are pooled.

    Attributes:
        prior_sd: The sd of γ, in sds of an offset. The bound loses about 1 / prior_sd² of itself.
    """

    prior_sd: float = 100.0

    def prove(self, task: Task) -> float | None:
        objective, rules, plots = (
            task.objective,
            task.constraints,
            task.constraints.rule(WholePlots),
        )
        if plots is None or rules.n is None or not isinstance(objective, ModelObjective):
            return None
        model = objective.model
        if type(model) is not LinearModel or model.per_site > 1:
            return None
        pooled = self._pooled(model, plots, rules)
        any_weights = Constraints.plain(pooled.size, 1)
        own = Task(objective.on(pooled), any_weights, None, any_weights.centre(), task.deadline)
        minimise(own := attrs.evolve(own, tolerance=task.tolerance, work=task.work))
        return own.record.bound

    def _pooled(self, model: LinearModel, plots: WholePlots, rules: Constraints) -> LinearModel:
        """The model without plots. Its distinct runs are scaled so that their weights sum to 1."""
        rows = model.rows.take(np.flatnonzero(rules.allowed))
        plot, setting = plots.plot[rules.allowed], plots.setting[rules.allowed]
        target, fewest = model.target_matrix(), _fewest_runs(rules, len(plots.names))
        offsets, share = np.zeros(len(rows)), np.zeros(len(rows))
        for number, column in _own_offsets(rows, target, plot, model.flat).items():
            inside = plot == number
            offsets[inside] = rows[inside, column]
            rows[:, column] = 0.0
            least = fewest[number] * np.square(offsets[inside]).min()
            share[inside] = least / (1 + least)
        runs = np.unique(np.column_stack([share, offsets, setting, rows]), axis=0)
        (share, offsets, setting), rows = runs.T[:3], runs[:, 3:]
        gamma = self.prior_sd * offsets[:, None] * (setting[:, None] == np.unique(setting))
        apart = np.sqrt(1 - share)[:, None] * np.hstack([0 * gamma, rows])
        within = np.sqrt(share)[:, None] * np.hstack([gamma, rows])
        both = np.stack([apart, within], axis=1).reshape(2 * len(rows), -1) * rules.most**0.5
        target = np.hstack([np.zeros((len(target), gamma.shape[1])), target])
        return LinearModel(DenseRows(both), target, 2, flat=model.flat, unseen=model.unseen)


def _own_offsets(rows: Array, target: Array, plot: Indices, flat: int) -> dict[int, int]:
    """For each plot that has one, an unknown with a prior that only that plot's readings involve,
    and the target does not."""
    found = {}
    for column in np.flatnonzero(~target[:, : rows.shape[1] - flat].any(axis=0)).tolist():
        touched = np.unique(plot[rows[:, column] != 0])
        if len(touched) == 1 and touched[0] >= 0 and rows[plot == touched[0], column].all():
            found[int(touched[0])] = column
    return found


def _fewest_runs(rules: Constraints, count: int) -> Indices:
    """The fewest runs that each plot can hold, if it is not empty."""
    quotas = rules.rule(Quotas)
    if quotas is None:
        return np.ones(count, dtype=np.intp)
    allowed = np.flatnonzero(rules.allowed)
    most = np.minimum(quotas.at_most, quotas.counts(allowed))
    spare = most.sum() + (quotas.member[allowed] < 0).sum() - rules.most
    return np.asarray(np.maximum(quotas.at_least, most - spare).clip(1))
