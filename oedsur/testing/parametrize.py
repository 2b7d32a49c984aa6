"""One pytest test for each guarantee."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias, TypeVar

from oedsur.api.problem import Problem
from oedsur.model.constraints import Constraint
from oedsur.model.criteria import Criterion
from oedsur.model.domains.base import Domain
from oedsur.model.kernels import Kernel
from oedsur.model.priors import Prior
from oedsur.strategies.bounds import Bound
from oedsur.strategies.decompositions import Decomposition
from oedsur.strategies.relaxers import Relaxer
from oedsur.strategies.roundings import Rounding
from oedsur.strategies.searches import Search
from oedsur.support.errors import InputError
from oedsur.testing.check import Check, Domains, as_dimensions
from oedsur.testing.constraints import constraint_checks
from oedsur.testing.convergence import convergence_checks
from oedsur.testing.criteria import criterion_checks
from oedsur.testing.decompositions import decomposition_checks
from oedsur.testing.models import domain_checks, kernel_checks, prior_checks
from oedsur.testing.solvers import bound_checks, relaxer_checks, rounding_checks, search_checks

#: Whatever the kit has checks for.
Strategy: TypeAlias = (
    Decomposition
    | Kernel
    | Prior
    | Domain
    | Criterion
    | Relaxer
    | Rounding
    | Search
    | Bound
    | Constraint
)
_Test = TypeVar("_Test", bound=Callable[..., object])


def parametrize_with_checks(
    strategies: Iterable[Strategy],
    *,
    dimensions: Sequence[int] | None = None,
    domains: Domains | None = None,
    size: int | None = None,
    problem: Problem | None = None,
) -> Callable[[_Test], _Test]:
    """Make a pytest decorator that runs each guarantee of each strategy as a separate test.

    The decorated test takes one argument, `check`, and calls it. Each strategy gets all the checks
    of its base class; a decomposition gets those of `check_decomposition` and of
    `check_convergence`. Unlike the `check_*` functions, which stop at the first failure, pytest
    then reports every guarantee that is broken.

    Args:
        strategies: Instances of any of the base classes that the kit has checks for.
        dimensions: The numbers of dimensions in which to try decompositions, roundings, priors and
            kernels. The default is (1, 2, 3), but (2,) for kernels.
        domains: The domains on which to try decompositions, roundings, relaxers, searches and
            bounds, as for `check_decomposition`. Convergence is then left out, since it needs
            refinements of one domain. Give those to `check_convergence` in a test of its own.
        size: For a criterion, the number of targets that it is written for. For a constraint, the
            number of candidates.
        problem: For a criterion or a constraint, the `Problem` that it is written for, as an
            alternative to `size`.

    Returns:
        A `pytest.mark.parametrize` decorator.

    Examples:
        Put this in a test file, with an instance of your class, and run pytest.

        >>> import oedsur as od
        >>> @od.testing.parametrize_with_checks([od.Swap()])
        ... def test_conforms(check):
        ...     check()

        pytest then runs these three tests:

        >>> test_conforms.pytestmark[0].args[1]
        [Swap-feasible, Swap-rules, Swap-deterministic]
    """
    import pytest

    every: list[int] = as_dimensions(dimensions or (1, 2, 3))
    suites: dict[type, Callable[[Any], list[Check]]] = {
        Decomposition: lambda s: (
            decomposition_checks(s, every, domains)
            + (convergence_checks(s, every) if domains is None else [])
        ),
        Kernel: lambda s: kernel_checks(s, every if dimensions else (2,)),
        Domain: domain_checks,
        Prior: lambda s: prior_checks(s, every),
        Criterion: lambda s: criterion_checks(s, size, problem),
        Rounding: lambda s: rounding_checks(s, every, domains),
        Search: lambda s: search_checks(s, domains),
        Bound: lambda s: bound_checks(s, domains=domains),
        Constraint: lambda s: constraint_checks(s, size, problem),
        Relaxer: lambda s: relaxer_checks(s, 0.01, domains),
    }
    checks = []
    for strategy in strategies:
        bases = [base for base in type(strategy).__mro__ if base in suites]
        if not bases:
            kinds = ", ".join(base.__name__ for base in suites)
            raise InputError(f"There are no checks for {strategy!r}. Give an instance of {kinds}.")
        checks += suites[bases[0]](strategy)
    return pytest.mark.parametrize("check", checks, ids=repr)
