"""Say which cases of a parametrized test are quick. The others are marked slow.

OEDSUR_FUZZ=6 runs all of them, with six times as many seeds. Hypothesis then draws thirty times as
many examples, and other ones on each run.
"""

import itertools
import os

import hypothesis
import pytest

_FUZZ = os.environ.get("OEDSUR_FUZZ")


def slow(*values, id=None):
    """One case that the quick tests leave out."""
    return pytest.param(*values, id=id, marks=() if _FUZZ else pytest.mark.slow)


def only(quick, cases):
    """All the cases, of which those in `quick` are quick. A tuple is a case of several values."""
    quick, cases = list(quick), list(cases)
    assert all(case in cases for case in quick), f"{quick} are not all among the cases"
    return [
        case if case in quick else slow(*case) if isinstance(case, tuple) else slow(case)
        for case in cases
    ]


def crossed(*axes, quick):
    """Every combination of the axes' values, of which the tuples in `quick` are quick."""
    return only(quick, itertools.product(*axes))


def seeds(count, quick=None):
    """Seeds for a property test: all quick, or only those in `quick`."""
    every = range(count * int(_FUZZ or 1))
    return every if quick is None else only(quick, every)


def examples(count):
    """The settings of a hypothesis test that draws so many examples in the quick run."""
    return hypothesis.settings(
        max_examples=count * (5 * int(_FUZZ) if _FUZZ else 1),
        derandomize=not _FUZZ,
        database=None,
        deadline=None,
        # Examples share a test's fixtures, and many are large, slow to draw or rejected.
        suppress_health_check=list(hypothesis.HealthCheck),
        report_multiple_bugs=False,
        phases=set(hypothesis.Phase) - {hypothesis.Phase.explain},
    )
