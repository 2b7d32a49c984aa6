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
from oedsur.survey.problem import Survey
from oedsur.survey.sites.names import new_names
from oedsur.survey.sites.rules import Rules
from oedsur.survey.travel.tour import Tour, tour


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Plan(Solution):
    """A solution with its sites' names and places. `oedsur.Design` adds the ways to write it out.

    One that `is_loaded` has its `labels`, but neither its `problem` nor its `rules`.
    """

    _problem: Survey | None = attrs.field(default=None, repr=False)
    _rules: Rules = attrs.field(factory=Rules, repr=False)
    _labels: Sequence[str] | None = attrs.field(default=None, repr=False)

    @classmethod
    def of(cls, solution: Solution, problem: Survey, rules: Rules) -> Self:
        fields = {
            str(field.alias): getattr(solution, field.name) for field in attrs.fields(Solution)
        }
        return cls(**fields, problem=problem, rules=rules)

    @property
    def problem(self) -> Survey:
        if self._problem is None:
            raise InputError(WITHOUT_PROBLEM)
        return self._problem

    @property
    def rules(self) -> Rules:
        """As the user stated them."""
        return self._rules

    @property
    def sites(self) -> Indices:
        """The chosen ones among the problem's candidates, which a region may have clipped."""
        return self.assessment.sites

    @property
    @boundary.entry
    def forecasts(self) -> Mapping[str, tuple[float, float]]:
        """Each forecast's sd before and after, by name. It is empty for other targets, and for over
        100 forecasts that have no names."""
        return self.problem.forecasts(self.assessment)

    @boundary.entry
    def tour(self, start: ArrayLike | None = None, *, distances: ArrayLike | None = None) -> Tour:
        """A short way to visit the sites. Those that go `together` are visited in one run.

        Args:
            start: Where it begins and ends, in the coordinates that the candidates were given in.
                Without one, it is an open path.
            distances: From each row to each column, in the place of straight lines: a row for
                each of `indices` or for each position in the input, after one for any start.
                A DataFrame's labels are joined with the candidates' ids. Infinity, or 1e15 and
                more, says that there is no way.
        """
        return tour(self.problem, self.sites, self.assessment.rules.together, start, distances)

    @cached_property
    def labels(self) -> Sequence[str]:
        """What every format of the plan calls each of `indices`: its id, or else S1, S2... by rank.
        Sites that are included from an earlier plan keep their names, and the new ones are then
        T1, T2..."""
        if self._labels is not None:
            return self._labels
        if (names := self.problem.names) is not None:
            return [names[site] for site in self.sites]
        by_rank = np.searchsorted(self.indices, self.ranking.indices)
        return new_names(self.problem, self.sites, by_rank, self.rules.include)


@attrs.frozen(eq=False)
class Thinning:
    """A design as the stations to keep: how all of them do `today`, and which are `closed`."""

    today: Assessment
    closed: Indices

    @classmethod
    def of(cls, design: Assessment) -> Thinning:
        problem, every = design.problem, np.arange(design.problem.size)
        settings = Settings(criterion=design.settings.criterion)
        picks = Picks(every, np.ones_like(every))
        today = assess(problem, settings, ArrayRules.none(problem.size), picks)
        return cls(today, np.setdiff1d(every, design.sites))
