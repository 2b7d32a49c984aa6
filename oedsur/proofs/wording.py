"""Say what a certificate proves, and about which model. No proof rests on this file."""

import decimal
import math

import numpy as np

from .file import Array, File

_CRITERIA = {
    "A": "the total variance of the target",
    "D": "the log-determinant of the target's covariance, less any finite value before the survey",
    "E": "the largest variance of any combination of targets (of unit length)",
    "G": "the largest variance of any one target",
}


def _term(name: str, sd: float, nu: float, stretch: Array) -> str:
    if name == "matrix":
        return "matrix covariance"
    lengths = dict.fromkeys(f"{1 / x:g}" for x in np.linalg.norm(stretch, axis=0))
    details = f", length {' by '.join(lengths)}" * (name != "white")
    return f"{name} covariance (sd {sd:g}{details}" + f", nu {nu:g}" * (name == "matern") + ")"


def in_words(file: File, value: float, bound: float, gap: float, method: str) -> str:
    size, criterion, noise = file.sizes, str(file["criterion"]), file["noise_sd"]
    if "prior" not in file:
        model = (
            f"{size['N']:,} possible readings of {size['M']:,} unknowns, "
            "scaled so that the noise and the prior have an sd of 1"
        )
    else:
        model = f"a field with {' plus '.join(_term(*each) for each in file.structures())}"
        sds = " to ".join(dict.fromkeys(f"{sd:g}" for sd in (noise.min(), noise.max())))
        model += f", {size['N']:,} possible readings with noise sd {sds}"
    targets = size["p"] if "target" in file or "target_scale" in file else 0
    counts = {"existing stations": size.get("s"), "unknowns with no prior": size["q"]}
    model += "".join(f"; {name}: {x:,}" for name, x in (counts | {"targets": targets}).items() if x)
    rules = {
        f"{file.get('count', 'any')} of {size['c']:,} candidate sites": True,
        f"a budget of {file['budget']:g}": "budget" in file,
        f"{file['included'].sum():,} included": file["included"].any(),
        f"{file['excluded'].sum():,} excluded": file["excluded"].any(),
        f"linear limits: {size['l']:,}": size["l"],
        f"a minimum spacing of {file['spacing']:g}": file["spacing"],
        f"pairs of sites that are too close: {len(file['too_close']):,}": len(file["too_close"]),
        "at most one sensor per site": file["one_each"],
    }
    why = "no variance is negative" if method == "trivial" else f"proven by the {method} bound"
    percent = math.ceil(1e4 * gap - 1e-6) / 100
    reach = f"this plan achieves at least {100 - percent:g}% of the best possible fall in the value"
    if file["dimension"] and criterion == "D":
        ratio = f"exp((bound - value) / {file['dimension']})"
        reach = f"this plan's D-efficiency, {ratio}, is at least {100 - percent:g}%"
    elif file["dimension"]:
        reach = f"another plan could lower the value by at most {percent:g}%"
    least = float(decimal.Context(7, decimal.ROUND_FLOOR).create_decimal(str(float(bound))))
    lines = [
        f"Verified: the plan obeys its rules, and its value is {value:.7g} (lower is better).",
        f"No plan that obeys these rules has a value below {least:.7g} ({why}).",
        f"So {reach}.",
        f"Criterion: {criterion}. The value is {_CRITERIA[criterion]}.",
        f"Model: {model}.",
        f"Rules: {'; '.join(rule for rule, holds in rules.items() if holds)}.",
    ]
    if file["offset"]:
        lines.append(f"Every value includes the stated constant {file['offset']:.7g}.")
    if file["unstated_rules"]:
        lines.append("The plan had further rules, which are not checked. The bound still holds.")
    if "claimed_bound" in file:
        claim = f"{file['claimed_bound']:.7g}, by {file['claimed_by']}"
        lines.append(
            f"The search reported a tighter bound: {claim}. This file does not prove that."
        )
    return "\n".join(lines)
