"""A design as a caller states it: its sites, readings and kinds of sensor."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.model.offers import Picks
from oedsur.support.arrays import Indices, as_positive
from oedsur.support.errors import InputError
from oedsur.support.scalars import as_names
from oedsur.survey.columns import is_table
from oedsur.survey.problem import Survey
from oedsur.survey.sites import plans
from oedsur.survey.sites.moved import Moved
from oedsur.survey.sites.rules import Rules

_MOST_READINGS = 1_000_000


@attrs.frozen(eq=False, slots=False)
class Given:
    """The candidate of each row that was listed, with its readings and its kind of sensor.

    Attributes:
        places: The rows' true coordinates, if any row lies off its candidate.
        sensor_kinds: The kinds of sensor of the `Design` or `Score` that was given, if any.
    """

    problem: Survey
    sites: Indices
    counts: Indices
    kinds: Sequence[str] | None
    places: Moved | None
    sensor_kinds: Mapping[str, Mapping[str, float]] | None

    @classmethod
    def of(
        cls, problem: Survey, given: Any, counts: ArrayLike | None, kinds: Sequence[str] | None
    ) -> Given:
        """From a list, places, a `Design`, a `Score`, or a `Record` with its `design`."""
        known = None
        given = given if is_table(given) else getattr(given, "design", given)
        if isinstance(getattr(given, "rules", None), Rules):
            counts = given.counts if counts is None else counts
            kinds = given.kinds if kinds is None else kinds
            known, scored = given.rules.sensor_kinds, getattr(given, "given", None)
            given = scored.moved if scored and scored.moved else given.indices
        given = plans.with_settings_as_table(given, problem)
        if is_table(given):
            if counts is None:
                # In an experiment's table, a column of counts can only mean replicates.
                counts = plans.counts_in(given, problem.listed, repeats=problem.runs is not None)
            kinds = plans.kinds_in(given, problem.listed, wanted=False) if kinds is None else kinds
        if plans.are_places(given):
            plan = plans.matched(given, problem, may_move=problem.can_move, repeats=True)
            sites, places = plan.sites, plan.moved
        else:
            sites = plans.sites_of(problem, getattr(given, "indices", given), "indices")
            places = None
        if np.isin(sites, problem.arrays.spent).any():
            for part in problem.parts:
                part.arrays.check_repeats()  # This says why a site cannot be read again.
        stated = as_counts(1 if counts is None else counts, len(sites))
        if kinds is not None and len(kinds := as_names(kinds, "kinds")) != len(sites):
            raise InputError(
                f"kinds has {len(kinds)} names, for {len(sites)} sites. Give one for each."
            )
        return cls(problem, sites, stated, kinds, places, known)

    @cached_property
    def picks(self) -> Picks:
        """The design on the problem's candidates. Several moved sites may share one candidate."""
        picks = self.own_picks
        return picks if self.moved is None else attrs.evolve(picks, sites=self.moved.like)

    @cached_property
    def moved(self) -> Moved | None:
        """The `places`, in the order of their candidates."""
        return self.places and self.places.rows(np.argsort(self.sites, kind="stable"))

    @cached_property
    def own_problem(self) -> Survey:
        """The problem that has the design's true places among its candidates."""
        return self.problem if self.moved is None else self.problem.at(self.moved)

    @cached_property
    def own_sites(self) -> Indices:
        """Each row's candidate in the `own_problem`."""
        if self.places is None:
            return self.sites
        return np.argsort(np.argsort(self.sites, kind="stable"))

    @cached_property
    def own_picks(self) -> Picks:
        """The design on the candidates of the `own_problem`."""
        sites, first, each = np.unique(self.own_sites, return_index=True, return_inverse=True)
        kinds = None if self.kinds is None else tuple(self.kinds[row] for row in first)
        return Picks(sites, np.bincount(each, self.counts).astype(np.intp), kinds)


def as_counts(given: ArrayLike, sites: int) -> Indices:
    """The number of readings at each of some sites."""
    counts = as_positive(given, "counts", sites)
    if (counts != counts.round()).any() or counts.max(initial=0) > _MOST_READINGS:
        raise InputError(f"counts must be whole numbers, from 1 to {_MOST_READINGS:,}.")
    return counts.astype(np.intp)
