"""A pass over independent jobs: here, or on the cluster of an active Dask client."""

from __future__ import annotations

import collections
import itertools
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")

#: Jobs travel in bundles, and each of the cluster's threads has a few bundles waiting.
_BUNDLE, _WAITING = 8, 3


def each(function: Callable[[_Job], _Result], jobs: Iterable[_Job]) -> Iterator[_Result]:
    """The results, in order. Jobs are drawn only as they are needed, so few are in memory."""
    if (client := _client()) is None:
        return map(function, jobs)
    return _on_cluster(client, function, iter(jobs))


def _client() -> Any:
    """The client that the caller has made. Code on a worker has none."""
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    try:
        distributed.get_worker()
    except ValueError:
        try:
            client = distributed.default_client()
        except ValueError:
            return None
        return client if client.status == "running" and not client.asynchronous else None
    return None


def _on_cluster(
    client: Any, function: Callable[[_Job], _Result], jobs: Iterator[_Job]
) -> Iterator[_Result]:
    # The scheduler keeps each bundle, so it can hand that of a lost worker to another.
    waiting: collections.deque[Any] = collections.deque()
    if not (threads := sum(client.nthreads().values())):
        yield from map(function, jobs)
    while bundle := tuple(itertools.islice(jobs, _BUNDLE)):
        waiting.append(client.submit(_Bundle(function, bundle), pure=False))
        if len(waiting) > _WAITING * threads:
            yield from waiting.popleft().result()
    while waiting:
        yield from waiting.popleft().result()


class _Bundle:
    """Dask looks into the arguments of a task, but not into what it calls."""

    def __init__(self, function: Callable[[Any], Any], jobs: tuple[Any, ...]) -> None:
        self._function, self._jobs = function, jobs

    def __call__(self) -> list[Any]:
        with np.errstate(all="ignore"):
            return [self._function(job) for job in self._jobs]
