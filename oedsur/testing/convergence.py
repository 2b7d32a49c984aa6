"""The checks that a decomposition converges, which follow Yu and Anitescu (2019).

On finer and finer domains, the rounding error must vanish. `Partition.error_bound` (Theorem 1) has
three terms: the subdomains' diameter, one over their number of cells, and the remainder. Condition
(13) is that each tends to 0. Theorems 2 and 5 show that for the paper's two decompositions the
error falls as ``N^(-1/(2P))``, with N cells in P dimensions. That is the rate required here.

On a user's own refinements, P is not taken from the coordinates. The ball of the √N cells nearest
to a cell shrinks as ``N^(-1/(2P))`` in the domain's own distance and dimension. So the rate is
measured on such balls, and subdomains are compared with them. That also allows for what no order
can help, such as the junctions of a network that is still coarse.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np
from hypothesis import strategies as st

from oedsur.model.domains.base import Domain, for_csgraph
from oedsur.model.domains.box import Box
from oedsur.strategies.decompositions import Decomposition, Partition
from oedsur.strategies.decompositions.bisection import are_connected
from oedsur.support import registry
from oedsur.support.arrays import Array, Indices, blocks
from oedsur.support.errors import InputError
from oedsur.survey.geography.points import Points
from oedsur.survey.geography.region import Region
from oedsur.testing.check import Check, as_dimensions, listed, require, run_all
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
# A few small domains show a rate poorly, since even a good order's subdomains get less round at
# first. So subdomains also pass if they shrink at all, and stay nearly as compact as balls. Their
# diameter is counted in a ball's mean distance from its centre, so a ball itself has 3 or 4. Good
# orders have up to 4.6 on surfaces and solids, and up to 12.5 on networks, where they must jump
# back from each dead end. An order that does not converge leaves these limits behind as N grows.
_AT_ALL, _AS_A_BALL, _AS_A_BRANCH = 1 / 8, 5.0, 13.0
_BALANCE = "Aim for about sqrt(N) regular subdomains of about sqrt(N) cells each."
_COMPACT = (
    "Make each subdomain a compact patch of about sqrt(N) cells. It must not be a thin sliver, or "
    "straddle a jump in the order; help(oedsur.Decomposition) shows how."
)
_GUARANTEE = "as {} are refined, subdomains get narrower, hold more cells and leave fewer over"
_OWN_REFINEMENTS = (
    "If it is written for other domains, give check_convergence some refinements of one, as in "
    "domains=[coarse, finer, finest]."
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
        values = np.add(self.values[first:], 1e-12 * max(self.values) or 1.0)
        return float(np.polyfit(np.log(self.cells[first:]), np.log(values), 1)[0])

    def require(self, needed: float, share: float, found: float | None = None) -> None:
        found = self.power() if found is None else found
        require(
            found / needed >= share,
            f"{self.name} {'grows' if needed > 0 else 'shrinks'} as N^{found:.2f}, slower than the "
            f"rate N^{needed:.2f} that is needed: {self}",
        )


def _partitions(decomposition: Decomposition, domains: Sequence[Domain]) -> list[Partition]:
    parts = [partition_of(decomposition, domain) for domain in domains]
    for part, domain in zip(parts, domains, strict=True):
        require((fault := part.fault(len(domain))) is None, str(fault))
    return parts


def _counted(parts: Sequence[Partition]) -> tuple[_Series, _Series, _Series]:
    """The regular subdomains' size and number, and the remainder's share."""
    cells = [len(part.order) for part in parts]
    regular = [part.n_regular for part in parts]
    counts = _Series("the number of regular subdomains", regular, cells, _BALANCE)
    require(min(regular) > 0, f"every cell is in the remainder: {counts}")
    sizes = _Series("the subdomain size r(n)", [p.subdomain_size for p in parts], cells, _BALANCE)
    shares = [1 - p.subdomain_size * p.n_regular / len(p.order) for p in parts]
    left = _Series("the remainder's share", shares, cells, "Put more cells in regular subdomains.")
    return sizes, counts, left


def _converges(
    decomposition: Decomposition, refined: Callable[[int], list[Domain]], dimension: int
) -> None:
    domains = refined(dimension)
    sizes, counts, left = _counted(parts := _partitions(decomposition, domains))
    measure = Partition.diameter if isinstance(domains[0], Box) else _mean_diameter
    widths, where = list(map(measure, parts, domains)), _widest(parts[-1], domains[-1])
    diameters = _Series(
        "the subdomain diameter", widths, cells := sizes.cells, f"{where} {_COMPACT}"
    )
    # Subdomains may grow in jumps. Use the last refinement alone only if it is large enough to
    # contain a jump, and otherwise the last two.
    last = -2 if cells[-1] > 4**dimension * cells[-2] else -3
    require(sizes.power(last) > 0.02, f"the number of cells per subdomain does not grow: {sizes}")
    require(diameters.power(last) < -0.02, f"the subdomains do not shrink: {diameters}")
    require(counts.power() > 0.02, f"the number of subdomains does not grow: {counts}")
    if dimension in _SIDES:
        rate = 1 / (2 * dimension)
        # Long subdomains are cut short by the edges of a coarse grid, which hides how they shrink.
        diameters.require(-rate, _OF_DIAMETERS, min(diameters.power(), diameters.power(-3)))
        _require_rates(sizes, counts, left, rate, dimension / 2 * cells[-1] ** -rate)


def _require_rates(
    sizes: _Series, counts: _Series, left: _Series, rate: float, negligible: float
) -> None:
    """Check the series of `_counted`. A remainder need not fall if its share is `negligible`."""
    cells, size = sizes.cells, np.array(sizes.values)
    # Halving makes r(n) jump by factors of 2 about a multiple of √N, which misleads a fit. It may
    # also be up to one cell short, from rounding down.
    lowest, highest = ((size + 1) / np.sqrt(cells)).min(), (size / np.sqrt(cells)).max()
    if lowest < 1 / 4 or highest > min(2 * lowest, 4):
        # The diameter's rate implies at least √N subdomains, which can be counted more exactly.
        counts.require(1 / 2, _OF_COUNTS)
        sizes.require(rate, _OF_COUNTS)
    falling = max(left.values[:-1]) * (cells[-1] / cells[0]) ** (-rate / 2)
    require(
        left.values[-1] <= max(falling, negligible),
        f"the remainder does not shrink fast enough: {left}",
    )


def _balls(domain: Domain) -> Array:
    """Entry k is the mean distance from a cell to the k + 1 cells nearest to it, itself included.
    It is a mean over 100 cells, for k below 2√N. Cells that no way leads to are left out."""
    centres = np.random.default_rng(0).permutation(len(domain))[:100]
    rows = (
        domain.distances_from(centres[at], math.inf) for at in blocks(len(centres), len(domain))
    )
    nearest = np.vstack([np.sort(apart)[:, : 2 * math.isqrt(len(domain))].copy() for apart in rows])
    reached = np.isfinite(nearest)
    return np.asarray(nearest.sum(axis=0, where=reached).cumsum() / reached.sum(axis=0).cumsum())


def _measured(part: Partition, domain: Domain) -> tuple[Partition, Array]:
    """The partition with those subdomains as regular that are judged by their diameter, and their
    diameters in the domain's distance.

    No order of a network can keep all its runs connected, so `Bisection` leaves the others to the
    remainder. Such runs are judged by their diameter too. A run that spans two parts of the domain
    has no diameter, and is judged as remainder.
    """
    judged: Indices = part.regular
    if (neighbours := domain.neighbour_distances()) is not None:
        size = part.subdomain_size or np.bincount(part.sizes).argmax()
        broken = ~are_connected(for_csgraph(neighbours).tocoo(), part) & (part.sizes == size)
        judged = np.union1d(judged, np.flatnonzero(broken))
    widths = np.array(
        [Partition.from_subdomains([part.subdomains[k]]).diameter(domain) for k in judged]
    )
    judged = judged[finite := np.isfinite(widths)]
    return Partition(part.order, part.sizes, len(judged), regular=judged), widths[finite]


def _converges_on(
    decomposition: Decomposition, balls: Sequence[Array], rate: float, domains: Sequence[Domain]
) -> None:
    parts, widths = zip(*map(_measured, _partitions(decomposition, domains), domains), strict=True)
    sizes, counts, left = _counted(parts)
    cells, widest = sizes.cells, parts[-1].regular[widths[-1].argmax()]
    require(sizes.power() > 0.02, f"the number of cells per subdomain does not grow: {sizes}")
    # From 1 cell to 2 is a fast rate, and yet no sign of one.
    enough = sizes.values[-1] >= cells[-1] ** (_OF_DIAMETERS * rate)
    require(enough, f"the subdomains hold too few cells: {sizes}")

    # Take balls with the subdomains' own number of cells, since that may grow in jumps.
    radii = [
        ball[np.clip(part.subdomain_size, len(ball) // 4, len(ball)) - 1]
        for ball, part in zip(balls, parts, strict=True)
    ]
    remedy = (
        f"At the largest N, the widest is subdomains[{widest}], at {widths[-1].max():.3g}, and a "
        f"compact one would be about {4 * radii[-1]:.2g} across. {_COMPACT}"
    )
    diameters = _Series("the subdomain diameter", [w.mean() for w in widths], cells, remedy)
    # This is the diameter's exponent if the subdomains had held √N cells throughout.
    found = diameters.power() - attrs.evolve(diameters, values=radii).power() - rate
    require(found < -_AT_ALL * rate, f"the subdomains do not shrink: {diameters}")
    links = domains[-1].neighbour_distances()
    is_network = links is not None and links.nnz < 3 * cells[-1]
    if diameters.values[-1] > (_AS_A_BRANCH if is_network else _AS_A_BALL) * radii[-1]:
        diameters.require(-rate, _OF_DIAMETERS, found)
    _require_rates(sizes, counts, left, rate, 3 / math.sqrt(cells[-1]))


def refinement_check(decomposition: Decomposition, given: Sequence[Domain | str]) -> Check:
    """The guarantee on a user's own refinements of one domain."""
    domains = [] if isinstance(given, st.SearchStrategy) else sorted(listed(given), key=len)
    cells = [len(domain) for domain in domains]
    if len(set(cells)) < 3 or cells[0] < 16 or cells[-1] < 3 * cells[0]:
        raise InputError(
            "To show a rate, domains must list three or more refinements of one domain. The "
            "coarsest needs at least 16 cells, and the finest three times as many as that one"
            + (f", but these have {cells}." if cells else ".")
        )
    balls = [_balls(domain) for domain in domains]
    radii = [ball[len(ball) // 2 - 1] for ball in balls]
    remedy = (
        "Give one shape in ever smaller cells. If a Graph's edges are split, split their lengths."
    )
    reach = _Series("The mean distance to the sqrt(N) nearest cells", radii, cells, remedy)
    if reach.power() > -0.02:
        raise InputError(f"These domains do not get finer. {reach}")
    test = functools.partial(_converges_on, decomposition, balls, min(-reach.power(), 1 / 2))
    guarantee = _GUARANTEE.format("these domains")
    return Check(decomposition, "convergence", guarantee, st.just(domains), test, shown=None)


def convergence_checks(decomposition: Decomposition, dimensions: Sequence[int]) -> list[Check]:
    """The guarantees on finer and finer boxes, scattered points and regions.

    A decomposition may decline every family but the cubes.
    """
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
            _GUARANTEE.format(what),
            st.sampled_from(served),
            functools.partial(_converges, decomposition, refined),
            optional=refined is not _cubes,
            shown=f"{what} in {{}} dimension(s)".format,
            unsuited=_OWN_REFINEMENTS,
        )
        for name, (what, refined, served) in families.items()
        if served
    ]


