"""The verdict on a table of runs, as a table and in words: which differences are real."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from oedsur.support import boundary
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.survey.hints import DataFrame

BEST, _ALONE, SAME, WORSE = "best", "the only one", "the same as", "worse than"
_RISK = 0.05
# Gaps that differ by less than this differ by rounding.
_ROUNDING = 1e-10


@boundary.entry
def summarise(table: DataFrame) -> DataFrame:
    """The verdict on a table from `compare`, with one row a problem and strategy, the best first.

    It has the `median` gap, its `lower_quartile` and `upper_quartile`, and the mean `difference`
    from the strategy of least median in the same repeats. That lies between `low` and `high`: a
    paired t interval, widened so that all pairs of a problem's strategies hold at once with 95%
    confidence, because the best is picked afterwards. `verdict` says it in words.
    """
    import pandas as pd

    keys = ["problem", "strategy", "repeat"]
    if not (
        isinstance(table, pd.DataFrame) and {*keys, "gap"} <= set(table) and table["gap"].count()
    ):
        raise InputError("Give the table from compare: with problem, strategy, repeat and gap.")
    if table.duplicated(keys).any() or not pd.api.types.is_numeric_dtype(table["gap"]):
        raise InputError("The table must have one gap for each problem, strategy and repeat.")
    problems = table.dropna(subset="gap").groupby("problem", sort=False, observed=True)
    return pd.DataFrame([row for name, runs in problems for row in _rows(name, runs)])


def _rows(problem: str, runs: Any) -> Iterator[dict[str, Any]]:
    gaps = runs.pivot(index="repeat", columns="strategy", values="gap")[runs["strategy"].unique()]
    ranked = gaps.median().sort_values(kind="stable").index
    pairs, best = max(math.comb(len(ranked), 2), 1), ranked[0]
    for strategy in ranked:
        own, differences = gaps[strategy].dropna(), (gaps[strategy] - gaps[best]).dropna()
        mean, reach = _interval(differences.to_numpy(), _RISK / pairs)
        reach = 0.0 if strategy == best else reach
        first = BEST if len(ranked) > 1 else _ALONE
        verdict = first if strategy == best else f"{_relation(mean, reach)} {best}"
        if len(own) > 2 and float(own.max() - own.min()) <= _ROUNDING:
            verdict += "; its gap never varied"
        yield {
            "problem": problem,
            "strategy": strategy,
            "median": own.median(),
            "lower_quartile": own.quantile(0.25),
            "upper_quartile": own.quantile(0.75),
            "difference": mean,
            "low": mean - reach,
            "high": mean + reach,
            "verdict": verdict,
        }


def _interval(differences: Array, risk: float) -> tuple[float, float]:
    """Their mean, and how far from that the true one may lie."""
    from scipy.special import stdtrit

    if (count := len(differences)) < 2:
        return float(differences.sum()), math.inf
    error = differences.std(ddof=1) / count**0.5
    return float(differences.mean()), float(stdtrit(count - 1, 1 - risk / 2) * error)


def _relation(mean: float, reach: float) -> str:
    if math.isinf(reach):
        return "too few repeats to tell from"
    if abs(mean) + reach <= _ROUNDING:
        return SAME
    if abs(mean) <= reach:
        return "within the noise of"
    return WORSE if mean > 0 else "better on average than"


def lines(summary: DataFrame) -> list[str]:
    """A block for each problem, and then a line for each strategy over all of them."""
    blocks = list(summary.groupby("problem", sort=False))
    cells = [_cells(row) for row in summary.itertuples()]
    header = ("", "median gap", "middle half", "excess over the best", "")
    widths = [max(map(len, column)) for column in zip(header, *cells, strict=True)]
    found = ["  " + "  ".join(map(str.ljust, header, widths)).rstrip()]
    for problem, rows in blocks:
        if len(blocks) > 1:
            found.append(str(problem))
        found += ["  " + "  ".join(map(str.ljust, cells[k], widths)).rstrip() for k in rows.index]
    return [*found, "", *_overall(summary, len(blocks))] if len(blocks) > 1 else found


def _percent(share: float, sign: str = "") -> str:
    return f"{100 * share:{sign}#.3g}".rstrip(".")


def _cells(row: Any) -> tuple[str, ...]:
    bounded = math.isfinite(row.low) and not row.verdict.startswith((BEST, _ALONE, SAME))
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
        words = ((BEST, SAME), WORSE, _ALONE)
        best, worse, alone = (int(rows["verdict"].str.startswith(each).sum()) for each in words)
        counts = {
            "best on": best,
            "not clearly worse on": len(rows) - best - worse - alone,
            "clearly worse on": worse,
            "alone on": alone,
            "declines": problems - len(rows),
        }
        yield f"  {strategy}: " + ", ".join(f"{words} {k}" for words, k in counts.items() if k)
