"""What a relaxer must keep."""

from __future__ import annotations

import numpy as np

from oedsur.strategies.relaxers import InteriorPoint, Relaxation, Relaxer
from oedsur.support import registry
from oedsur.testing.check import Check, may_decline, require, run_all
from oedsur.testing.jobs import Job, jobs


def _relaxed(relaxer: Relaxer, job: Job) -> Relaxation:
    """The framework refuses weights that are not feasible."""
    with may_decline():
        return relaxer.relax(job.problem, job.n, job.criterion, seed=1, **job.rules)


def relaxer_checks(relaxer: Relaxer, gap: float) -> list[Check]:
    """The guarantees, on small problems. A relaxer may decline costs and groups."""

    def feasible(job: Job) -> None:
        _relaxed(relaxer, job)

    def repeats(job: Job) -> None:
        first, second = (_relaxed(relaxer, job).weights for _ in range(2))
        require(
            np.allclose(first, second, atol=1e-9), "the same seed gives other weights; use task.rng"
        )

    def optimal(job: Job) -> None:
        found, best = _relaxed(relaxer, job), _relaxed(InteriorPoint(), job)
        missed = (found.value - best.value) / (best.baseline - best.value)
        require(missed <= gap, f"its weights miss {missed:.2%} of the relaxation's gain")

    plain, costly = jobs(["count"]), jobs(["budget", "count and budget"])
    keeps, near = "its weights are feasible", f"it comes within {gap:g} of the optimum"
    return [
        Check(relaxer, "feasible", keeps, plain, feasible, 20),
        Check(relaxer, "fixed", f"{keeps} with include and exclude", jobs(["fixed"]), feasible, 15),
        Check(relaxer, "deterministic", "it is deterministic", plain, repeats, 8),
        Check(relaxer, "optimal", near, plain, optimal, 20),
        Check(relaxer, "costs", f"{near} under costs and a budget", costly, optimal, 16, True),
        Check(
            relaxer, "groups", f"{near} under limits on groups", jobs(["groups"]), optimal, 8, True
        ),
    ]


def check_relaxer(relaxer: Relaxer | type[Relaxer] | str, *, gap: float = 0.01) -> None:
    """Check that a relaxer's weights are feasible, repeatable, and within `gap` of the best gain:
    under a count, and under costs and groups unless it declines those with an `InputError`."""
    run_all(relaxer_checks(registry.resolve("relaxer", relaxer), gap))