def check_convergence(
    decomposition: Decomposition | type[Decomposition] | str,
    *,
    dimensions: Sequence[int] = (1, 2, 3),
    domains: Sequence[Domain | str] | None = None,
) -> None:
    """Check that a decomposition's rounding error vanishes as the domain is refined.

    By default, each of these families is partitioned at four sizes, up to about 700,000 cells:
    cubes, oblong boxes, scattered points, and a ring-shaped `Region`. The decomposition may decline
    any family but the cubes, by raising `InputError`. With N cells in P dimensions:

    - the regular subdomains' diameter must shrink at least as fast as N^(-1/(2P)). On boxes the
      largest diameter counts, and elsewhere the mean;
    - the number of cells in a regular subdomain must grow at least as fast as N^(1/(2P));
    - the number of regular subdomains must grow at least as fast as √N;
    - the share of the cells that is in the remainder must tend to 0.

    Without the rates, these are condition (13) of Yu and Anitescu (2019), under which the error of
    sum-up rounding tends to 0. The rates make it fall as N^(-1/(2P)), as their Theorems 2 and 5
    prove for `RowWise` and `BlockGrid`.

    The rates are fitted, with some slack. So a rate within about a tenth of the required one can
    pass, and so can a fault that starts beyond about 20,000 cells. The number of subdomains may
    grow in jumps of a factor 2, as it does under halving. In more than three dimensions, only the
    direction of each trend is checked.

    With `domains`, your own refinements are used instead, and the mean diameter is measured in
    their own distance. P is their intrinsic dimension: 2 for a surface in space, and 1 for a
    network. It is found from how fast the ball of a cell's √N nearest cells shrinks. Small domains
    show a rate poorly, so subdomains that shrink more slowly pass while they are nearly as compact
    as balls: at most some 1.5 times as wide, or 3 times on a network. The more the sizes differ,
    the sharper the check. Runs that a decomposition leaves to the remainder because they are not
    connected count by their diameter.

    The check prints nothing while it runs. It can take a minute if `partition` makes a Python call
    for every cell; `help(oedsur.Decomposition)` shows how to avoid that.

    Args:
        decomposition: A `Decomposition`, its class, or its registered name.
        dimensions: The numbers of dimensions of the default domains.
        domains: Three or more refinements of one domain, such as meshes of one surface with 300,
            1,200 and 4,800 vertices. They may be of your own class.

    Raises:
        AssertionError: A quantity does not shrink or grow as it must. The message lists its values,
            and says what to change. For the diameter, it gives the widest subdomain.
        InputError: The `domains` are too few, too alike in size, or do not get finer.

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

        That order does suit a chain, here of length 1 in ever shorter edges:

        >>> chains = [od.Graph([(k, k + 1) for k in range(n)], 1 / n) for n in (100, 400, 1600)]
        >>> od.testing.check_convergence(Rows(), domains=chains)
    """
    resolved = registry.resolve("decomposition", decomposition)
    if domains is None:
        run_all(convergence_checks(resolved, as_dimensions(dimensions)))
    else:
        refinement_check(resolved, domains)()
