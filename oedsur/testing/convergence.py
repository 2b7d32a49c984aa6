"""Condition (13), at the rate of Theorems 2 and 5.

Theorem 1 bounds the error by the subdomains' diameter, 1 / r(n) and the remainder. For it to fall
as ``N^(-1/2P)`` with N cells in P dimensions, each of those must.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np
from hypothesis import strategies as st

from oedsur import registry
from oedsur.decompositions import Decomposition, Partition
from oedsur.domains import Box, Domain, Points, Region
from oedsur.testing.check import Check, require, run_all
from oedsur.testing.decompositions import partition_of

# Each side is k² + k, so that no remainder vanishes by luck. The last step is long enough for
# subdomains that double along every axis at once to grow.
_SIDES = {1: (72, 930, 12_210, 250_500), 2: (12, 42, 132, 552), 3: (6, 12, 20, 90)}
_SCATTERED = (250, 1500, 9000, 54_000)
_RINGS = (1 / 20, 1 / 46, 1 / 110, 1 / 270)
# The share of the rate that must be measured. At these sizes, even the paper's own subdomains fall
# a little short of it in their counts, and further in their diameters.
_OF_COUNTS = 0.88
_OF_DIAMETERS = 0.68


def _boxes(dimension: int) -> list[Domain]:
    return [Box((side,) * dimension) for side in _SIDES.get(dimension, (2, 5, 10))]


def _scattered(dimension: int) -> list[Domain]:
    rng = np.random.default_rng(0)
    return [Points(rng.random((count, dimension))) for count in _SCATTERED]


def _rings(_: int) -> list[Domain]:
    import shapely

    ring = shapely.Point(0, 0).buffer(0.5).difference(shapely.Point(0.1, 0).buffer(0.15))
    return [Region(ring, cell) for cell in _RINGS]


def _mean_diameter(part: Partition, domain: Domain) -> float:
    """The mean diagonal of the boxes around the regular subdomains. The proof of Theorem 1 needs no
    more, and off a box even a good curve has a few long jumps."""
    if not part.n_regular:
        return 0.0
    cells = np.asarray(domain.points)[np.array([part.subdomains[k] for k in part.regular])]
    return float(np.linalg.norm(np.ptp(cells, axis=1), axis=1).mean())


def _require_rate(
    what: str, values: Sequence[float], cells: Sequence[int], rate: float, share: float
) -> None:
    found = -np.polyfit(np.log(cells), np.log(np.add(values, 1e-12)), 1)[0]
    require(
        found >= share * rate,
        f"{what} falls as N^{-found:.2f}, slower than the rate N^{-rate:.2f} that Theorems 2 and 5 "
        f"need: it is {_seen(values, cells)}",
    )


def _seen(values: Sequence[float], cells: Sequence[int]) -> str:
    return f"{', '.join(f'{value:.3g}' for value in values)}, for N = {cells}"


def _converges(
    decomposition: Decomposition, refined: Callable[[int], list[Domain]], dimension: int
) -> None:
    domains = refined(dimension)
    parts = [partition_of(decomposition, domain) for domain in domains]
    pairs, cells = list(zip(parts, domains, strict=True)), [len(domain) for domain in domains]
    for part, count in zip(parts, cells, strict=True):
        require(part.fault(count) is None, str(part.fault(count)))
    boxed = refined is _boxes
    earlier = len(domains) - (1 if boxed else 2)
    diameters = [(Partition.diameter if boxed else _mean_diameter)(*pair) for pair in pairs]
    sizes, counts = [p.subdomain_size for p in parts], [p.n_regular for p in parts]
    left = [1 - r * k / count for r, k, count in zip(sizes, counts, cells, strict=True)]

    seen = functools.partial(_seen, cells=cells)
    require(min(counts) > 0, f"the remainder is all there is: k(n) is {seen(counts)}")
    require(
        sizes[-1] > 1.2 * max(sizes[:earlier]),
        f"r(n), the cells in a subdomain, does not grow: {seen(sizes)}",
    )
    require(
        diameters[-1] < 0.95 * diameters[earlier - 1],
        f"the subdomains do not shrink: their diameters are {seen(diameters)}",
    )
    require(counts[-1] > counts[0], f"k(n), the subdomains, does not grow: {seen(counts)}")
    rate = 1 / (2 * dimension)
    # On a line any sorted order keeps the rate, so smaller subdomains than it needs do no harm.
    slower = min(rate, 1 / 4)
    _require_rate("the diameter", diameters, cells, rate, _OF_DIAMETERS)
    # Subdomains of that diameter number at least √N, and that is measured more sharply.
    _require_rate("1 / k(n)", [1 / count for count in counts], cells, 1 / 2, _OF_COUNTS)
    _require_rate("1 / r(n)", [1 / size for size in sizes], cells, slower, _OF_COUNTS)
    falling = max(left[:-1]) * (cells[-1] / cells[0]) ** (-slower / 2)
    require(
        left[-1] <= max(falling, cells[-1] ** -slower / 2),
        f"the remainder does not vanish at the rate: its share is {seen(left)}",
    )


def convergence_checks(decomposition: Decomposition, dimensions: Sequence[int]) -> list[Check]:
    """The guarantees on ever finer boxes, scattered points and regions. A decomposition may
    decline the last two."""
    guarantee = "subdomains shrink and fill up as {} are refined (condition 13)"
    families = {
        "convergence": ("boxes", _boxes, dimensions),
        "convergence_on_points": ("scattered points", _scattered, dimensions),
        "convergence_on_regions": ("regions", _rings, [d for d in dimensions if d == 2]),
    }
    return [
        Check(
            decomposition,
            name,
            guarantee.format(what),
            st.sampled_from(served),
            functools.partial(_converges, decomposition, refined),
            optional=refined is not _boxes,
        )
        for name, (what, refined, served) in families.items()
        if served
    ]


def check_convergence(
    decomposition: Decomposition | type[Decomposition] | str,
    *,
    dimensions: Sequence[int] = (1, 2, 3),
) -> None:
    """Check the paper's condition (13) on boxes, scattered points and regions of up to some
    700,000 cells: subdomains shrink, hold ever more cells, and leave ever less over, each as fast
    as Theorems 2 and 5 need."""
    run_all(convergence_checks(registry.resolve("decomposition", decomposition), dimensions))
