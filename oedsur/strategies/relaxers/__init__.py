"""Relaxers: find the best fractional weights, whose value is a lower bound on every design's.

To add one, subclass `Relaxer` and write ``solve(task)``, which returns feasible weights. Test it
with `oedsur.testing.check_relaxer`. The built-in relaxers call ``task.objective.evaluate(weights)``
for the value and its derivatives, and pass the result to ``task.done``, which says when to stop.

    InteriorPoint       primal-dual Newton steps; the most accurate
    ProjectedGradient   cheap gradient steps, for large problems
    Riemannian          pymanopt's trust regions, on the manifold in `manifold`

`run` picks a relaxer if none is named, checks the weights that it returns, and computes their
bound. `working_set` lets a relaxer work on a small subset of very many candidates.
"""

from oedsur.strategies.relaxers.base import Relaxation, Relaxer
from oedsur.strategies.relaxers.interior_point import InteriorPoint
from oedsur.strategies.relaxers.projected_gradient import ProjectedGradient
from oedsur.strategies.relaxers.riemannian import Riemannian

__all__ = ["InteriorPoint", "ProjectedGradient", "Relaxation", "Relaxer", "Riemannian"]
