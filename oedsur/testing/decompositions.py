"""Definition 1, and Lemmas 2 and 3."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from hypothesis import strategies as st

from oedsur.model.domains.base import Domain
from oedsur.strategies.decompositions import Decomposition, Partition
from oedsur.strategies.roundings import SumUp
from oedsur.support import registry
from oedsur.support.arrays import Array
from oedsur.testing import strategies
from oedsur.testing.check import Check, as_dimensions, may_decline, require, run_all

_SLACK = 1e-9


def partition_of(decomposition: Decomposition, domain: Domain) -> Partition:
    with may_decline():
        found: object = decomposition.partition(domain)
    require(isinstance(found, Partition), f"it returned {type(found).__name__}, not a Partition")
    assert isinstance(found, Partition)
    return found


def decomposition_checks(decomposition: Decomposition, dimensions: Sequence[int]) -> list[Check]:
    """The guarantees that hold on every domain."""
    domains = st.one_of(strategies.boxes(dimensions), strategies.point_sets(dimensions))
    weighted = domains.flatmap(lambda d: st.tuples(st.just(d), strategies.feasible_weights(len(d))))

    def is_partition(domain: Domain) -> None:
        fault = partition_of(decomposition, domain).fault(len(domain))
        require(fault is None, str(fault))

    def repeats(domain: Domain) -> None:
        before = domain.points.copy()
        first, *later = (partition_of(decomposition, domain) for _ in range(3))
        same = all(
            np.array_equal(first.order, p.order) and np.array_equal(first.sizes, p.sizes)
            for p in later
        )
        require(same, "the order changes from call to call")
        require(np.array_equal(before, domain.points), "it modifies the domain")

    def error_of(example: tuple[Domain, Array]) -> tuple[Partition, Array]:
        domain, weights = example
        return partition_of(decomposition, domain), weights - SumUp(decomposition).round(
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


def check_decomposition(
    decomposition: Decomposition | type[Decomposition] | str,
    *,
    dimensions: Sequence[int] = (1, 2, 3),
) -> None:
    """Check Definition 1 and Lemmas 2 and 3 on boxes and scattered points. A domain that the
    decomposition declines with an `InputError` is passed over."""
    run_all(
        decomposition_checks(
            registry.resolve("decomposition", decomposition), as_dimensions(dimensions)
        )
    )
