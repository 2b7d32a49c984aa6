"""Sum-up rounding."""

from __future__ import annotations

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.strategies.decompositions import Decomposition
from oedsur.strategies.decompositions.base import checked_partition
from oedsur.strategies.decompositions.bisection import default_for
from oedsur.strategies.roundings.base import Rounding, as_weights, settled
from oedsur.strategies.task import Task
from oedsur.support import registry
from oedsur.support.arrays import Array, Mask, as_positive

# A deficit within 2**-_TIE_BITS of ½ counts as exactly ½, since decimal weights are not exact.
_TIE_BITS = 40


def sum_up(weights: ArrayLike, *, volumes: ArrayLike | None = None) -> Mask:
    """Round weights to 0 or 1 in the order given, keeping every partial sum within ½.

    With the weights w and the result z, cell i gets a sensor (zᵢ = 1) if the running deficit is
    more than a half:

        (w₁ + … + wᵢ) - (z₁ + … + zᵢ₋₁) > ½

    So if the weights sum to a whole number n, exactly n cells get a sensor. Weights of 0 and 1
    never change. To round in an order that suits a domain, use `SumUp`.

    Args:
        weights: Numbers from 0 to 1, of shape (N,).
        volumes: The cells' positive volumes, of shape (N,), if they differ. Each term of the
            deficit is then multiplied by its cell's volume, and cell i gets a sensor if the deficit
            is more than half its own volume. The partial sums of volume stay within half the
            largest cell, but the number of sensors may differ from the sum of the weights.

    Returns:
        A boolean mask of shape (N,), which is True for the cells that get a sensor.

    Examples:
        The deficits at the five cells are 0.4, 0.8, 0.2, 0.6 and 0.

        >>> import oedsur as od
        >>> od.sum_up([0.4, 0.4, 0.4, 0.4, 0.4]).tolist()
        [False, True, False, True, False]
    """
    array = as_weights(weights)
    if volumes is not None:
        sizes = as_positive(volumes, "volumes", len(array))
        if (sizes != sizes[:1]).any():
            return _by_volume(array, sizes)
    # Sum in fixed point: a floating-point running sum accumulates error, and can miss the count.
    bits = min(52, 62 - len(array).bit_length())
    running = np.cumsum(np.rint(np.ldexp(array, bits)).astype(np.int64))
    placed = (running + (1 << (bits - 1)) - (1 << max(bits - _TIE_BITS, 0))) >> bits
    return np.diff(placed, prepend=0).astype(bool)


def _by_volume(weights: Array, volumes: Array) -> Mask:
    # Weights of 0 and 1 are kept. That leaves the deficit unchanged, and so within its limit.
    mask, open_ = weights >= 1, np.flatnonzero((weights > 0) & (weights < 1))
    deficit, half, placed = 0.0, 0.5 + 2.0**-_TIE_BITS, []
    for weight, volume in zip(weights[open_].tolist(), volumes[open_].tolist(), strict=True):
        deficit += weight * volume
        placed.append(deficit > half * volume)
        deficit -= volume * placed[-1]
    mask[open_] = placed
    return mask


def _by_cost(weights: Array, cost: Array) -> Mask:
    """Keep the running cost close to that of the weights. Free candidates are rounded by count."""
    weights = settled(weights)
    mask, free = np.empty(len(weights), dtype=bool), cost == 0
    mask[free], mask[~free] = sum_up(weights[free]), sum_up(weights[~free], volumes=cost[~free])
    return mask


def as_decomposition(
    given: Decomposition | type[Decomposition] | str | None,
) -> Decomposition | None:
    return None if given is None else registry.resolve("decomposition", given)


@attrs.frozen
class SumUp(Rounding):
    """Sum-up rounding in the order of a decomposition: the method of Yu and Anitescu.

    It visits the cells in order, and places a sensor whenever the weight visited so far exceeds the
    number of sensors placed by more than ½; `sum_up` gives the formula. The number of sensors is
    exact, and every subdomain gets its total weight in sensors, to within one. With a budget and no
    count, it keeps track of cost instead, as `sum_up` does of volume. It is the default rounding,
    and its registered name is "sum-up".

    A named rounding or decomposition with `search=None` makes `design` run the paper's method
    alone: one relaxation and one rounding. The result then has the paper's bound, that of the
    relaxation, or the cheap bound named "simple" if that is higher. This can be far looser than
    the bound of a default run, above all with few or precise sensors. To get a tighter bound for
    the same design, name one in `bounds`, or pass the design to `score`. (For a field too large to
    store its covariance, a tighter bound may replace the relaxation.)

    Args:
        decomposition: The order of the cells: a `Decomposition`, or its registered name. By default
            it is `Bisection` on a mesh or a graph, `Hilbert` on other domains, and the order of the
            input if the candidates have no coordinates.

    Examples:
        >>> import oedsur as od
        >>> od.SumUp("row-wise").round([0.25] * 8, od.Box((4, 2))).astype(int).tolist()
        [0, 0, 1, 0, 0, 0, 1, 0]

        Here the paper's method finds the best design, as the default run proves. Yet its own bound
        leaves a gap of 18%.

        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=0.3), od.Box(9), 0.5)
        >>> paper = od.design(problem, 3, rounding=od.SumUp(), search=None)
        >>> print(f"{paper.value:.2f} {paper.bound:.2f} {paper.gap:.0%} {paper.bound_method}")
        3.99 2.91 18% relaxation
        >>> default = od.design(problem, 3)
        >>> print(f"{default.value:.2f} {default.bound:.2f} {default.gap:.0%}")
        3.99 3.99 0%
    """

    decomposition: Decomposition | None = attrs.field(default=None, converter=as_decomposition)

    def select(self, weights: Array, task: Task) -> Mask:
        order, cost = np.arange(len(weights)), task.constraints.cost
        if self.decomposition is not None or task.domain is not None:
            order = checked_partition(
                self.decomposition or default_for(task.domain), task.domain
            ).order
        if task.first is not None:
            order = np.roll(order, -int((order == task.first).argmax()))
        mask = np.empty(len(weights), dtype=bool)
        if task.n is None and cost is not None:
            mask[order] = _by_cost(weights[order], cost[order])
        else:
            mask[order] = sum_up(weights[order])
        return mask
