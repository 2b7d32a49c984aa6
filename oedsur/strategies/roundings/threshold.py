"""Rounding by threshold."""

import attrs
import numpy as np

from oedsur.strategies.roundings.base import Rounding
from oedsur.strategies.task import Task
from oedsur.support.arrays import Array, Mask


@attrs.frozen
class Threshold(Rounding):
    """The n largest weights; of equal ones, the first. Its sensors tend to bunch together."""

    def select(self, weights: Array, task: Task) -> Mask:
        count = round(float(weights.sum())) if task.n is None else task.n
        mask = np.zeros(len(weights), dtype=bool)
        mask[np.argsort(-weights, kind="stable")[:count]] = True
        return mask
