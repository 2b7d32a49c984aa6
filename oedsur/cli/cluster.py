"""The option --scheduler."""

from __future__ import annotations

from oedsur.cli.run import Run
from oedsur.support.errors import InputError
from oedsur.survey import filenames

_CONNECT_SECONDS = 10


def connect(run: Run, *, spread: bool = False) -> None:
    """To any --scheduler. With `spread`, there are scenarios for its workers."""
    if not run["scheduler"]:
        return
    local = run["matrix"] and filenames.kind_of(run["matrix"]) != ".zarr"
    if (local or run["kernel"] or run["samples"]) and not spread:
        raise InputError(
            "--scheduler needs a field, scenarios, or a .zarr matrix that every worker can read."
        )
    try:
        from distributed import Client

        run.stack.enter_context(Client(run["scheduler"], timeout=_CONNECT_SECONDS))
    except (ImportError, OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {run['scheduler']} ({error}). Check the address, and "
            "that dask[distributed] is installed."
        ) from None
