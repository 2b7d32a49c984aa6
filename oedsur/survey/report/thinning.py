"""A design as the stations to keep, out of today's network."""

from __future__ import annotations

import attrs
import numpy as np

from oedsur.api.score import Score, score
from oedsur.solve.figures.context import Context
from oedsur.support.arrays import Indices


@attrs.frozen(eq=False)
class Thinning:
    """The score of all candidates, which stand `today`, and those of them that are `closed`."""

    today: Score
    closed: Indices

    @classmethod
    def of(cls, context: Context) -> Thinning:
        problem, every = context.problem, np.arange(context.problem.size)
        today = score(problem, problem.positions(every), context.settings.criterion)
        return cls(today, np.setdiff1d(every, context.sites))
