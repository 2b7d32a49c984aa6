"""Compare every rounding on the built-in suite, and write the table into the manual."""

import time

from tables import markdown, publish

import oedsur as od

BUILT_IN = ["bisection", "hilbert", "block-grid", "row-wise", "threshold"]
STRATEGIES = ["error-diffusion", *BUILT_IN, "peano", "kd-tree", "morton", "serpentine", "spectral"]


def cell(row):
    figure = f"{100 * row['median']:.2f}"
    return figure if row["verdict"].startswith("worse") else f"**{figure}**"


if __name__ == "__main__":
    began = time.monotonic()
    od.compare(strategies=BUILT_IN)
    seconds = time.monotonic() - began
    summary = od.summarise(od.compare(strategies=STRATEGIES))
    cells = {(row["problem"], row["strategy"]): cell(row) for row in summary.to_dict("records")}
    rows = [
        [problem, *(cells.get((problem, strategy), "–") for strategy in STRATEGIES)]
        for problem in summary["problem"].unique()
    ]
    table = markdown(["problem", *STRATEGIES], rows)
    names = f"{', '.join(BUILT_IN[:-1])} and {BUILT_IN[-1]}"
    print(text := f"{table}\n\nComparing {names} took {seconds:.0f} s on two cores.")
    publish("orderings", text, "comparing.md")
