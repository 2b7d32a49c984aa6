"""Work out what a certificate proves: its design's value, a bound on all designs, and the gap.

Giving the trend β a prior adds information, which lowers every design's value. So a bound for the
model with that prior also holds without it. Every bound except the tangent without a shift is
computed on the model with the wide prior that the witness gives.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from . import information, variance
from .file import File, RefusalError, require
from .model import EPS, Model, Plane, log_det, model_of, require_positive, value_of
from .rules import Rules
from .tangent import tangent
from .wording import in_words

#: For each bound on the gain: its check, the array that marks its witness, and its criteria.
_OF_GAIN = {
    "patches": (variance.patches, "witness_patches_threshold", "AEG"),
    "target": (variance.target, "witness_target_threshold", "AEG"),
    "spectral": (information.spectral, "witness_spectral_last", "ADEG"),
    "Fischer": (information.fischer, "witness_fischer_block", "D"),
    "linx": (information.linx, "witness_linx_logs", "D"),
}


@dataclass(frozen=True)
class Verdict:
    """What a certificate proves. Every figure is recomputed, and `str` gives the result in words.

    Attributes:
        value: The criterion's value for the certificate's design, which keeps the rules.
        bound: No design that keeps the rules has a smaller value.
        gap: The share of the best possible gain that the design may be missing, as `Design.gap`.
        baseline: The value with no new sensor.
        method: The name of the inequality that gave the bound.
    """

    value: float
    bound: float
    gap: float
    baseline: float
    method: str
    _words: str = field(default="", repr=False)

    def __str__(self) -> str:
        return self._words

    def on(self, file: File) -> "Verdict":
        """This verdict, with its text written for the model and rules of this file."""
        return replace(self, _words=in_words(file, self.value, self.bound, self.gap, self.method))


def verdict_on(file: File) -> Verdict:
    """Check a certificate, or raise `RefusalError`."""
    try:
        with np.errstate(all="ignore"):
            return _verdict(file)
    except RefusalError:
        raise
    except (ValueError, IndexError, ArithmeticError) as error:
        raise RefusalError("its arrays are inconsistent with each other") from error


def _verdict(file: File) -> Verdict:
    criterion, rules, dimension = str(file["criterion"]), Rules(file), int(file["dimension"])
    require(criterion in tuple("ADEG"), "its criterion is not A, D, E or G")
    if "prior_matrix" in file:
        prior = file["prior_matrix"] = (file["prior_matrix"] + file["prior_matrix"].T) / 2
        sds = np.sqrt(prior.diagonal() + 1e-300)
        require_positive(
            prior / sds / sds[:, None], sds / sds, otherwise="its prior is not a valid covariance"
        )
    readings = rules.readings_of(file["design"])
    own = model_of(file, readings)
    baseline, value = (value_of(own, criterion, np.full(len(readings), w)) for w in (0.0, 1.0))
    require(math.isfinite(value), "its design leaves the target undetermined")
    # If the stations barely determine the trend, the file may treat the baseline as infinite.
    most = max(file.sizes.get(letter, 0) for letter in "pMP") if file.sizes["q"] else 0
    require(math.isinf(baseline) <= dimension <= most, "its array dimension does not fit its model")
    method, plane = plane_of(file, rules)
    bound = -rules.highest(plane)
    require(math.isfinite(bound), "the numbers in its proof overflow")
    is_true = bound <= value + 1e-3 * (1 if criterion == "D" else value)
    require(is_true, "rounding error has put its bound above its design's value")
    # Under D, a value is counted from the baseline where there is one.
    offset = float(file["offset"]) - (baseline if criterion == "D" and not dimension else 0.0)
    value, bound = value + offset, (bound if criterion == "D" else max(bound, 0.0)) + offset
    baseline = math.inf if dimension else baseline + offset
    if dimension:
        gap = -math.expm1((bound - value) / dimension) if criterion == "D" else 1 - bound / value
    else:
        # If no design can gain more than a rounding error, the gap is 0.
        is_idle = baseline - bound <= 1e-10 * (1 if criterion == "D" else bound)
        gap = 0.0 if is_idle else (value - bound) / (baseline - bound)
    return Verdict(value, bound, min(max(gap, 0.0), 1.0), baseline, method).on(file)


def plane_of(file: File, rules: Rules) -> tuple[str, Plane]:
    """The name of the witness's inequality, and its plane for minus the value, with no offset."""
    criterion, every = str(file["criterion"]), np.arange(len(file["owner"]))
    names = [name for name, (_, mark, _) in _OF_GAIN.items() if mark in file]
    if not (names or "witness_tangent_weights" in file or "witness_interlacing_rank" in file):
        require(criterion != "D", "it has no proof of a bound")
        return "trivial", Plane(0.0, 0.0 * every)
    interlaces = "witness_interlacing_rank" in file
    model, constant = model_of(file, every, whole=interlaces), 0.0
    if names or interlaces or "witness_tangent_shift" in file:
        model, constant = _widened(file, model)
    if interlaces:
        return "interlacing", variance.interlacing(file, model, rules)
    if not names:
        plane = tangent(file, model)
        return "tangent", Plane(plane.constant - constant, plane.prices)
    check, _, criteria = _OF_GAIN[names[0]]
    require(criterion in criteria, f"its proof does not apply to criterion {criterion}")
    gain, covariance = check(file, model, rules), model.covariance
    if criterion == "D":
        baseline, rounding, _ = log_det(covariance, model.target_sizes)
        constant += baseline - rounding
        return names[0], Plane(gain.constant - constant + 16 * EPS * abs(constant), gain.prices)
    total = covariance.trace() if model.whole else covariance.sum()
    constant = gain.constant * (1 + 4 * EPS) - total + 64 * EPS * model.target_sizes.sum()
    count = 1 if criterion == "A" else len(covariance)
    return names[0], Plane(constant / count, gain.prices / count)


def _widened(file: File, model: Model) -> tuple[Model, float]:
    """The model with a wide prior on the trend, and a constant to add to its values.

    The prior covariance is ``ΨΨᵀ``, where Ψ is the witness's `root`. It replaces what the stations
    say about the trend, so it must be at least as informative. Ψ is therefore scaled down until
    ``trend.known @ Ψ`` has no singular value above 1. The constant is ``log det ΨΨᵀ`` under D with
    no target, and otherwise 0.
    """
    if not file.sizes["q"]:
        return model, 0.0
    root = np.triu(file["witness_wide"])
    read = model.trend.known @ root
    root = root / max(np.linalg.norm(read, 2) * (1 + 16 * EPS) if read.size else 1.0, 1.0)
    constant = 0.0 if len(model.target_sizes) else 2 * np.log(np.abs(root.diagonal())).sum()
    return model.widened(root), constant
