"""Read the readings that --value names, and compare them with a --threshold."""

from __future__ import annotations

import logging
from typing import Any

import click
import numpy as np

from oedsur.api.estimate import Estimate, estimate, findings_of, fitted_problem
from oedsur.api.problem import Problem
from oedsur.cli import places
from oedsur.cli.run import FIELDS, Run
from oedsur.model.domains.base import Domain
from oedsur.support.errors import InputError
from oedsur.survey import columns
from oedsur.survey.report import findings
from oedsur.survey.report.brief import Brief
from oedsur.survey.sites.censored import Censored
from oedsur.survey.sites.long_tables import check_one_quantity
from oedsur.survey.sites.readings import check_one_unit, unit_of

log = logging.getLogger(__name__)


def _names(run: Run, table: Any) -> list[str]:
    assert run.value is not None
    return [run.value] if columns.has_column(table, run.value) else run.value.split(",")


def columns_of(run: Run, table: Any) -> list[Any]:
    """The table's columns that --value names."""
    return [columns.column_named(table, name) for name in _names(run, table)]


def in_table(run: Run, table: Any, *, allow_missing: bool = False) -> Censored:
    """The readings that --value names, as arrays with one row per site."""
    each = [Censored.in_table(table, x, allow_missing=allow_missing) for x in _names(run, table)]
    values = np.column_stack([x.numbers for x in each])
    if run.log and (values <= 0).any():
        row, column = np.argwhere(values <= 0)[0]
        raise InputError(
            f"{columns.place_of(table, row, _names(run, table)[column])}: {values[row, column]:g} "
            "has no logarithm. If it is below a limit of detection, write that limit, as in <0.4. "
            "Otherwise correct it, or leave out --log."
        )
    sides = np.column_stack([np.zeros(len(table)) if x.sides is None else x.sides for x in each])
    return Censored(values, sides if sides.any() else None)


def of_stations(run: Run, stations: Domain, *, allow_missing: bool = False) -> Censored:
    """The stations' readings: Series named for their column, or arrays if there are several."""
    import pandas as pd

    table = stations.table
    assert table is not None
    if (found := in_table(run, table, allow_missing=allow_missing)).numbers.shape[1] > 1:
        return found
    return found.each(lambda x: pd.Series(x[:, 0], table.index, name=columns_of(run, table)[0]))


def check_units(run: Run, new: Any, stations: Domain | None) -> None:
    """Refuse a table of new readings whose stated unit is not that of the existing stations."""
    if stations is not None and not run.trust_readings:
        for name in _names(run, new):
            check_one_unit(columns.unit_of(new, name), unit_of(name, stations.table))


def keywords(run: Run) -> dict[str, Any]:
    """Keywords for `estimate`. Codes for no data were dealt with when the tables were read."""
    return {"no_data": "none", "trust_readings": run.trust_readings}


def check_field_only(run: Run) -> None:
    """Refuse --field-only where it would change nothing."""
    if run.field_only and run.threshold is None and not (run.log and run.writes == "estimate"):
        raise InputError("--field-only says what --threshold is about. Add one, or leave it out.")


def check_threshold(run: Run) -> None:
    """Check that a threshold has the readings that it needs. Without a threshold, --value and
    --log only label the figures."""
    check_field_only(run)
    context = click.get_current_context()
    if run.threshold is not None:
        if not (run.value and (run.existing or run.thin)):
            may_thin = FIELDS.thin.name in context.params
            thin = " (or --thin, if the candidates are today's stations)" if may_thin else ""
            raise InputError(
                f"--threshold needs what is known today: --existing FILE{thin}, and --value for "
                "the column of their readings."
            )
        return
    is_fitted = not (run.prior or run.precision or run.kernel or run.matrix)
    if not (run.samples or (is_fitted and (run.existing or run.thin))):
        refuse_idle_value(run)


def refuse_idle_value(run: Run) -> None:
    """Refuse a --value that names no readings, and no logarithm."""
    # A config file may hold --value for `estimate`, so only one that was typed is refused.
    source = click.get_current_context().get_parameter_source(FIELDS.value.name)
    if source is click.core.ParameterSource.COMMANDLINE and not (run.log or run.measured):
        raise InputError(
            "--value only matters with --threshold or --log, with --existing and no --prior, or "
            "with --samples that have columns of dates and stations. Add one, or leave it out."
        )


def informed(run: Run, problem: Problem) -> Problem:
    """The problem, given today's readings: fitted to them if it has no prior, and weighted for any
    --threshold."""
    is_fitted = problem.guessed and run.value and (run.existing or run.thin)
    if not is_fitted and run.threshold is None:
        return problem
    today = _today(run, problem)
    problem = fitted_problem(today) if is_fitted else problem
    return problem if run.threshold is None else _weighted(run, problem, today)


def _weighted(run: Run, problem: Problem, today: Estimate) -> Problem:
    """The problem, with each target weighted by its chance of being misjudged today. The weights
    multiply the variance of the field, which new samples can remove, and not that of the noise."""
    assert run.threshold is not None
    stated = f"{run.threshold:.10g}"
    doubt = today.misclassification(run.threshold, noise=not run.field_only)
    if doubt.max() < 1e-9:
        low, high = (np.exp if run.log else np.asarray)([today.mean.min(), today.mean.max()])
        raise InputError(
            f"No target is in doubt about the threshold {stated}: today's estimate runs from "
            f"{low:.4g} to {high:.4g}. Give it in the readings' unit, even with --log."
        )
    if doubt.max() < 0.01:
        log.warning("No target has even a 1%% chance of being on the wrong side of %s.", stated)
    found = findings_of(
        today, Brief.of(problem, run.value, run.units), run.threshold, not run.field_only
    )
    told = "\n".join(findings.above(found))
    run.notes.append(f"Today, {told[0].lower()}{told[1:]}")
    units = f" {run.units}" if run.units else ""
    run.purpose = (
        f"The aim is to find out where {run.value} exceeds {stated}{units}. {run.notes[-1]}"
    )
    return problem.weighted(
        doubt, by=f"the chance that today's estimate there is on the wrong side of {stated}"
    )


def _today(run: Run, problem: Problem) -> Estimate:
    """Today's estimate, from the existing stations and any stations that are to be thinned."""
    old: Any = None if problem.stations is None else of_stations(run, problem.stations)
    if not run.thin:
        return estimate(problem, existing_values=old, **keywords(run))
    if problem.sensors is None or problem.sensors.table is None:
        raise InputError("--thin with --value needs a table of stations, with their readings.")
    places.check_thinning(run, problem)
    check_one_quantity(problem.sensors.table, problem.sensors.points)
    every = problem.positions(np.arange(problem.size))
    new: Any = in_table(run, problem.sensors.table)
    check_units(run, problem.sensors.table, problem.stations)
    return estimate(problem, every, new, existing_values=old, **keywords(run))
