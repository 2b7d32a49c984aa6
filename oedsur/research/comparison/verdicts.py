"""A comparison of strategies in words."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from oedsur.research.comparison.summary import ALONE, BEST, SAME, WORSE
from oedsur.survey.hints import DataFrame


def lines(summary: DataFrame) -> list[str]:
    """A block for each problem, and then a line for each strategy over all of them."""
    blocks = list(summary.groupby("problem", sort=False))
    cells = [_cells(row) for row in summary.itertuples()]
    header = ("", "median gap", "middle half", "excess over the best", "")
    widths = [max(map(len, column)) for column in zip(header, *cells, strict=True)]
    found = ["  " + "  ".join(map(str.ljust, header, widths)).rstrip()]
    for problem, rows in blocks:
        found += [str(problem)] * (len(blocks) > 1)
        found += ["  " + "  ".join(map(str.ljust, cells[k], widths)).rstrip() for k in rows.index]
    return [*found, "", *_overall(summary, len(blocks))] if len(blocks) > 1 else found


def _percent(share: float, sign: str = "") -> str:
    return f"{100 * share:{sign}#.3g}".rstrip(".")


def _cells(row: Any) -> tuple[str, ...]:
    bounded = math.isfinite(row.low) and not row.verdict.startswith((BEST, ALONE, SAME))
    return (
        str(row.strategy),
        f"{_percent(row.median)}%",
        f"{_percent(row.lower_quartile)} to {_percent(row.upper_quartile)}",
        f"{_percent(row.low, '+')} to {_percent(row.high, '+')}" if bounded else "",
        row.verdict,
    )


def _overall(summary: Any, problems: int) -> Iterator[str]:
    yield f"Of {problems} problems:"
    for strategy, rows in summary.groupby("strategy", sort=False):
        words = ((BEST, SAME), WORSE, ALONE)
        best, worse, alone = (int(rows["verdict"].str.startswith(each).sum()) for each in words)
        counts = {
            "best on": best,
            "not clearly worse on": len(rows) - best - worse - alone,
            "clearly worse on": worse,
            "alone on": alone,
            "declines": problems - len(rows),
        }
        yield f"  {strategy}: " + ", ".join(f"{words} {k}" for words, k in counts.items() if k)
