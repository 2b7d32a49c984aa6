"""The next round of a survey: the same problem, with a design's readings as existing stations."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from oedsur.model.domains.base import Domain, table_of
from oedsur.support.arrays import Array, read_only
from oedsur.support.errors import InputError
from oedsur.survey import columns
from oedsur.survey.geography.joined import Joined
from oedsur.survey.plan import Plan
from oedsur.survey.problem import Rounds, Survey
from oedsur.survey.sites.censored import Censored
from oedsur.survey.sites.data import at_stations, logarithms
from oedsur.survey.sites.moved import Moved
from oedsur.survey.sites.sets import Sets
from oedsur.survey.sites.taken import Taken

log = logging.getLogger(__name__)


def after(
    taken: Taken, design: Any, values: Any, existing: Any, no_data: float | str | None
) -> list[Survey]:
    """Each of the problem's `parts`, after the design. `values` are its readings, and `existing`
    those of the stations; either may be None."""
    given = taken.given
    parts = [_with_readings(part, existing, no_data) for part in given.problem.parts]
    means = None if values is None else _site_means(taken, values, no_data)
    if not len(given.sites):
        return parts
    # The next plan must not give these names to other sites.
    names = design.labels if isinstance(design, Plan) else None
    pairs = zip(parts, given.own_problem.parts, strict=True)
    return [_after(part, read, taken, means, names) for part, read in pairs]


def _with_readings(part: Survey, given: Any, no_data: float | str | None) -> Survey:
    """The problem, keeping the readings that are `given` for its stations."""
    if given is None:
        return part
    count = len(part.arrays.formulation.measured(np.zeros(0, dtype=np.intp)).means)
    sets = _one(at_stations(part, Censored.of(given, table_of(part.stations)), count, no_data))
    names = part.rounds.names if part.rounds else ()
    return attrs.evolve(part, rounds=Rounds(sets.values[0], None, names, sets.sides[0]))


def _one(sets: Sets) -> Sets:
    if len(sets.values) > 1:
        raise InputError(f"values has {len(sets.values):,} sets of readings. Give one for a round.")
    return sets


def _site_means(taken: Taken, values: Any, no_data: float | str | None) -> Sets:
    """The mean of each listed site's repeats, for each of its readings."""
    part, counts = taken.given.problem.parts[0], taken.given.counts
    sets, listed = taken.read(values, part.arrays.per_site, no_data)
    if len(listed) == len(counts):
        return _one(sets)
    if _one(sets).sides.any():
        raise InputError("A reading such as <0.4 cannot be averaged. List its site once a reading.")
    sums = np.zeros((len(counts), part.arrays.per_site))
    each = logarithms(sets.values) if part.log else sets.values
    np.add.at(sums, listed, each.reshape(-1, sums.shape[1]))
    means = (sums / np.bincount(listed)[:, None]).reshape(1, -1)
    return Sets(np.exp(means) if part.log else means)


def _after(part: Survey, read: Survey, taken: Taken, values: Sets | None, names: Any) -> Survey:
    """One problem after the design. `read` is the same problem, with the design's true places among
    its candidates."""
    given, arrays, width = taken.given, part.arrays, part.arrays.per_site
    rows = arrays.rows_of(given.own_sites)
    precisions = np.repeat(given.counts * taken.sharpening(read), width)
    places = given.places or Moved.among(part.sensors or part.runs, given.sites)
    shared = part.shared_noise and part.shared_noise.after(places)
    formulation = arrays.formulation.after(
        read.arrays.formulation, rows, precisions, shared and shared.errors()
    )
    visited = np.append(arrays.visited, given.sites)
    arrays = attrs.evolve(arrays, formulation=formulation, visited=visited)
    stations, rounds = part.stations, part.rounds or Rounds(np.zeros(0), part.stations)
    waiting = rounds.waiting
    if part.sensors is not None:
        new = attrs.evolve(places, table=_table(places, taken, names))
        old = new.points[:0] if part.existing is None else part.existing
        stations = _joined(stations, old, new)
        if values is None:
            waiting = _joined(waiting, old[np.isnan(rounds.at(len(old) * width)[::width])], new)
        arrays = attrs.evolve(arrays, existing=read_only(np.vstack([old, new.points])))
    elif part.runs is not None:
        stations = part.runs.of_rows(table_of(stations), places.table)
    values = values or Sets(np.full((1, len(rows)), np.nan))
    known, sides = np.append(rounds.values, values.values), np.append(rounds.sides, values.sides)
    rounds = Rounds(known, waiting, (*rounds.names, *(names or ())), sides)
    return attrs.evolve(part, arrays=arrays, stations=stations, shared_noise=shared, rounds=rounds)


