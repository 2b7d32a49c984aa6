"""Refuse a job that cannot fit before its memory is asked for."""

from __future__ import annotations

import contextlib
import math
import os
import sys
from pathlib import Path

from oedsur.errors import LimitError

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
    """Refuse `floats` numbers, a need that grows with `count` `things` to the given power."""
    if fits(floats):
        return
    room = available_bytes()
    most = int(count * (room / (8 * floats)) ** (1 / power))
    raise LimitError(
        f"{count:,} {things} need about {8 * floats / 1e9:,.1f} GB of memory, and "
        f"{room / 1e9:.1f} GB is available. About {most:,} would fit; use fewer."
    )
