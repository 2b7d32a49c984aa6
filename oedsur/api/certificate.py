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
    """A proof of a design's bound, which others can check without trusting the solver.

    It holds the model, the rules, the design, and the numbers from which the bound follows. Get one
    from `Design.certificate`, or from a file with `verify`. Its figures are computed by a small
    checker that is separate from the solver. ``print(certificate)`` says in words what is proven
    about which model. Certificates cover the criteria A, D, E, G and I, without scenarios.

    Attributes:
        value: The criterion for the design, which the checker has found to keep the rules.
        bound: No design that keeps the rules has a smaller value.
        gap: (value − bound) / (baseline − bound), as in `Design`.
        baseline: The value with no new site.
        method: The name of the inequality that gives the bound.
        is_weaker: Whether `gap` exceeds the gap that the solve stated by more than 0.0001. This
            happens when the checker cannot check the solve's best bound, as after branch and bound
            or on a large map. The certificate then holds another bound that can be checked.

    Examples:
        Measure two of three independent unknowns, whose prior variances are 1, 4 and 9:

        >>> import oedsur as od
        >>> rows = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
        >>> problem = od.Problem.from_matrix(rows, od.White(sd=[1, 2, 3]), noise_sd=1)
        >>> proof = od.design(problem, n=2).certificate
        >>> round(proof.baseline, 2), round(proof.value, 2), proof.bound <= proof.value
        (14.0, 2.7, True)
        >>> proof.save("proof.npz")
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
        """Write the certificate as a compressed .npz file, which `verify` checks.

        The file holds plain arrays and no pickles, and is written completely or not at all. It
        reveals the model, including any coordinates, so share it only with people who may see the
        model.

        Args:
            path: The file, whose name must end in .npz.
            overwrite: Whether to replace a file that oedsur did not write, or that has been edited
                since. By default that raises an `InputError`.
        """
        check_name(path)
        Outputs("certificate", overwrite=overwrite).write(path, npz_bytes(self))

    def __str__(self) -> str:
        return self._words

    def __repr__(self) -> str:
        return f"<Certificate that {in_brief(self)}>"


@boundary.entry
def verify(path: str | os.PathLike[str]) -> Certificate:
    """Check a certificate file, and return what it proves.

    The checker confirms that the design keeps the rules, and recomputes the value, the bound and
    the gap. The proof is about the model and rules that the file states. Print the result to see
    whether those are the ones you expect.

    Args:
        path: An .npz file from `Certificate.save` or ``oedsur choose --certificate``.

    Returns:
        A `Certificate` with the recomputed figures.

    Raises:
        InputError: The file cannot be read, or proves nothing.
        LimitError: The file is too large to check.

    Examples:
        >>> import oedsur as od
        >>> sites = [(x, 0) for x in range(0, 401, 50)]
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=200), sites, noise_sd=0.2)
        >>> best = od.design(problem, n=3)
        >>> best.certificate.save("proof.npz")
        >>> checked = od.verify("proof.npz")
        >>> round(checked.value, 2), round(best.value, 2), checked.bound <= checked.value
        (2.3, 2.3, True)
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
    """The error for a file that the checker refused: its reason, and what the user can do."""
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
    """Refuse a job that cannot have a certificate, before any time is spent on solving it."""
    why = why_uncovered(problem)
    if not (why or is_unchanged(criterion)):
        name = registry.name_of(criterion)
        why = f"A certificate covers the criteria A, D, E, G and I. Use one of those, not {name}."
    if why:
        raise InputError(f"{why} Or leave out {option('certificate')}.")


def check_name(path: filenames.PathLike) -> None:
    if suffix_of(path) != ".npz":
        raise InputError(f"{path}: a certificate is an .npz file. Give it a name like proof.npz.")


def npz_bytes(certificate: Certificate) -> bytes:
    """The content of the .npz file. numpy gives all members a fixed date, so it is reproducible."""
    np.savez_compressed(stream := io.BytesIO(), **certificate._arrays)
    return stream.getvalue()


def in_brief(certificate: Certificate) -> str:
    """What it proves, as a clause that follows "The certificate"."""
    proven = f"at least {share(certificate.gap)} of the best possible " + (
        "gain" if math.isfinite(certificate.baseline) else "efficiency"
    )
    less = "less than the solve states: " * certificate.is_weaker
    return f"proves {less}{proven}, by the {certificate.method} bound"
