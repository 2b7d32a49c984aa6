"""The conformance kit: check that a strategy keeps what oedsur relies on.

Each ``check_*`` raises an AssertionError that names the broken guarantee and shows a shrunk
example.
"""

try:
    import hypothesis  # noqa: F401
except ImportError as error:
    raise ImportError("oedsur.testing needs hypothesis. Install the extra 'testing'.") from error

from oedsur.testing.constraints import check_constraint
from oedsur.testing.criteria import check_criterion
from oedsur.testing.decompositions import check_convergence, check_decomposition
from oedsur.testing.models import check_domain, check_kernel, check_prior
from oedsur.testing.parametrize import parametrize_with_checks
from oedsur.testing.solvers import check_bound, check_relaxer, check_rounding, check_search
from oedsur.testing.strategies import boxes, feasible_weights, point_sets, problems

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
    "parametrize_with_checks",
    "point_sets",
    "problems",
]
