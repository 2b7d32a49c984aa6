"""A design's certificate: make one, save it, and verify one from a file."""

from __future__ import annotations

import io
import logging
import math
import os

import attrs
import numpy as np

from oedsur.model.criteria import Criterion
from oedsur.model.criteria.of_model import is_unchanged
from oedsur.model.problem import ArrayProblem
from oedsur.numerics.effort import THOROUGH
from oedsur.proofs.file import File, RefusalError
from oedsur.proofs.verdict import Verdict, verdict_on
from oedsur.solve.certificates import Arrays, why_uncovered
from oedsur.solve.solution import Solution
from oedsur.support import boundary, registry
from oedsur.support.errors import InputError, LimitError
from oedsur.support.options import option
from oedsur.survey import filenames
from oedsur.survey.files.outputs import Outputs, suffix_of
from oedsur.survey.report.wording import share

log = logging.getLogger(__name__)


@attrs.frozen(eq=False, repr=False)
class Certificate:
    """A proof that anyone can check: a model, rules, a design, and a bound on all other designs.

    Its figures are the checker's, and not the solver's. `str` says in words what is proven about
    which model.

    Attributes:
        value: The criterion of the design, which keeps the rules.
        bound: No design that keeps the rules has a smaller value.
        gap: The most that the design can be missing, as `Design.gap` counts it.
        baseline: The value with no new sensor.
        method: The name of the inequality that gives the bound.
        is_weaker: Whether it proves less than the solve stated, by over 0.0001 of `gap`. That is
            so where the solve's best bound has no check, as after branching or on a large map.
    """

    value: float
    bound: float
    gap: float
    baseline: float
    method: str
    is_weaker: bool
    _words: str
    _arrays: Arrays

    @boundary.entry
    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write it as a compressed .npz file with no pickles, atomically.

        Args:
            path: It must end in .npz.
            overwrite: Replace a file that oedsur did not write, or that was changed since.
                Without it, that is an error.
        """
        check_name(path)
        Outputs("certificate", overwrite=overwrite).write(path, npz_bytes(self))

    def __str__(self) -> str:
        return self._words

    def __repr__(self) -> str:
        return f"<Certificate that {in_brief(self)}>"


@boundary.entry
def verify(path: str | os.PathLike[str]) -> Certificate:
    """Check the file that ``Certificate.save`` or ``oedsur choose --certificate`` wrote.

    The design is held against the rules, and its value, the bound and the gap are computed afresh.
    A file that proves nothing raises an `InputError`; a `LimitError` if it is too large to check.
    """
    try:
        file = File.read(filenames.as_path(path))
        return _certificate(dict(file), verdict_on(file))
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Check the name, and the folder that you "
            "are in."
        ) from None
    except MemoryError:
        raise LimitError(
            f"{path}: checking it needs more memory than this machine has. Use a larger one."
        ) from None
    except RefusalError as error:
        raise _refusal(path, str(error)) from None


def _refusal(path: str | os.PathLike[str], cause: str) -> InputError:
    """The checker's cause, with the next step."""
    told = f"{path}: nothing is proven, since {cause}."
    if cause.startswith("it is too large"):
        return LimitError(f"{told} Certify a problem with fewer candidates, unknowns or targets.")
    if cause.startswith("its format version"):
        return InputError(f"{told} Upgrade oedsur.")
    way = option("certificate", "proof.npz", python="Design.certificate.save('proof.npz')")
    return InputError(f"{told} Ask for a fresh copy, or write one with {way}.")


def _certificate(arrays: Arrays, verdict: Verdict) -> Certificate:
    figures = map(float, (verdict.value, verdict.bound, verdict.gap, verdict.baseline))
    value, bound, gap, baseline = figures
    is_weaker = "claimed_bound" in arrays
    return Certificate(value, bound, gap, baseline, verdict.method, is_weaker, str(verdict), arrays)


@boundary.entry
def certificate_of(design: Solution) -> Certificate:
    """A design's certificate, or an `InputError` that says why it has none."""
    if design.is_loaded:
        raise InputError(
            "A design that is loaded from a record has no certificate, since a record holds "
            "neither the model nor the proof. Solve the problem again."
        )
    found, assessment = _certificate(*design._certified()), design.assessment
    if found.is_weaker and assessment.maps:
        most, thorough = THOROUGH.mapped_from, option("effort", "thorough")
        can_be_stored = assessment.offers.size <= most and assessment.settings.effort != THOROUGH
        log.warning(
            "The bounds for large maps have no check, so the certificate proves less than the "
            "solve states. For a tighter one, give %s",
            f"{thorough}, which takes longer."
            if can_be_stored
            else f"fewer candidates or targets: {thorough} serves up to {most:,} candidates.",
        )
    return found


def check_covered(problem: ArrayProblem, criterion: Criterion) -> None:
    """Refuse, before the solve, a job of which no design has a certificate."""
    why = why_uncovered(problem)
    if not (why or is_unchanged(criterion)):
        name = registry.name_of(criterion)
        why = f"A certificate covers the criteria A, D, E and G, and not {name}. Use one of those."
    if why:
        raise InputError(f"{why} Or leave out {option('certificate')}.")


def check_name(path: filenames.PathLike) -> None:
    if suffix_of(path) != ".npz":
        raise InputError(f"{path}: a certificate is an .npz file. Give it a name like proof.npz.")


def npz_bytes(certificate: Certificate) -> bytes:
    """The content of its file. numpy gives every member one date, so the bytes never vary."""
    np.savez_compressed(stream := io.BytesIO(), **certificate._arrays)
    return stream.getvalue()


def in_brief(certificate: Certificate) -> str:
    """What it proves, as a clause that follows "The certificate"."""
    proven = f"at least {share(certificate.gap)} of the best possible " + (
        "gain" if math.isfinite(certificate.baseline) else "efficiency"
    )
    less = "less than the solve states: " * certificate.is_weaker
    return f"proves {less}{proven}, by the {certificate.method} bound"
