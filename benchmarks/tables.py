"""Write a measured table into the manual."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def publish(name, text, page="benchmarks.md"):
    """Replace what stands between the page's two marks of this name."""
    path = DOCS / page
    marked = re.compile(f"(<!-- {name} -->).*(<!-- /{name} -->)", re.DOTALL)
    path.write_text(
        marked.sub(lambda found: f"{found[1]}\n\n{text}\n\n{found[2]}", path.read_text())
    )
