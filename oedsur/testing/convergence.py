"""The checks that a decomposition converges, which follow Yu and Anitescu (2019).

On finer and finer domains, the rounding error must vanish. `Partition.error_bound` (Theorem 1) has
three terms: the subdomains' diameter, one over their number of cells, and the remainder. Condition
(13) is that each tends to 0. Theorems 2 and 5 show that for the paper's two decompositions the
error falls as ``N^(-1/(2P))``, with N cells in P dimensions. That is the rate required here.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import attrs
import numpy as np
from hypothesis import strategies as st

from oedsur.model.domains.base import Domain
from oedsur.model.domains.box import Box
from oedsur.strategies.decompositions import Decomposition, Partition
from oedsur.support import registry
from oedsur.support.arrays import Array
from oedsur.survey.geography.points import Points
from oedsur.survey.geography.region import Region
from oedsur.testing.check import Check, as_dimensions, require, run_all
from oedsur.testing.decompositions import partition_of

# Each side is k² + k, so that the remainder is never empty by luck. The last refinement is large
# enough to show growth even in subdomains that only ever double along every axis at once.
_SIDES = {1: (72, 930, 12_210, 250_500), 2: (12, 42, 132, 552), 3: (6, 12, 20, 90)}
_OBLONGS = {
    2: ((20, 12), (72, 42), (210, 132), (462, 306)),
    3: ((6, 12, 6), (12, 20, 12), (20, 42, 30), (42, 72, 56)),
}
_SCATTERED = (250, 1500, 6000, 110_000)
_RINGS = (1 / 20, 1 / 46, 1 / 110, 1 / 270)
# The measured exponent must reach this share of the theoretical one. At these sizes, even the
# paper's own decompositions fall a little short in their counts, and further in their diameters.
_OF_COUNTS = 0.88
_OF_DIAMETERS = 0.68
_BALANCE = "Aim for about sqrt(N) regular subdomains of about sqrt(N) cells each."
_COMPACT = (
    "Make each subdomain a compact patch of about sqrt(N) cells. It must not be a thin sliver, or "
    "straddle a jump in the order; help(oedsur.Decomposition) shows how."
)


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


def _regular_points(part: Partition, domain: Domain) -> Array:
    """The points of each regular subdomain, of shape (subdomains, cells, P)."""
    cells = np.array([part.subdomains[k] for k in part.regular])
    return np.asarray(domain.points).take(cells, axis=0)


def _widest(part: Partition, domain: Domain) -> str:
    """Where the regular subdomain with the longest diagonal of its bounding box lies."""

    def box(points: Array) -> str:
        return " by ".join(f"[{axis.min():z.3f}, {axis.max():z.3f}]" for axis in points.T)

    cells = _regular_points(part, domain)
    widest = cells[np.linalg.norm(np.ptp(cells, axis=1), axis=1).argmax()]
    return f"At the largest N, the widest subdomain spans {box(widest)}, in {box(domain.points)}."


def _mean_diameter(part: Partition, domain: Domain) -> float:
    """The mean diagonal of the regular subdomains' bounding boxes.

    The proof of the error bound needs only the mean diameter. The largest would be too strict on
    domains other than boxes, where even a good curve makes a few long jumps.
    """
    return float(np.linalg.norm(np.ptp(_regular_points(part, domain), axis=1), axis=1).mean())


@attrs.frozen
class _Series:
    """The `values` of one quantity on finer and finer domains, which have these `cells`. The
    `remedy` says what to change if its trend is wrong."""

    name: str
    values: Sequence[float]
    cells: Sequence[int]
    remedy: str

    def __str__(self) -> str:
        figures = ", ".join(f"{value:.3g}" for value in self.values)
        return f"{self.name} is {figures}, for N = {self.cells} cells. {self.remedy}"

    def power(self, first: int = 0) -> float:
        """The exponent p that best fits value ∝ N^p, over the domains from `first` on."""
        values = np.add(self.values[first:], 1e-12)
        return float(np.polyfit(np.log(self.cells[first:]), np.log(values), 1)[0])

    def require(self, needed: float, share: float, found: float | None = None) -> None:
        found = self.power() if found is None else found
        require(
            found / needed >= share,
            f"{self.name} {'grows' if needed > 0 else 'shrinks'} as N^{found:.2f}, slower than the "
            f"rate N^{needed:.2f} that is needed: {self}",
        )


def _converges(
    decomposition: Decomposition, refined: Callable[[int], list[Domain]], dimension: int
) -> None:
    domains = refined(dimension)
    parts, cells = [partition_of(decomposition, each) for each in domains], list(map(len, domains))
    for part, count in zip(parts, cells, strict=True):
        require(part.fault(count) is None, str(part.fault(count)))
    regular = [p.n_regular for p in parts]
    counts = _Series("the number of regular subdomains", regular, cells, _BALANCE)
    require(min(counts.values) > 0, f"every cell is in the remainder: {counts}")
    measure = Partition.diameter if isinstance(domains[0], Box) else _mean_diameter
    widths, where = list(map(measure, parts, domains)), _widest(parts[-1], domains[-1])
    diameters = _Series("the subdomain diameter", widths, cells, f"{where} {_COMPACT}")
    sizes = _Series("the subdomain size r(n)", [p.subdomain_size for p in parts], cells, _BALANCE)
    shares = [1 - p.subdomain_size * p.n_regular / len(p.order) for p in parts]
    left = _Series("the remainder's share", shares, cells, "Put more cells in regular subdomains.")
    # Subdomains may grow in jumps. Use the last refinement alone only if it is large enough to
    # contain a jump, and otherwise the last two.
    last = -2 if cells[-1] > 4**dimension * cells[-2] else -3
    require(sizes.power(last) > 0.02, f"the number of cells per subdomain does not grow: {sizes}")
    require(diameters.power(last) < -0.02, f"the subdomains do not shrink: {diameters}")
    require(counts.power() > 0.02, f"the number of subdomains does not grow: {counts}")
    if dimension in _SIDES:
        _require_rates(diameters, sizes, counts, left, dimension)


def _require_rates(
    diameters: _Series, sizes: _Series, counts: _Series, left: _Series, dimension: int
) -> None:
    rate, cells = 1 / (2 * dimension), sizes.cells
    # Long subdomains are cut short by the edges of a coarse grid, which hides how they shrink.
    diameters.require(-rate, _OF_DIAMETERS, min(diameters.power(), diameters.power(-3)))
    # That diameter implies at least √N subdomains, and their number can be measured more exactly.
    counts.require(1 / 2, _OF_COUNTS)
    sizes.require(rate, _OF_COUNTS)
    falling = max(left.values[:-1]) * (cells[-1] / cells[0]) ** (-rate / 2)
    require(
        left.values[-1] <= max(falling, dimension / 2 * cells[-1] ** -rate),
        f"the remainder does not shrink fast enough: {left}",
    )


def convergence_checks(decomposition: Decomposition, dimensions: Sequence[int]) -> list[Check]:
    """The guarantees on finer and finer boxes, scattered points and regions.

    A decomposition may decline every family but the cubes.
    """
    guarantee = "as {} are refined, subdomains get narrower, hold more cells and leave fewer over"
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
            shown=f"{what} in {{}} dimension(s)".format,
        )
        for name, (what, refined, served) in families.items()
        if served
    ]


def check_convergence(
    decomposition: Decomposition | type[Decomposition] | str,
    *,
    dimensions: Sequence[int] = (1, 2, 3),
) -> None:
    """Check that a decomposition's rounding error vanishes as the domain is refined.

    Each family of domains is partitioned at four sizes, up to about 700,000 cells: cubes, oblong
    boxes, scattered points, and a ring-shaped `Region`. The decomposition may decline any family
    but the cubes, by raising `InputError`. With N cells in P dimensions:

    - the regular subdomains' diameter must shrink at least as fast as N^(-1/(2P)). On boxes the
      largest diameter counts, and elsewhere the mean;
    - the number of cells in a regular subdomain must grow at least as fast as N^(1/(2P));
    - the number of regular subdomains must grow at least as fast as √N;
    - the share of the cells that is in the remainder must tend to 0.

    Without the rates, these are condition (13) of Yu and Anitescu (2019), under which the error of
    sum-up rounding tends to 0. The rates make it fall as N^(-1/(2P)), as their Theorems 2 and 5
    prove for `RowWise` and `BlockGrid`.

    The rates are fitted, with some slack. So a rate within about a tenth of the required one can
    pass, and so can a fault that starts beyond about 20,000 cells. A method with the right rates
    can fail if its number of subdomains grows in jumps, as powers of 2 do. In more than three
    dimensions, only the direction of each trend is checked.

    The check prints nothing while it runs. It can take a minute if `partition` makes a Python call
    for every cell; `help(oedsur.Decomposition)` shows how to avoid that.

    Args:
        decomposition: A `Decomposition`, its class, or its registered name.
        dimensions: The numbers of dimensions of the domains to try.

    Raises:
        AssertionError: A quantity does not shrink or grow as it must. The message lists its values,
            and says what to change. For the diameter, it gives the widest subdomain's bounding box.

    Examples:
        In row-by-row order, a run of √N cells is a whole row, which never gets shorter.

        >>> import oedsur as od
        >>> class Rows(od.Decomposition):
        ...     def partition(self, domain):
        ...         return od.Partition.from_order(range(len(domain)))
        >>> od.testing.check_convergence(Rows(), dimensions=[2])
        Traceback (most recent call last):
        AssertionError: Rows-convergence breaks the guarantee that as cubes are refined, ...
        the subdomains do not shrink: the subdomain diameter is 1, 1, 1, 1, for N = ...
    """
    resolved = registry.resolve("decomposition", decomposition)
    run_all(convergence_checks(resolved, as_dimensions(dimensions)))
