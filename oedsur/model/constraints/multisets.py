"""Choices among candidates of which some are copies, so that each choice is met once."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from oedsur.support.arrays import Indices

#: Counts stop here.
COUNTLESS = 1e15


def count(labels: Indices, size: int) -> float:
    """How many different multisets of this size the labels hold; infinite beyond `COUNTLESS`."""
    ways = np.eye(1, min(size, len(labels) - size) + 1)[0]
    for copies in np.unique(labels, return_counts=True)[1].tolist():
        ways = np.cumsum(ways)
        ways[copies + 1 :] -= ways[: -copies - 1].copy()
        # The counts rise up to half the labels, so the last will be at least as large as any.
        if ways.max() > COUNTLESS:
            return math.inf
    return float(ways[-1])


def each(items: Indices, labels: Indices, size: int) -> Iterator[tuple[int, ...]]:
    """One choice of items for each of those multisets. The labels must ascend."""
    pool, onward = items.tolist(), np.searchsorted(labels, labels, side="right").tolist()
    picks = list(range(size))
    while size <= len(pool):
        yield tuple(pool[pick] for pick in picks)
        movable = (k for k in reversed(range(size)) if onward[picks[k]] + size - k <= len(pool))
        if (last := next(movable, None)) is None:
            return
        picks[last:] = range(onward[picks[last]], onward[picks[last]] + size - last)
