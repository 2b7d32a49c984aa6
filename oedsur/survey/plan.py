"""A solution on the user's own sites: what tables, files, pictures and reports are made from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.model.offers import Picks
from oedsur.model.rules import ArrayRules
from oedsur.solve.assessment import Assessment, assess
from oedsur.solve.settings import Settings
from oedsur.solve.solution import WITHOUT_PROBLEM, Solution
from oedsur.support import boundary
from oedsur.support.arrays import Indices
from oedsur.support.errors import InputError
from oedsur.survey.partners import Pairs
from oedsur.survey.problem import Survey
from oedsur.survey.sites.names import new_names
from oedsur.survey.sites.rules import Rules
from oedsur.survey.travel.tour import Tour, tour


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Plan(Solution):
    """A solution with its sites' names and coordinates. `oedsur.Design` adds the ways to save it.

    A plan that was loaded from a record has its `labels`, but neither its `problem` nor its
    `rules`.
    """

    _problem: Survey | None = attrs.field(default=None, repr=False)
    _rules: Rules = attrs.field(factory=Rules, repr=False)
    _labels: Sequence[str] | None = attrs.field(default=None, repr=False)
    _pairs: Pairs = attrs.field(factory=Pairs, repr=False)
    _partner_of: Sequence[str] | None = attrs.field(default=None, repr=False)

    @classmethod
    def of(
        cls, solution: Solution, problem: Survey, rules: Rules, pairs: Pairs | None = None
    ) -> Self:
        """For internal use: attach the problem, the rules and any close pairs to a solution."""
        fields = {
            str(field.alias): getattr(solution, field.name) for field in attrs.fields(Solution)
        }
        judged = problem.under(solution.assessment.settings.criterion)
        return cls(**fields, problem=judged, rules=rules, pairs=Pairs() if pairs is None else pairs)

    @property
    def problem(self) -> Survey:
        """For internal use: the problem that was solved."""
        if self._problem is None:
            raise InputError(WITHOUT_PROBLEM)
        return self._problem

    @property
    def rules(self) -> Rules:
        """For internal use: the rules, as the user stated them."""
        return self._rules

    @property
    def pairs(self) -> Pairs:
        """For internal use: the close pairs that the plan was made to hold."""
        return self._pairs

    @property
    def _ranked_first(self) -> Indices:
        # A partner adds little to the map, but must not be the first site to be dropped.
        return self._pairs.sites.ravel()

    @property
    def sites(self) -> Indices:
        """For internal use: like `indices`, but not counting rows that a region clipped off."""
        return self.assessment.sites

    @property
    @boundary.entry
    def forecasts(self) -> Mapping[str, tuple[float, float]]:
        """The sd of each forecast without and with the design, as ``{name: (before, after)}``.

        Forecasts are targets given as the rows of a matrix, or as the `forecasts` of samples or of
        a PEST model, or as a function's parameters or target. The dict is empty for other targets,
        and if there are over 100 forecasts without names.
        """
        return self.problem.forecasts(self.assessment)

    @boundary.entry
    def tour(self, start: ArrayLike | None = None, *, distances: ArrayLike | None = None) -> Tour:
        """Find a short route that visits all the chosen sites. It is not proven to be the shortest.

        Sites that share a `together` label are visited one after another.

        Args:
            start: Where the route begins and ends, in the coordinates in which the candidates were
                given, x or longitude first. Without a start, the route runs from one site to
                another and does not return.
            distances: A square matrix of road distances or travel times, from each row to each
                column, to use instead of straight lines. It has a row for each site in `indices`,
                or for each row of the input. With a `start`, it has an extra first row and column
                for the start. The labels of a DataFrame are matched with the candidates' ids.
                Infinity, or any number from 1e15 up, means that there is no way.

        Returns:
            A `Tour`, whose help has an example. Give it to `save` to write the route.
        """
        return tour(self.problem, self.sites, self.assessment.rules.together, start, distances)

    @cached_property
    def labels(self) -> Sequence[str]:
        """The name of each site in `indices`, as it appears in every table, map and report.

        A site is named by its id. Sites without ids are named S1, S2, ... in order of rank. Sites
        that were included from an earlier plan keep their names, and the new sites then get the
        next letter: T1, T2, and so on.
        """
        if self._labels is not None:
            return self._labels
        if (names := self.problem.names) is not None:
            return [names[site] for site in self.sites]
        by_rank = np.searchsorted(self.indices, self.ranking.indices)
        return new_names(self.problem, self.sites, by_rank, self.rules.include)

    @cached_property
    def partner_of(self) -> Sequence[str] | None:
        """For each site in `indices`, the name of the site that it is a close partner of, or "".

        It is None if the plan has no partners; see the rule `partners`. The pairs take the first
        ranks, so that a survey that is cut short keeps them.
        """
        if not len(self._pairs):
            return self._partner_of
        found = [""] * len(self.sites)
        for number, rows in enumerate(np.searchsorted(self.sites, self._pairs.sites).tolist()):
            if number < self._pairs.included:  # In their earlier plan, the partner came second.
                rows.sort(key=self.labels.__getitem__)
            found[rows[1]] = self.labels[rows[0]]
        return found


@attrs.frozen(eq=False)
class Thinning:
    """A design read as the stations to keep when a network is thinned.

    Attributes:
        today: The assessment of the whole network.
        closed: The stations that the design does not keep.
    """

    today: Assessment
    closed: Indices

    @classmethod
    def of(cls, design: Assessment) -> Thinning:
        problem, every = design.problem, np.arange(design.problem.size)
        settings = Settings(criterion=design.settings.criterion)
        picks = Picks(every, np.ones_like(every))
        today = assess(problem, settings, ArrayRules.none(problem.size), picks)
        return cls(today, np.setdiff1d(every, design.sites))