def _table(places: Moved, taken: Taken, names: Any) -> Any:
    """The new stations' table: the one that listed them, or else their candidates' rows."""
    import pandas as pd

    problem, table = taken.given.problem, places.table if taken.table is None else taken.table
    table = pd.DataFrame(index=problem.positions(places.like)) if table is None else table.copy()
    if problem.names is not None:
        names = [problem.names[site] for site in places.like]
    if names is not None and not any(map(columns.is_id_name, table.columns)):
        table["name"] = names
    return table


def _joined(old: Domain | None, points: Array, new: Moved) -> Domain:
    """The stations so far, which lie at these `points` of the map, followed by the new ones."""
    import pandas as pd

    if old is None:
        return new
    table, own = pd.DataFrame(index=range(len(old))) if old.table is None else old.table, new.table
    assert own is not None
    ids = [next(filter(columns.is_id_name, each.columns), None) for each in (own, table)]
    if None not in ids and ids[1] not in own.columns:
        new = attrs.evolve(new, table=own.rename(columns={ids[0]: ids[1]}))
    earlier = Moved(points, np.arange(len(old)), new.crs, new.input_crs, table)
    return Joined.of([earlier, new], [points, new.points], new.crs)


def reweighted(weights: Array, before: Sequence[Survey], later: Sequence[Survey]) -> Array:
    """The weights of a function's draws, times the likelihood of the last round's readings.

    That is the likelihood of all readings over that of the earlier ones, since the rounds may share
    errors. The draws that together keep under a millionth of the weight get 0.
    """
    if any(part.linearised is None for part in later):
        raise InputError(
            "Only the draws of from_function are weighted by readings. Other scenarios may be of "
            "different quantities. Leave out the values, or call after() on each of the problems."
        )
    squares, misfits = np.transpose(list(map(_misfit, later)))
    _, earlier_misfits = np.transpose(list(map(_misfit, before)))
    logs = np.log(weights) - (misfits - earlier_misfits) / 2
    found = np.exp(logs - logs.max())
    found /= found.sum()
    assert later[0].rounds is not None
    _check_draws(found, float(squares.min()), int((~np.isnan(later[0].rounds.values)).sum()))
    order = np.argsort(found)
    found[order[np.cumsum(found[order]) < 1e-6]] = 0.0
    return np.asarray(found)


def _misfit(part: Survey) -> tuple[float, float]:
    assert part.linearised is not None
    return part.linearised.misfit(part.arrays, part.rounds.values if part.rounds else np.zeros(0))


def _check_draws(weights: Array, least_squares: float, readings: int) -> None:
    """Refuse draws that no longer stand for what is known of the parameters."""
    from scipy.special import chdtrc

    advice = (
        "Give more draws. Or draw them from a fit to the readings, and then call after() without "
        "the values."
    )
    if chdtrc(readings, least_squares) < 1e-6:
        raise InputError(
            f"No draw fits the readings: the best has χ² = {least_squares:.3g} on {readings:,} "
            f"readings. Check their order, their units and noise_sd. {advice}"
        )
    # Kish's effective sample size. A handful of draws may be meant as rival cases.
    effective, count = 1 / (weights @ weights), len(weights)
    cause = f"The readings leave only {effective:.1f} effective draws of {count:,}"
    if effective < min(5, count / 2):
        raise InputError(f"{cause}, too few to stand for the parameters' uncertainty. {advice}")
    if effective < min(20, count / 2):
        log.warning("%s, so the next design depends on which were drawn. %s", cause, advice)
