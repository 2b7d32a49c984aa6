"""``oedsur plugins``."""

from __future__ import annotations

import attrs

from oedsur.cli.run import FIELDS, Run, as_command
from oedsur.support import registry


@as_command("plugins", Run, FIELDS.json)
def command(run: Run) -> None:
    """List the named kernels, priors, domains, criteria and strategies.

    It shows the built-in ones and those of installed plugins. Example:

    \b
    oedsur plugins
    """
    found = registry.plugins()
    rows = [("kind", "name", "package", "summary")]
    rows += [
        (p.kind, p.name, p.package, f"BROKEN: {p.problem}" if p.problem else p.summary)
        for p in found
    ]
    widths = [max(len(row[column]) for row in rows) for column in range(3)]
    lines = ["  ".join([*map(str.ljust, row, widths), row[3]]) for row in rows]
    run.finish({}, lines, {"plugins": [attrs.asdict(plugin) for plugin in found]})
