"""Decide which differences in a table of runs are significant, and say so in words."""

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
# A difference between gaps that is smaller than this is floating-point error.
_ROUNDING = 1e-10


@boundary.entry
def summarise(table: DataFrame) -> DataFrame:
    """Say which strategies in a table from `compare` are significantly worse than the best.

    For each problem, the best strategy is the one with the lowest median gap. Every other
    strategy's gap is compared with the best one's, repeat by repeat. The m differences have a mean
    d and a standard deviation s, which give the paired t interval

        d ± t s / √m

    t is the quantile of Student's distribution with m - 1 degrees of freedom at 1 - 0.025 / p,
    where p is the number of pairs of strategies. This is Bonferroni's correction: the intervals of
    all pairs hold together with 95% confidence. It is needed because the best strategy is picked
    after the results are known.

    The verdict is "best" for the best strategy, or "the only one". For each other strategy it is
    one of these, followed by the name of the best:

    - "worse than": the interval lies above 0.
    - "within the noise of": the interval contains 0. More repeats may settle it.
    - "the same as": the two gaps are equal in every repeat.
    - "better on average than": the interval lies below 0, although the median is no lower.
    - "too few repeats to tell from": there is only one repeat.

    "; its gap never varied" is added if all of a strategy's repeats gave the same gap, so that they
    amount to a single run.

    Args:
        table: The DataFrame from `compare`, or any with the columns `problem`, `strategy`, `repeat`
            and `gap`.

    Returns:
        A DataFrame with one row per problem and strategy, each problem's best first. Its columns
        are `problem`, `strategy`, the gap's `median`, `lower_quartile` and `upper_quartile`, the
        mean `difference` d, the interval's ends `low` and `high`, and the `verdict`.

    Examples:
        The differences are 0.02, 0.03, 0.02 and 0.03. So d = 0.025, s = 0.0058 and t = 3.18.

        >>> import pandas as pd
        >>> import oedsur as od
        >>> runs = pd.DataFrame({
        ...     "problem": "mine",
        ...     "strategy": ["a"] * 4 + ["b"] * 4,
        ...     "repeat": [0, 1, 2, 3] * 2,
        ...     "gap": [0.01, 0.02, 0.03, 0.02, 0.03, 0.05, 0.05, 0.05],
        ... })
        >>> for row in od.summarise(runs).itertuples():
        ...     print(f"{row.strategy} {row.median:.3f} {row.low:.3f} {row.high:.3f} {row.verdict}")
        a 0.020 0.000 0.000 best
        b 0.050 0.016 0.034 worse than a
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
    """The mean of the differences, and the half-width of its t interval at this risk."""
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
    """The summary as lines of text: a block per problem, then each strategy's overall tally."""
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
            "the only one on": alone,
            "declines": problems - len(rows),
        }
        yield f"  {strategy}: " + ", ".join(f"{words} {k}" for words, k in counts.items() if k)
