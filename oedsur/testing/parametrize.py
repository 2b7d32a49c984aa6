"""One pytest test for each guarantee."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from oedsur.criteria import Criterion
from oedsur.decompositions import Decomposition
from oedsur.domains import Domain
from oedsur.errors import InputError
from oedsur.kernels import Kernel
from oedsur.relaxers import Relaxer
from oedsur.testing.check import Check
from oedsur.testing.criteria import criterion_checks
from oedsur.testing.decompositions import convergence_checks, decomposition_checks
from oedsur.testing.domains import domain_checks
from oedsur.testing.kernels import kernel_checks
from oedsur.testing.relaxers import relaxer_checks

_Test = TypeVar("_Test", bound=Callable[..., object])


def parametrize_with_checks(
    strategies: Iterable[Decomposition | Kernel | Domain | Criterion | Relaxer],
    *,
    dimensions: Sequence[int] | None = None,
) -> Callable[[_Test], _Test]:
    """A pytest mark that makes each guarantee of each strategy a test of its own.

    ```python
    @od.testing.parametrize_with_checks([Mine()])
    def test_conforms(check):
        check()
    ```
    """
    import pytest

    every = dimensions or (1, 2, 3)
    suites: dict[type, Callable[[Any], list[Check]]] = {
        Decomposition: lambda s: decomposition_checks(s, every) + convergence_checks(s, every),
        Kernel: lambda s: kernel_checks(s, dimensions or (2,)),
        Domain: domain_checks,
        Criterion: criterion_checks,
        Relaxer: lambda s: relaxer_checks(s, 0.01),
    }
    checks = []
    for strategy in strategies:
        bases = [base for base in type(strategy).__mro__ if base in suites]
        if not bases:
            kinds = ", ".join(base.__name__ for base in suites)
            raise InputError(f"There are no checks for {strategy!r}. Give an instance of {kinds}.")
        checks += suites[bases[0]](strategy)
    return pytest.mark.parametrize("check", checks, ids=repr)
