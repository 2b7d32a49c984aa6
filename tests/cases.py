"""Say which cases of a parametrized test are quick. The others are marked slow.

OEDSUR_FUZZ=6 runs all of them, with six times as many seeds.
"""

import itertools
import os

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
