"""The result of a solve."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.model.routes.route import BoundKind
from oedsur.solve.figures.context import Context, ScenarioValue
from oedsur.solve.figures.losses import losses
from oedsur.solve.figures.ranking import Ranking, rank
from oedsur.solve.figures.references import References, references
from oedsur.solve.state import StageReport
from oedsur.strategies.task import Status
from oedsur.support import boundary
from oedsur.support.arrays import Array, Indices, read_only
from oedsur.support.errors import InputError
from oedsur.survey.hints import DataFrame
from oedsur.survey.sites.names import site_names
from oedsur.survey.travel.tour import Tour, tour


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Design:
    """Chosen sensors, their value, and a bound on every other choice.

    Attributes:
        indices: The sensors' positions in the input, ascending, and each once.
        counts: The readings at each of those: 1, unless `repeats` allowed more.
        kinds: With `sensor_kinds`, the name of the kind at each of those; else None.
        together: With `together`, the label of each one's group, or "" for none; else None.
        cost: With a budget, how much of it is spent; else None.
        criterion: The criterion's name.
        value: The criterion of this design; smaller is better.
        value_is_exact: False where the design is too large to judge exactly. The value then errs
            on the high side; on a map, by less than 0.1%. Also False where a wide prior's total
            variance is estimated, which shifts value, baseline and bound alike.
        baseline: The value with no new sensor.
        bound: No feasible design has a smaller value.
        gap: The most that this design can be missing, as a share of the best possible gain.
        bound_method: The name of the bound.
        bound_kind: Whether the bound is proven, estimated or assumed.
        method: How the design was found.
        status: How the solve ended.
        seconds: How long it took.
        alternatives: The value of each other design that was found, by method.
        bounds: The value of each bound that ran, by name.
        stages: What ran, in order. Each has its `name` and `seconds`, and the best `value` and
            `bound` once it had run.
        weights: The relaxed weights behind the best relaxation's bound, one for each of
            ``problem.sensors``, and so none for a site that a region clips off; None if no
            relaxation ran. Each is at most `repeats`.
        solves: The problem's `solves` by the end of this one; 0 if it has no operator.
        scenarios: For `Scenarios`, each one's `name`, `weight`, `baseline` and `value`.

    A record holds neither `bounds`, `stages`, `weights` nor `solves`, so a loaded design has none.
    """

    indices: Indices = attrs.field(repr=lambda indices: f"<{len(indices)} sensors>")
    counts: Indices = attrs.field(repr=False)
    kinds: Sequence[str] | None = attrs.field(default=None, repr=False)
    together: Sequence[str] | None = attrs.field(default=None, repr=False)
    cost: float | None = attrs.field(default=None, repr=False)
    criterion: str
    value: float
    value_is_exact: bool = attrs.field(default=True, repr=False)
    baseline: float
    bound: float
    gap: float
    bound_method: str
    bound_kind: BoundKind = attrs.field(repr=str)
    method: str
    status: Status = attrs.field(repr=str)
    seconds: float = attrs.field(repr=False)
    alternatives: Mapping[str, float] = attrs.field(repr=False)
    bounds: Mapping[str, float] = attrs.field(factory=dict, repr=False)
    stages: Sequence[StageReport] = attrs.field(default=(), repr=False)
    weights: Array | None = attrs.field(default=None, repr=False)
    solves: int = attrs.field(default=0, repr=False)
    scenarios: Sequence[ScenarioValue] = attrs.field(default=(), repr=False)
    _context: Context | None = attrs.field(default=None, repr=False)
    _labels: Sequence[str] | None = attrs.field(default=None, repr=False)

    @counts.default
    def _one_each(self) -> Indices:
        return np.ones(len(self.indices), dtype=np.intp)

    @property
    def n(self) -> int:
        """The number of sensors; with `repeats`, of readings; with `together`, of groups."""
        if self.together is None:
            return int(self.counts.sum())
        return len({label or site for site, label in enumerate(self.together)})

    @cached_property
    @boundary.entry
    def rms_sd(self) -> float:
        """The root mean square of the targets' sd with this design, in their own units."""
        return context_of(self).rms_sd(self.value)

    @property
    def baseline_rms_sd(self) -> float:
        """The same with no new sensor."""
        context = context_of(self)
        return context.as_sd(context.variance_before)

    @property
    def bound_rms_sd(self) -> float | None:
        """For criterion A, the `rms_sd` that no design gets below; else None."""
        context = context_of(self)
        return context.as_sd(self.bound) if context.is_trace else None

    @property
    @boundary.entry
    def held_out_sd(self) -> float | None:
        """For a problem from samples, the rms error that cross-validation finds, where `rms_sd` is
        what the model promises; else None."""
        found = context_of(self).held_out
        return None if found is None else found.error

    @property
    @boundary.entry
    def forecasts(self) -> Mapping[str, tuple[float, float]]:
        """Each forecast's sd before and after, by name. It is empty for other targets, and for over
        100 forecasts that have no names."""
        return context_of(self).forecasts

    @cached_property
    @boundary.entry
    def ranking(self) -> Ranking:
        """The sensors in the order in which to place them, each with what it adds."""
        return rank(context_of(self), self.value)

    @cached_property
    @boundary.entry
    def losses(self) -> Array:
        """For each of `indices`, how far the value rises if that sensor fails: infinite if the
        target is then undetermined. They are exact wherever the value is."""
        return read_only(losses(context_of(self)))

    @cached_property
    @boundary.entry
    def references(self) -> References:
        """What a random and an evenly spread design would give."""
        return references(context_of(self))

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
        return tour(context_of(self), start, distances)

    @cached_property
    def labels(self) -> Sequence[str]:
        """What every format of the plan calls each of `indices`: its id, or else S1, S2... by rank.
        Sites that are included from an earlier plan keep their names, and the new ones are then
        T1, T2..."""
        if self._labels is not None:
            return self._labels
        context = context_of(self)
        if (names := context.problem.names) is not None:
            return [names[site] for site in context.sites]
        return site_names(context, np.searchsorted(self.indices, self.ranking.indices))

    def to_frame(self) -> DataFrame:
        """A DataFrame of the sensors: the input's own columns, with `index`, `rank`, `gain` and
        `loss`. Sites without ids get a `name`. With `repeats` there is a `count` too, and with
        `sensor_kinds` a `kind`."""
        from oedsur.survey.files.plan import plan_table

        return plan_table(self)

    @boundary.entry
    def save(
        self,
        path: str | os.PathLike[str],
        *,
        tour: Tour | None = None,
        title: str | None = None,
        units: str | None = None,
        thin: bool = False,
        overwrite: bool = False,
    ) -> None:
        """Write .csv, .tsv, .xlsx, .geojson, .gpx, .kml, .gpkg, .shp, a .json record, an .html
        report, a map, or a .tif of the sd before and after; atomically.

        Args:
            path: Its extension picks the format. ``file.gpkg:name`` names the layer.
            tour: Adds the order of the visits. GPX and KML else get an open path.
            title: Of the report and the map.
            units: Of the target, such as "mg/kg" or "ln(mg/kg)".
            thin: The candidates are today's stations, and those not chosen are to be closed.
            overwrite: Replace a file that oedsur did not write, or that was changed since.
                Without it, that is an error. The other layers of a GeoPackage always stay.
        """
        from oedsur.survey.report.files import save

        save(self, path, tour, title, units, thin, overwrite)

    def _repr_html_(self) -> str:
        from oedsur.survey.report.page import notebook_view

        return notebook_view(self)


def context_of(design: Design) -> Context:
    """What the design remembers of its problem."""
    if design._context is None:
        raise InputError(
            "This design was loaded from a record, without its problem. Judge it on the problem "
            "with score(problem, design)."
        )
    return design._context
