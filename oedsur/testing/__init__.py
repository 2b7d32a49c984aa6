"""The conformance kit: check that a strategy keeps what oedsur relies on.

Each ``check_*`` raises an AssertionError that names the broken guarantee and shows a shrunk
example.
"""

try:
    import hypothesis  # noqa: F401
except ImportError as error:
    raise ImportError("oedsur.testing needs hypothesis. Install the extra 'testing'.") from error

from oedsur.testing.bounds import check_bound
from oedsur.testing.constraints import check_constraint
from oedsur.testing.convergence import check_convergence
from oedsur.testing.criteria import check_criterion
from oedsur.testing.decompositions import check_decomposition
from oedsur.testing.domains import check_domain
from oedsur.testing.kernels import check_kernel
from oedsur.testing.parametrize import parametrize_with_checks
from oedsur.testing.priors import check_prior
from oedsur.testing.relaxers import check_relaxer
from oedsur.testing.roundings import check_rounding
from oedsur.testing.searches import check_search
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
