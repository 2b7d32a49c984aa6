"""Numbers as text."""

from __future__ import annotations

import math
from collections.abc import Sequence


def figures(numbers: Sequence[float | None], digits: int = 4) -> list[str]:
    """Numbers with these many digits, or as many more as show how far the first two are apart."""
    known = [x for x in numbers if x is not None and math.isfinite(x)]

    if len(known) > 1 and known[0] and known[0] != known[1]:
        digits = min(
            max(digits, digits - 1 + math.ceil(-math.log10(abs(1 - known[1] / known[0]) or 1e-12))),
            12,
        )
    return [
        "not found" if x is None else f"{x:.{digits}g}" if math.isfinite(x) else "unlimited"
        for x in numbers
    ]
