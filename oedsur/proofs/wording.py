"""Say what a certificate proves, and about which model. No proof rests on this file."""

import math

import numpy as np

from .file import File

_CRITERIA = {
    "A": "the total variance of the target",
    "D": "the log determinant of the target's covariance",
    "E": "the largest variance in any direction of the target",
    "G": "the largest variance of any one target",
}


def in_words(file: File, value: float, bound: float, gap: float, method: str) -> str:
    size, criterion, noise = file.sizes, str(file["criterion"]), file["noise_sd"]
    if "prior" not in file:
        model = (
            f"{size['N']:,} possible readings of {size['M']:,} unknowns, at unit noise and prior"
        )
    else:
        lengths = dict.fromkeys(f"{1 / x:g}" for x in np.linalg.norm(file["prior_stretch"], axis=0))
        prior = f"sd {file['prior_sd']:g}, length {' by '.join(lengths)}"
        prior += f", nu {file['prior_nu']:g}" * ("prior_nu" in file)
        model = f"a field with {file['prior']} covariance" + f" ({prior})" * ("places" in file)
        sds = " to ".join(dict.fromkeys(f"{sd:g}" for sd in (noise.min(), noise.max())))
        model += f", {size['N']:,} possible readings with noise sd {sds}"
    targets = size["p"] if "target" in file or "target_scale" in file else 0
    counts = {"existing stations": size.get("s"), "unknowns with no prior": size["q"]}
    model += "".join(f"; {name}: {x:,}" for name, x in (counts | {"targets": targets}).items() if x)
    rules = {
        f"{file.get('count', 'any')} of {size['c']:,} candidates": True,
        f"a budget of {file['budget']:g}": "budget" in file,
        f"{file['included'].sum():,} included": file["included"].any(),
        f"{file['excluded'].sum():,} excluded": file["excluded"].any(),
        f"linear limits: {size['l']:,}": size["l"],
        f"a spacing of {file['spacing']:g}": file["spacing"],
        "one sensor at a site": file["one_each"],
    }
    why = "as no variance is negative" if method == "trivial" else f"by the {method} bound"
    percent = math.ceil(1e4 * gap - 1e-6) / 100
    reach = f"So this design misses at most {percent:g}% of the best possible gain."
    if file["dimension"]:
        ratio = (
            f"exp((bound - value) / {file['dimension']})" if criterion == "D" else "bound / value"
        )
        reach = f"So its efficiency, {ratio}, is at least {100 - percent:g}%."
    lines = [
        f"Verified: the design keeps the rules, and has the value {value:.7g}.",
        f"No design that keeps them has a value below {bound:.7g}, {why}.",
        reach,
        f"Criterion: {criterion}, {_CRITERIA[criterion]}.",
        f"Model: {model}.",
        f"Rules: {'; '.join(rule for rule, holds in rules.items() if holds)}.",
    ]
    if file["offset"]:
        lines.append(f"Every value includes the stated constant {file['offset']:.7g}.")
    if file["unstated_rules"]:
        lines.append("Further rules of the solve are not checked. The bound holds without them.")
    if "claimed_bound" in file:
        claim = f"{file['claimed_bound']:.7g}, by {file['claimed_by']}"
        lines.append(f"The solve stated a tighter bound: {claim}. This file does not prove that.")
    return "\n".join(lines)
