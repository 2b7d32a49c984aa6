"""The checks of a decomposition, which follow Yu and Anitescu (2019).

On each domain, the partition must be valid (their Definition 1). Rounding along it must keep
partial sums within ½ (Lemma 2), and the count exact (Lemma 3).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from hypothesis import strategies as st

from oedsur.model.domains.base import Domain, Part
from oedsur.strategies.decompositions import Decomposition, Partition
from oedsur.strategies.decompositions.base import checked_partition
from oedsur.strategies.roundings import SumUp
from oedsur.support import registry
from oedsur.support.arrays import Array
from oedsur.support.scalars import as_list
from oedsur.testing import strategies
from oedsur.testing.check import (
    OTHER_DOMAINS,
    Check,
    Domains,
    as_code,
    as_dimensions,
    contents,
    drawn_from,
    labelled,
    may_decline,
    require,
    run_all,
)

_SLACK = 1e-9


def partition_of(decomposition: Decomposition, domain: Domain) -> Partition:
    """The partition, which may still be faulty. A `Part` follows its whole, as in a solve."""
    with may_decline():
        if isinstance(domain, Part):
            return checked_partition(decomposition, domain)
        found: object = decomposition.partition(domain)
    if not isinstance(found, Partition):
        raise AssertionError(f"it returned {type(found).__name__}, not a Partition")
    return found


def decomposition_checks(
    decomposition: Decomposition, dimensions: Sequence[int], given: Domains | None = None
) -> list[Check]:
    """The guarantees that hold on every domain: the `given` ones, or else boxes and points."""
    usual = st.one_of(strategies.boxes(dimensions), strategies.point_sets(dimensions))
    domains = usual if given is None else drawn_from(given)
    weighted = strategies.with_weights(domains)
    # Listed domains may be large, so each gets only a few sets of weights.
    count = 4 * len(as_list(given)) if isinstance(given, Sequence | Domain) else 50

    def is_partition(domain: Domain) -> None:
        fault = partition_of(decomposition, domain).fault(len(domain))
        require(fault is None, str(fault))

    def repeats(domain: Domain) -> None:
        before = contents(domain)
        first, *later = (partition_of(decomposition, domain) for _ in range(3))
        same = all(
            np.array_equal(first.order, p.order) and np.array_equal(first.sizes, p.sizes)
            for p in later
        )
        require(same, "the order changes from call to call")
        require(before == contents(domain), "it modifies the domain")

    def error_of(example: tuple[Domain, Array]) -> tuple[Partition, Array]:
        domain, weights = example
        partition = partition_of(decomposition, domain)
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

    valid = "each cell is in exactly one subdomain, and the regular subdomains are equally large"
    keeps = "rounding in its order keeps"
    stated: list[tuple[str, str, Any, Any]] = [
        ("partition", valid, domains, is_partition),
        ("deterministic", "it is deterministic", domains, repeats),
        ("partial_sums", f"{keeps} every running total within 1/2", weighted, partial_sums),
        ("subdomain_sums", f"{keeps} every subdomain's total within 1", weighted, subdomain_sums),
        ("budget", f"{keeps} the number of sensors, and weights of 0 and 1", weighted, budget),
    ]
    shown = {domains: as_code, weighted: labelled("domain", "weights")}
    advice = OTHER_DOMAINS if given is None else ""
    return [
        Check(decomposition, name, words, cases, test, count, shown=shown[cases], unsuited=advice)
        for name, words, cases, test in stated
    ]


def check_decomposition(
    decomposition: Decomposition | type[Decomposition] | str,
    *,
    dimensions: Sequence[int] = (1, 2, 3),
    domains: Domains | None = None,
) -> None:
    """Check that a decomposition gives a valid partition of many domains.

    By default they are boxes and scattered points of up to 700 cells. They include single cells,
    single rows, repeated points, and coordinates far from the origin. A domain on which the
    decomposition raises `InputError` is skipped. On every other domain:

    - each cell appears exactly once, no subdomain is empty, and the regular subdomains have equal
      numbers of cells (Definition 1 of Yu and Anitescu, 2019);
    - repeated calls give the same partition, and do not modify the domain;
    - after sum-up rounding in this order, the running count of sensors is within ½ of the running
      sum of the weights (their Lemma 2), and each subdomain's count is within 1 of its weight;
    - the number of sensors equals the sum of the weights (their Lemma 3), and weights of 0 and 1 do
      not change.

    Any repeatable permutation of the cells passes. `check_convergence` tests whether the order is a
    good one.

    Args:
        decomposition: A `Decomposition`, its class, or its registered name.
        dimensions: The numbers of dimensions of the default domains.
        domains: The domains to try instead: `meshes()`, `graphs()` or any other hypothesis strategy
            of domains; a list of domains; or one. They may be of your own class.

    Raises:
        AssertionError: A guarantee is broken, or every domain was declined. The message ends with
            code that rebuilds the simplest failing domain.

    Examples:
        >>> import oedsur as od
        >>> class SkipsOne(od.Decomposition):
        ...     def partition(self, domain):
        ...         return od.Partition.from_order(range(1, len(domain)))
        >>> od.testing.check_decomposition(SkipsOne())
        Traceback (most recent call last):
        AssertionError: SkipsOne-partition breaks the guarantee that each cell is in exactly one
        subdomain, ... but cell 0 is dropped (missing)
        Falsifying example, shrunk: ...
    """
    resolved = registry.resolve("decomposition", decomposition)
    run_all(decomposition_checks(resolved, as_dimensions(dimensions), domains))
