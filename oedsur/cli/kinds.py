"""The option --sensor."""

from __future__ import annotations

from oedsur.cli.run import Run
from oedsur.support.errors import InputError
from oedsur.survey.sites.rules import as_kinds


def sensor_kinds(run: Run) -> dict[str, dict[str, float]] | None:
    """The kinds, as the library takes them."""
    found: dict[str, dict[str, float]] = {}
    for given in run["sensor"] or ():
        name, _, rest = given.rpartition(":")
        pairs = [item.partition("=")[::2] for item in rest.split(",")]
        try:
            own = {key.strip().lower().replace("-", "_"): float(value) for key, value in pairs}
        except ValueError:
            own = {}
        if not name.strip() or len(own) < len(pairs):
            raise InputError(f"--sensor takes NAME:noise-sd=8,cost=1, not {given!r}.")
        if found.setdefault(name.strip(), own) is not own:
            raise InputError(f"--sensor names {name.strip()!r} twice. Give each kind its own name.")
    return found or None


def stand_in_noise(run: Run) -> None:
    """A problem needs some noise, which each kind's then replaces."""
    if (kinds := sensor_kinds(run)) is None or run["noise_sd"] is not None:
        return
    if run["existing"] and run["existing_noise_sd"] is None:
        raise InputError(
            "--sensor leaves the existing stations' noise open. Give --existing-noise-sd."
        )
    run.options["noise_sd"] = repr(min(kind.noise_sd for kind in as_kinds(kinds)))
