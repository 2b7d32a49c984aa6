"""What a relaxer must keep."""

from __future__ import annotations

import numpy as np
from hypothesis import strategies as st

from oedsur import registry
from oedsur.problem import Problem
from oedsur.relaxers import InteriorPoint, Relaxer
from oedsur.testing import strategies
from oedsur.testing.check import Check, require, run_all

Case = tuple[Problem, int, str]


def relaxer_checks(relaxer: Relaxer, gap: float) -> list[Check]:
    """The guarantees, on small problems."""
    cases = strategies.problems().flatmap(
        lambda problem: st.tuples(
            st.just(problem), st.integers(1, problem.size - 1), st.sampled_from("AD")
        )
    )

    def feasible(case: Case) -> None:
        relaxer.relax(*case)

    def keeps_fixed(case: Case) -> None:
        relaxer.relax(*case, include=[0], exclude=[1])

    def repeats(case: Case) -> None:
        first, second = (relaxer.relax(*case, seed=1).weights for _ in range(2))
        require(
            np.allclose(first, second, atol=1e-9), "the same seed gives other weights; use task.rng"
        )

    def optimal(case: Case) -> None:
        found, best = relaxer.relax(*case), InteriorPoint().relax(*case)
        missed = (found.value - best.value) / (best.baseline - best.value)
        require(missed <= gap, f"its weights miss {missed:.2%} of the relaxation's gain")

    return [
        Check(relaxer, "feasible", "its weights are feasible", cases, feasible, 20),
        Check(
            relaxer,
            "fixed",
            "its weights are feasible with include and exclude",
            cases,
            keeps_fixed,
            15,
        ),
        Check(relaxer, "deterministic", "it is deterministic", cases, repeats, 8),
        Check(relaxer, "optimal", f"it comes within {gap:g} of the optimum", cases, optimal, 20),
    ]


def check_relaxer(relaxer: Relaxer | type[Relaxer] | str, *, gap: float = 0.01) -> None:
    """Check that a relaxer's weights are feasible, repeatable, and within `gap` of the best
    gain."""
    run_all(relaxer_checks(registry.resolve("relaxer", relaxer), gap))
