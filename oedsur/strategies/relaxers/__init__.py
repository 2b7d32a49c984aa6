"""Relaxers: choose fractional weights, whose value bounds every design's.

To add one, subclass `Relaxer` and write ``solve(task)``, which returns feasible weights.
``task.objective.evaluate(weights)`` gives the value and its derivatives, and ``task.done`` takes
that and says when to stop. Test it with `oedsur.testing.check_relaxer`.

    InteriorPoint       primal-dual Newton steps; the most accurate
    ProjectedGradient   cheap gradient steps, for large problems
    Riemannian          pymanopt's trust regions, on the manifold in `manifold`

`run` is the framework's side: it picks a relaxer where none is named, and certifies the weights.
`working_set` lets a relaxer work on a few of very many candidates.
"""

from oedsur.strategies.relaxers.base import Relaxation, Relaxer
from oedsur.strategies.relaxers.interior_point import InteriorPoint
from oedsur.strategies.relaxers.projected_gradient import ProjectedGradient
from oedsur.strategies.relaxers.riemannian import Riemannian

__all__ = ["InteriorPoint", "ProjectedGradient", "Relaxation", "Relaxer", "Riemannian"]
