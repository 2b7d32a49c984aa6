"""Rounding by threshold."""

import attrs
import numpy as np

from oedsur.strategies.roundings.base import Rounding
from oedsur.strategies.task import Task
from oedsur.support.arrays import Array, Mask


@attrs.frozen
class Threshold(Rounding):
    """Choose the n candidates with the largest weights.

    Among equal weights, the earlier candidate is chosen. Neighbouring candidates have similar
    weights, so the sensors tend to bunch together. It is the simple rounding with which Yu and
    Anitescu (2019) compare `SumUp`. It needs no coordinates. Its registered name is "threshold".

    Examples:
        The threshold takes two neighbours, whereas sum-up rounding spreads the sensors.

        >>> import oedsur as od
        >>> weights = [0.45, 0.4, 0.35, 0.3, 0.25, 0.25]
        >>> od.Threshold().round(weights).astype(int).tolist()
        [1, 1, 0, 0, 0, 0]
        >>> od.SumUp().round(weights).astype(int).tolist()
        [0, 1, 0, 0, 1, 0]
    """

    def select(self, weights: Array, task: Task) -> Mask:
        count = round(float(weights.sum())) if task.n is None else task.n
        mask = np.zeros(len(weights), dtype=bool)
        mask[np.argsort(-weights, kind="stable")[:count]] = True
        return mask
