"""``oedsur plugins``."""

from __future__ import annotations

import attrs
import click

from oedsur.cli import terminal
from oedsur.support import registry


@click.command("plugins")
@click.option("--json", is_flag=True, help="Print one JSON object, and nothing else.")
def command(json: bool) -> None:
    """List every strategy that has a name, built in or installed."""
    found = registry.plugins()
    if json:
        terminal.print_json({"plugins": [attrs.asdict(plugin) for plugin in found]})
        return
    rows = [("kind", "name", "package", "summary")]
    rows += [
        (p.kind, p.name, p.package, f"BROKEN: {p.problem}" if p.problem else p.summary)
        for p in found
    ]
    widths = [max(len(row[column]) for row in rows) for column in range(3)]
    terminal.say(*("  ".join([*map(str.ljust, row, widths), row[3]]) for row in rows))
