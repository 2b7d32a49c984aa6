"""Definition 1, Lemmas 2 and 3, and condition (13)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from hypothesis import strategies as st

from oedsur import registry
from oedsur.arrays import Array
from oedsur.decompositions import Decomposition, Partition
from oedsur.domains import Box, Domain
from oedsur.errors import InputError
from oedsur.rounding import SumUp
from oedsur.testing import strategies
from oedsur.testing.check import Check, Unsuited, require, run_all

# No side is a square, so that no remainder vanishes by luck.
_REFINEMENTS = {1: (18, 270, 4200), 2: (10, 38, 150), 3: (5, 17, 38)}
_SLACK = 1e-9


def _partition(decomposition: Decomposition, domain: Domain) -> Partition:
    try:
        found: object = decomposition.partition(domain)
    except InputError:
        raise Unsuited from None
    require(isinstance(found, Partition), f"it returned {type(found).__name__}, not a Partition")
    assert isinstance(found, Partition)
    return found


def decomposition_checks(decomposition: Decomposition, dimensions: Sequence[int]) -> list[Check]:
    """The guarantees that hold on every domain."""
    domains = st.one_of(strategies.boxes(dimensions), strategies.point_sets(dimensions))
    weighted = domains.flatmap(lambda d: st.tuples(st.just(d), strategies.feasible_weights(len(d))))

    def is_partition(domain: Domain) -> None:
        fault = _partition(decomposition, domain).fault(len(domain))
        require(fault is None, str(fault))

    def repeats(domain: Domain) -> None:
        before = domain.points.copy()
        first, *later = (_partition(decomposition, domain) for _ in range(3))
        same = all(
            np.array_equal(first.order, p.order) and np.array_equal(first.sizes, p.sizes)
            for p in later
        )
        require(same, "the order changes from call to call")
        require(np.array_equal(before, domain.points), "it modifies the domain")

    def error_of(example: tuple[Domain, Array]) -> tuple[Partition, Array]:
        domain, weights = example
        return _partition(decomposition, domain), weights - SumUp(decomposition).round(
            weights, domain
        )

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


def convergence_checks(decomposition: Decomposition, dimensions: Sequence[int]) -> list[Check]:
    """Condition (13), on three ever finer unit cubes."""

    def shrinks(dimension: int) -> None:
        grids = [Box((side,) * dimension) for side in _REFINEMENTS.get(dimension, (2, 5, 10))]
        parts = [_partition(decomposition, grid) for grid in grids]
        for part, grid in zip(parts, grids, strict=True):
            require(part.fault(len(grid)) is None, str(part.fault(len(grid))))
        diameters = [round(part.diameter(grid), 4) for part, grid in zip(parts, grids, strict=True)]
        sizes, counts = [p.subdomain_size for p in parts], [p.n_regular for p in parts]
        remainders = [
            round(part.remainder(grid), 4) for part, grid in zip(parts, grids, strict=True)
        ]
        on = f"on grids of {[grid.shape for grid in grids]}"
        shrinking = diameters[-1] < 0.8 * diameters[0] and diameters[-1] < 0.95 * diameters[-2]
        require(
            shrinking, f"the subdomains do not shrink: their largest diameters are {diameters} {on}"
        )
        require(
            sizes[-1] > sizes[0], f"r(n), the cells in a subdomain, does not grow: {sizes} {on}"
        )
        require(
            counts[-1] > counts[0], f"k(n), the number of subdomains, does not grow: {counts} {on}"
        )
        vanishing = remainders[-1] <= max(0.8 * remainders[0], 0.05)
        require(vanishing, f"the remainder does not vanish: its volumes are {remainders} {on}")

    guarantee = "subdomains shrink as the grid is refined (condition 13)"
    return [Check(decomposition, "convergence", guarantee, st.sampled_from(dimensions), shrinks)]


def check_decomposition(
    decomposition: Decomposition | type[Decomposition] | str,
    *,
    dimensions: Sequence[int] = (1, 2, 3),
) -> None:
    """Check Definition 1 and Lemmas 2 and 3 on boxes and scattered points. A domain that the
    decomposition declines with an `InputError` is passed over."""
    run_all(decomposition_checks(registry.resolve("decomposition", decomposition), dimensions))


def check_convergence(
    decomposition: Decomposition | type[Decomposition] | str,
    *,
    dimensions: Sequence[int] = (1, 2, 3),
) -> None:
    """Check the paper's condition (13): as the grid is refined, subdomains shrink, hold ever more
    cells, and leave ever less over."""
    run_all(convergence_checks(registry.resolve("decomposition", decomposition), dimensions))
