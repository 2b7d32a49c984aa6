"""A problem in a surveyor's terms: its arrays, with the names, tables and places behind them."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from oedsur.model.criteria import Criterion, IOptimal
from oedsur.model.domains.base import Domain
from oedsur.model.linearised import Linearised
from oedsur.model.problem import ArrayProblem
from oedsur.solve.assessment import Assessment
from oedsur.support.arrays import Array, Indices
from oedsur.support.errors import InputError
from oedsur.survey.geography.points import Points
from oedsur.survey.geography.polygons import Polygons
from oedsur.survey.geography.rasters.placing import Placing
from oedsur.survey.sites.moved import Moved, Mover
from oedsur.survey.sites.runs import Runs
from oedsur.survey.sites.shared_noise import SharedNoise

#: The `quantity` of a problem whose target is forecasts.
FORECASTS = "the forecasts"
#: That of the means over polygons.
ZONES = "the zones' means"
#: That of a function's or a formula's parameters, which results list by name as they do forecasts.
PARAMETERS = "the parameters"
#: The `weighting` of targets whose cells differ in size.
BY_VOLUME = "the length, area or volume that it stands for"


@attrs.frozen(eq=False)
class Rounds:
    """What is known of the earlier rounds' readings. Their stations come after any others.

    Attributes:
        values: The rounds' readings; NaN where they were not given.
        waiting: All the stations whose readings `estimate` still needs; or None.
        names: The names that the rounds' plans gave their sites.
        sides: For each of the `values`, -1 or +1 if it is only a limit, and else 0.
    """

    values: Array
    waiting: Domain | None
    names: tuple[str, ...] = ()
    sides: Array = attrs.field(factory=lambda: np.zeros(0))

    def at(self, count: int) -> Array:
        """The readings of all stations, which have `count` in all; NaN where they are not known."""
        return np.append(np.full(count - len(self.values), np.nan), self.values)

    def sides_at(self, count: int) -> Array:
        """The sides of those readings; NaN where the readings are not known."""
        sides = np.append(np.zeros(count - len(self.sides)), self.sides)
        return np.where(np.isnan(self.at(count)), np.nan, sides)


@attrs.frozen
class Guessed:
    """Marks a field whose prior was not given, so that its prior is only one of several guesses.

    Attributes:
        noise_is_known: Whether the noise was given. Otherwise it is guessed too.
        readings: The number of readings to which the guesses were fitted; 0 before a first survey.
    """

    noise_is_known: bool
    readings: int = 0


@attrs.frozen(eq=False, slots=False, repr=False, kw_only=True)
class Survey:
    """The part of a problem that files, pictures and reports use.

    `oedsur.Problem` adds the constructors, and documents the public attributes.

    Attributes:
        arrays: The problem as the solvers take it.
        columns: The candidates' columns that the problem used, such as that of the noise.
        mover: Builds the model for sites off the candidates. Fields, kernels and formulas have one.
        runs: The candidates' settings, if they are an experiment's runs.
        shared_noise: The errors that sites share, as they were stated; or None.
        rounds: The readings of earlier rounds, if the problem comes from `Problem.after`.
        linearised: The nonlinear model, if the problem comes from `Problem.from_function`.
        guessed: For a field with no prior, what its guessed variograms rest on; otherwise None.
        has_default_noise: Whether a field with a prior was given no noise sd for its candidates.
        log: Whether the model describes the natural logarithm of the readings.
        zones: The polygons whose means are the targets, on the candidates' map; or None.
    """

    arrays: ArrayProblem
    names: Sequence[str] | None = None
    target_names: Sequence[str] | None = None
    stations: Domain | None = None
    targets: Domain | None = None
    quantity: str | None = None
    weighting: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    mover: Mover | None = None
    shared_noise: SharedNoise | None = None
    rounds: Rounds | None = None
    linearised: Linearised | None = None
    runs: Runs | None = None
    guessed: Guessed | None = None
    has_default_noise: bool = False
    log: bool = False
    zones: Polygons | None = None

    @property
    def size(self) -> int:
        """For internal use: the number of candidates."""
        return self.arrays.size

    @property
    def targets_are_logarithms(self) -> bool:
        """For internal use: whether the targets are what is read, and that is modelled by `log`."""
        return self.log and self.quantity is None

    @property
    def is_first_survey(self) -> bool:
        """For internal use: whether the field has no prior, and no readings to fit one to."""
        return self.guessed is not None and not self.guessed.readings

    @property
    def sensors(self) -> Domain | None:
        """The candidates' locations, as a `Domain`; None if they have none."""
        return self.arrays.sensors

    @property
    def listed(self) -> Domain | None:
        """For internal use: the domain whose table, if any, has the candidates' columns."""
        return self.runs or self.sensors

    @property
    def sensor_points(self) -> Array | None:
        """The candidates' coordinates on the map, one row each; or None."""
        return self.arrays.sensor_points

    @property
    def existing(self) -> Array | None:
        """The existing stations' coordinates on the map, one row each; or None."""
        return self.arrays.existing

    @property
    def target_points(self) -> Array | None:
        """The targets' coordinates on the map, one row each; or None."""
        return self.arrays.target_points

    @property
    def solves(self) -> int:
        """The number of forward and adjoint solves that the problem has asked of your operators.

        Each vector to which a linear operator or its adjoint is applied counts as one solve. This
        covers operators given as `matrix`, `existing` or `target`, but not those in a prior.
        """
        return self.arrays.solves

    @property
    def parts(self) -> Sequence[Survey]:
        """For internal use: a list of the scenarios, or of this problem alone."""
        return [self]

    def with_each(self, change: Callable[[Survey], Survey]) -> Survey:
        """For internal use: a copy in which a function has changed each of the `parts`."""
        return change(self)

    def under(self, criterion: Criterion) -> Survey:
        """For internal use: the problem with the targets that a criterion judges, for reports."""

        def predicting(part: Survey) -> Survey:
            arrays = part.arrays.under(criterion)
            places = None if arrays.target_points is None else part.sensors
            plain = attrs.evolve(part, quantity=None, target_names=None, weighting=(), zones=None)
            return attrs.evolve(plain, arrays=arrays, targets=places, mover=None)

        return self.with_each(predicting) if isinstance(criterion, IOptimal) else self

    @property
    def offset_columns(self) -> tuple[str, ...]:
        """For internal use: the columns whose groups share an offset."""
        return sum((part.shared_noise.columns for part in self.parts if part.shared_noise), ())

    @property
    def can_move(self) -> bool:
        """For internal use: whether the model can give readings at sites off the candidates."""
        return all(part.mover is not None for part in self.parts)

    def at(self, places: Moved) -> Survey:
        """For internal use: the same problem, with these places as its candidates."""

        def moved(part: Survey) -> Survey:
            if part.mover is None or (noise_sd := part.arrays.noise_sd) is None:
                raise InputError(
                    "Only a field or a kernel can be evaluated at sites that are not candidates. "
                    "Give sites from among the candidates."
                )
            shared = part.shared_noise and part.shared_noise.errors(places)
            arrays = attrs.evolve(
                part.arrays,
                formulation=part.mover.at(part.arrays.formulation, places, shared),
                size=len(places),
                sensors=None if part.runs else places,
                sensor_points=None if part.runs else places.points,
                noise_sd=noise_sd.reshape(part.size, -1)[places.like].ravel(),
            )
            return attrs.evolve(part, arrays=arrays, names=None, mover=None)

        return self.with_each(moved)

    @property
    def has_forecasts(self) -> bool:
        """For internal use: whether the targets are forecasts, and named or few enough to list."""
        return self.quantity in (FORECASTS, PARAMETERS, ZONES) and (
            bool(self.target_names) or self.arrays.n_targets <= 100
        )

    def forecasts(self, assessment: Assessment) -> dict[str, tuple[float, float]]:
        """For internal use: the implementation of `Design.forecasts`."""
        if not self.has_forecasts or isinstance(assessment.settings.criterion, IOptimal):
            return {}
        names = self.target_names or [f"forecast {k}" for k in range(self.arrays.n_targets)]
        if len(set(names)) < len(names):
            names = [f"{name} ({number})" for number, name in enumerate(names)]
        before, after = (sds.tolist() for sds in assessment.target_sds)
        return dict(zip(names, zip(before, after, strict=True), strict=True))

    def target_cells(self) -> Placing | None:
        """For internal use: the grid whose cells the targets are; or None."""
        if self.target_points is None:
            return None
        targets = self.targets or Points(self.target_points)
        return Placing.of(targets, None if self.sensors is None else self.sensors.crs)

    def target_areas(self) -> Array | None:
        """For internal use: the targets' volumes if given, else their cells' areas, else None."""
        targets = self.targets
        if targets is not None and (targets.lattice or (np.asarray(targets.volumes) != 1).any()):
            return np.asarray(targets.volumes)
        if (placing := self.target_cells()) is None:
            return None
        return placing.grid.areas(
            placing.cells, None if self.sensors is None else self.sensors.crs or placing.grid.crs
        )

    def label(self, site: int) -> str:
        """For internal use: the words that name one candidate in a message."""
        if self.names is None:
            return f"candidate {self.positions(np.array([site]))[0]}"
        return f"candidate {self.names[site]!r}"

    def positions(self, sites: Indices) -> Indices:
        """For internal use: the positions in the input of some candidates."""
        return self.arrays.positions(sites)


def quantity_of(problem: Survey) -> tuple[str | None, str | None]:
    """What the targets are, in words, and their unit if the model fixes it.

    The name is None if the targets are the field that is read. A unit is what ends a `quantity` in
    brackets, as in "the sources' density (kg/m³)". Scenarios must agree on both.
    """
    quantity, *others = {part.quantity for part in problem.parts}
    if others or quantity is None:
        return ("the targets" if others else None), None
    name, _, unit = quantity.partition(" (")
    return name, unit.removesuffix(")") or None
