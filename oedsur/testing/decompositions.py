"""What a decomposition must keep, by the paper.

On each domain, that is Definition 1 and Lemmas 2 and 3. On ever finer domains it is condition (13),
at the rate of Theorems 2 and 5. Theorem 1 bounds the error by the subdomains' diameter, 1 / r(n)
and the remainder. For the error to fall as ``N^(-1/2P)`` with N cells in P dimensions, each of
those three must.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from hypothesis import strategies as st

from oedsur.model.domains.base import Domain
from oedsur.model.domains.box import Box
from oedsur.strategies.decompositions import Decomposition, Partition
from oedsur.strategies.roundings import SumUp
from oedsur.support import registry
from oedsur.support.arrays import Array
from oedsur.survey.geography.points import Points
from oedsur.survey.geography.region import Region
from oedsur.testing import strategies
from oedsur.testing.check import Check, as_dimensions, may_decline, require, run_all

_SLACK = 1e-9


def _partition_of(decomposition: Decomposition, domain: Domain) -> Partition:
    with may_decline():
        found: object = decomposition.partition(domain)
    if not isinstance(found, Partition):
        raise AssertionError(f"it returned {type(found).__name__}, not a Partition")
    return found


def decomposition_checks(decomposition: Decomposition, dimensions: Sequence[int]) -> list[Check]:
    """The guarantees that hold on every domain."""
    domains = st.one_of(strategies.boxes(dimensions), strategies.point_sets(dimensions))
    weighted = domains.flatmap(lambda d: st.tuples(st.just(d), strategies.feasible_weights(len(d))))

    def is_partition(domain: Domain) -> None:
        fault = _partition_of(decomposition, domain).fault(len(domain))
        require(fault is None, str(fault))

    def repeats(domain: Domain) -> None:
        before = domain.points.copy()
        first, *later = (_partition_of(decomposition, domain) for _ in range(3))
        same = all(
            np.array_equal(first.order, p.order) and np.array_equal(first.sizes, p.sizes)
            for p in later
        )
        require(same, "the order changes from call to call")
        require(np.array_equal(before, domain.points), "it modifies the domain")

    def error_of(example: tuple[Domain, Array]) -> tuple[Partition, Array]:
        domain, weights = example
        partition = _partition_of(decomposition, domain)
        return partition, weights - SumUp(decomposition).round(weights, domain)

    def partial_sums(example: tuple[Domain, Array]) -> None:
        partition, error = error_of(example)
        worst = np.abs(np.cumsum(error[partition.order])).max()
        require(worst <= 0.5 + _SLACK, f"a partial sum is off by {worst:g}")

    def subdomain_sums(example: tuple[Domain, Array]) -> None:
        partition, error = error_of(example)
        worst = max(abs(error[cells].sum()) for cells in partition.subdomains)
        require(worst <= 1 + _SLACK, f"a subdomain's sum is off by {worst:g}")

    def budget(example: tuple[Domain, Array]) -> None:
        error = error_of(example)[1]
        require(abs(error.sum()) < 1e-6, f"the number of sensors is off by {error.sum():g}")
        require(not error[np.isin(example[1], (0, 1))].any(), "a weight of 0 or 1 changed")

    stated: list[tuple[str, str, Any, Any]] = [
        ("partition", "its subdomains are a partition (Definition 1)", domains, is_partition),
        ("deterministic", "it is deterministic", domains, repeats),
        ("partial_sums", "every partial sum is within 1/2 (Lemma 2)", weighted, partial_sums),
        ("subdomain_sums", "every subdomain's sum is within 1", weighted, subdomain_sums),
        ("budget", "the budget is exact (Lemma 3), and 0 and 1 stay", weighted, budget),
    ]
    return [Check(decomposition, *check) for check in stated]


def check_decomposition(
    decomposition: Decomposition | type[Decomposition] | str,
    *,
    dimensions: Sequence[int] = (1, 2, 3),
) -> None:
    """Check Definition 1 and Lemmas 2 and 3 on boxes and scattered points. A domain that the
    decomposition declines with an `InputError` is passed over."""
    resolved = registry.resolve("decomposition", decomposition)
    run_all(decomposition_checks(resolved, as_dimensions(dimensions)))


# Each side is k² + k, so that no remainder vanishes by luck. The last step is long enough for
# subdomains that double along every axis at once to grow.
_SIDES = {1: (72, 930, 12_210, 250_500), 2: (12, 42, 132, 552), 3: (6, 12, 20, 90)}
_OBLONGS = {
    2: ((20, 12), (72, 42), (210, 132), (462, 306)),
    3: ((6, 12, 6), (12, 20, 12), (20, 42, 30), (42, 72, 56)),
}
_SCATTERED = (250, 1500, 6000, 110_000)
_RINGS = (1 / 20, 1 / 46, 1 / 110, 1 / 270)
# The share of the rate that must be measured. At these sizes, even the paper's own subdomains fall
# a little short of it in their counts, and further in their diameters.
_OF_COUNTS = 0.88
_OF_DIAMETERS = 0.68


def _cubes(dimension: int) -> list[Domain]:
    return [Box((side,) * dimension) for side in _SIDES.get(dimension, (2, 5, 10))]


def _oblongs(dimension: int) -> list[Domain]:
    return [Box(shape) for shape in _OBLONGS[dimension]]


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


@attrs.frozen
class _Series:
    """One quantity on ever finer domains of so many `cells`."""

    name: str
    values: Sequence[float]
    cells: Sequence[int]

    def __str__(self) -> str:
        figures = ", ".join(f"{value:.3g}" for value in self.values)
        return f"{self.name} is {figures}, for N = {self.cells}"

    def power(self, first: int = 0) -> float:
        """The power of N that it goes as, from this domain on."""
        values = np.add(self.values[first:], 1e-12)
        return float(np.polyfit(np.log(self.cells[first:]), np.log(values), 1)[0])

    def require(self, needed: float, share: float, found: float | None = None) -> None:
        found = self.power() if found is None else found
        require(
            found / needed >= share,
            f"it goes as N^{found:.2f}, slower than the rate N^{needed:.2f} that Theorems 2 and 5 "
            f"need: {self}",
        )


def _converges(
    decomposition: Decomposition, refined: Callable[[int], list[Domain]], dimension: int
) -> None:
    domains = refined(dimension)
    parts, cells = [_partition_of(decomposition, each) for each in domains], list(map(len, domains))
    for part, count in zip(parts, cells, strict=True):
        require(part.fault(count) is None, str(part.fault(count)))
    measure = Partition.diameter if isinstance(domains[0], Box) else _mean_diameter
    diameters = _Series("the diameter", list(map(measure, parts, domains)), cells)
    sizes = _Series("r(n), the cells in a subdomain,", [p.subdomain_size for p in parts], cells)
    counts = _Series("k(n), the subdomains,", [p.n_regular for p in parts], cells)
    shares = [1 - p.subdomain_size * p.n_regular / len(p.order) for p in parts]
    left = _Series("the remainder's share", shares, cells)
    # The last step alone is judged where it is long enough for subdomains that grow in leaps.
    last = -2 if cells[-1] > 4**dimension * cells[-2] else -3
    require(min(counts.values) > 0, f"the remainder is all there is: {counts}")
    require(sizes.power(last) > 0.02, f"it does not grow: {sizes}")
    require(diameters.power(last) < -0.02, f"the subdomains do not shrink: {diameters}")
    require(counts.power() > 0.02, f"it does not grow: {counts}")
    if dimension in _SIDES:
        _require_rates(diameters, sizes, counts, left, dimension)


def _require_rates(
    diameters: _Series, sizes: _Series, counts: _Series, left: _Series, dimension: int
) -> None:
    rate, cells = 1 / (2 * dimension), sizes.cells
    # Long subdomains are cut short by the edges of a coarse grid, which hides how they shrink.
    diameters.require(-rate, _OF_DIAMETERS, min(diameters.power(), diameters.power(-3)))
    # Subdomains of that diameter number at least √N, and that is measured more sharply.
    counts.require(1 / 2, _OF_COUNTS)
    sizes.require(rate, _OF_COUNTS)
    falling = max(left.values[:-1]) * (cells[-1] / cells[0]) ** (-rate / 2)
    require(
        left.values[-1] <= max(falling, dimension / 2 * cells[-1] ** -rate),
        f"the remainder does not vanish at the rate: {left}",
    )


def convergence_checks(decomposition: Decomposition, dimensions: Sequence[int]) -> list[Check]:
    """The guarantees on ever finer boxes, scattered points and regions. A decomposition may
    decline all but cubes."""
    guarantee = "subdomains shrink and fill up as {} are refined (condition 13)"
    families = {
        "convergence": ("cubes", _cubes, dimensions),
        "convergence_on_oblongs": (
            "oblong boxes",
            _oblongs,
            [d for d in dimensions if d in _OBLONGS],
        ),
        "convergence_on_points": ("scattered points", _scattered, [d for d in dimensions if d < 4]),
        "convergence_on_regions": ("regions", _rings, [d for d in dimensions if d == 2]),
    }
    return [
        Check(
            decomposition,
            name,
            guarantee.format(what),
            st.sampled_from(served),
            functools.partial(_converges, decomposition, refined),
            optional=refined is not _cubes,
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
    as Theorems 2 and 5 need. Beyond three dimensions no rate is measured."""
    resolved = registry.resolve("decomposition", decomposition)
    run_all(convergence_checks(resolved, as_dimensions(dimensions)))
