"""Write a measured table into the manual."""

import re
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def publish(name, text):
    """Replace what stands between the page's two marks of this name."""
    marked = re.compile(f"(<!-- {name} -->).*(<!-- /{name} -->)", re.DOTALL)
    PAGE.write_text(
        marked.sub(lambda found: f"{found[1]}\n\n{text}\n\n{found[2]}", PAGE.read_text())
    )
