"""Refuse a job that cannot fit in memory, before anything is allocated."""

from __future__ import annotations

import bisect
import contextlib
import math
import os
import sys
from collections.abc import Callable
from pathlib import Path

from oedsur.support.errors import LimitError

_ALWAYS_FITS = 50e6


def available_bytes() -> float:
    """The memory that this process may still take: the least of every limit that can be read."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    if sys.platform == "linux":
        import resource

        with contextlib.suppress(OSError, ValueError):
            pages = Path("/proc/self/statm").read_text().split()
            mapped, resident, data = (int(pages[i]) * resource.getpagesize() for i in (0, 1, 5))
            for kind, used in ((resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, data)):
                if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                    limits.append(cap - used)
            for path in ("memory.max", "memory/memory.limit_in_bytes"):
                with contextlib.suppress(OSError, ValueError):
                    limits.append(int(Path("/sys/fs/cgroup", path).read_text()) - resident)
    return max(min(limits), 0)


def fits(floats: float) -> bool:
    """Whether this many floats can be allocated."""
    return 8 * floats <= _ALWAYS_FITS or 8 * floats <= available_bytes()


def require(floats: float, count: int, things: str, *, power: int = 1) -> None:
    """Raise `LimitError` unless `floats` numbers fit in memory.

    The need grows as ``count ** power``. The message says how many `things` (a plural) would fit.
    """
    require_for(lambda some: floats * (some / (count or 1)) ** power, count, things)


def require_for(floats: Callable[[int], float], count: int, things: str) -> None:
    """Like `require`, where the function `floats` gives the need for any number of `things`."""
    if fits(floats(count)):
        return
    room = available_bytes()
    most = bisect.bisect(range(1, min(count, sys.maxsize)), room / 8, key=floats)
    raise LimitError(
        f"{count:,} {things} need about {8 * floats(count) / 1e9:,.1f} GB of memory, and "
        f"{room / 1e9:.1f} GB is available. About {most:,} would fit; use fewer."
    )
