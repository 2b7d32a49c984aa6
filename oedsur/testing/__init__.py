"""The conformance kit: check that a class of your own does what oedsur relies on.

Pass an instance to the check for its base class:

    Kernel          check_kernel
    Prior           check_prior
    Domain          check_domain
    Criterion       check_criterion
    Constraint      check_constraint
    Decomposition   check_decomposition, and check_convergence
    Relaxer         check_relaxer
    Rounding        check_rounding
    Search          check_search
    Bound           check_bound

A check runs your class on generated examples, the same ones each time, and takes up to a few
seconds. If all is well it returns None. Otherwise it raises an AssertionError that names the broken
guarantee and shows the simplest failing example that it found. A pass is evidence, not a proof.

A decomposition, relaxer, rounding, search or bound may decline an example that it does not support,
by raising `oedsur.InputError`. One that declines every example fails. If it is written for meshes,
for graphs or for a domain of your own, give its check `domains=`.

`parametrize_with_checks` turns each guarantee into a separate pytest test. For tests of your own,
`boxes`, `point_sets`, `meshes`, `graphs`, `feasible_weights` and `problems` generate examples with
hypothesis. The kit needs oedsur's extra ``testing``, which installs hypothesis.

Examples:
    >>> import oedsur as od
    >>> od.testing.check_convergence(od.BlockGrid(), dimensions=[1])
"""

try:
    import hypothesis  # noqa: F401
except ImportError as error:
    raise ImportError("oedsur.testing needs hypothesis. Install the extra 'testing'.") from error

from oedsur.testing.constraints import check_constraint
from oedsur.testing.convergence import check_convergence
from oedsur.testing.criteria import check_criterion
from oedsur.testing.decompositions import check_decomposition
from oedsur.testing.models import check_domain, check_kernel, check_prior
from oedsur.testing.parametrize import parametrize_with_checks
from oedsur.testing.solvers import check_bound, check_relaxer, check_rounding, check_search
from oedsur.testing.strategies import boxes, feasible_weights, graphs, meshes, point_sets, problems

__all__ = [
    "boxes",
    "check_bound",
    "check_constraint",
    "check_convergence",
    "check_criterion",
    "check_decomposition",
    "check_domain",
    "check_kernel",
    "check_prior",
    "check_relaxer",
    "check_rounding",
    "check_search",
    "feasible_weights",
    "graphs",
    "meshes",
    "parametrize_with_checks",
    "point_sets",
    "problems",
]
