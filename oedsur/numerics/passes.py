"""Map a function over independent jobs, locally or on the cluster of an active Dask client."""

from __future__ import annotations

import collections
import itertools
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from oedsur.support.errors import InputError

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")

#: How long a first worker may take to join.
_WORKER_SECONDS = 3


def each(function: Callable[[_Job], _Result], jobs: Iterable[_Job]) -> Iterator[_Result]:
    """The results, in order. Jobs are drawn only as they are needed, so few are in memory."""
    if (client := _client()) is None:
        return map(function, jobs)
    return _on_cluster(client, function, iter(jobs))


class Resident(Generic[_Job]):
    """Items that are used in many passes, and so are sent to the cluster only once.

    The items are split into consecutive *runs*, at most one per thread, which stay on the workers.
    """

    def __init__(self, items: Sequence[_Job]) -> None:
        self.items = items
        self._sent: tuple[Any, list[Any]] = None, []

    def __reduce__(self) -> tuple[Any, ...]:
        return Resident, (self.items,)

    @property
    def is_remote(self) -> bool:
        """Whether a pass would run on a cluster."""
        if len(self.items) < 2 or (client := _client()) is None:
            return False
        return client is self._sent[0] or _threads(client) > 0

    def by_runs(self, function: Callable[[list[tuple[int, _Job]]], _Result]) -> list[_Result]:
        """Call the function on each run, a list of (index, item). Locally there is just one run."""
        numbered = list(enumerate(self.items))
        if not self.is_remote:
            return [function(numbered)]
        if self._sent[0] is not (client := _client()):
            count = min(_threads(client), len(numbered))
            ends = [len(numbered) * run // count for run in range(count + 1)]
            runs = (numbered[start:stop] for start, stop in itertools.pairwise(ends))
            self._sent = client, [client.submit(_Call(list, run), pure=False) for run in runs]
        calls = [client.submit(_Call(function), run, pure=False) for run in self._sent[1]]
        return list(client.gather(calls))


def require_workers() -> None:
    """Refuse work that only a cluster can do, if the active one has no worker and gets none."""
    if (client := _client()) is None or _threads(client):
        return
    # A cluster that adapts starts its workers only once it has work.
    if getattr(client.cluster, "_adaptive", None) is None:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                "The Dask cluster has no workers, so the matrix cannot be read. Start some and "
                "call client.wait_for_workers(1), or close the client to compute here."
            ) from None


def _threads(client: Any) -> int:
    return int(sum(client.nthreads().values()))


def _client() -> Any:
    """The caller's running Dask client, or None. It is always None on a worker."""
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
    if not (threads := _threads(client)):
        yield from map(function, jobs)
    # Jobs travel eight at a time, and each of the cluster's threads has three bundles waiting.
    while bundle := tuple(itertools.islice(jobs, 8)):
        waiting.append(client.submit(_Call(_listed, function, bundle), pure=False))
        if len(waiting) > 3 * threads:
            yield from waiting.popleft().result()
    while waiting:
        yield from waiting.popleft().result()


class _Call:
    """A function with bound arguments, which hides them from Dask's inspection of arguments."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._function, self._arguments = function, arguments

    def __call__(self, *arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return self._function(*self._arguments, *arguments)


def _listed(function: Callable[[_Job], _Result], jobs: Iterable[_Job]) -> list[_Result]:
    return list(map(function, jobs))
