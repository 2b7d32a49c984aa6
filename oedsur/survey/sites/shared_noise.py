"""The errors that sites share, as users state them: `Offsets`, `Regional`, a prior or a matrix.

`SharedNoise` evaluates them at the candidates and the existing stations together, since a station
may lie on a candidate's line, or close to it.
"""

from __future__ import annotations

import itertools
import logging
from collections.abc import Sequence
from typing import Any, TypeAlias, final

import attrs
import numpy as np

from oedsur.model.domains.base import Domain, table_of
from oedsur.model.domains.graph import require_places
from oedsur.model.formulations.base import trend_basis
from oedsur.model.posteriors.shared_errors import SharedErrors
from oedsur.model.priors import Flat, Prior, PriorLike, White, as_prior
from oedsur.model.priors.base import NumberedPrior, check_covariance, positive_covariance
from oedsur.model.priors.foreign import MatrixPrior
from oedsur.support import memory, registry
from oedsur.support.arrays import Array, Indices, as_dense, shape_of
from oedsur.support.errors import InputError, nearest
from oedsur.support.options import option
from oedsur.support.scalars import as_number
from oedsur.survey import columns
from oedsur.survey.geography.crs import is_globe
from oedsur.survey.geography.plausible import check_lengths
from oedsur.survey.geography.polygons import is_polygons, polygons_for
from oedsur.survey.geography.rasters import is_raster, sampling
from oedsur.survey.hints import Labelled, PerSite
from oedsur.survey.sites import labels
from oedsur.survey.sites.moved import Moved
from oedsur.survey.sites.on_cells import on_cells
from oedsur.survey.sites.targets import on_map
from oedsur.survey.sites.values import column_names, per_site, place_of

log = logging.getLogger(__name__)

_DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}
_BY = "The offsets' by"
_GROUP_EACH = "Give each site a group for its offset."


def _as_sd(value: float | None) -> float | None:
    return None if value is None else as_number(value, "The offsets' sd", above=0)


@attrs.frozen(eq=False)
class Offsets:
    """An error that is the same for all readings of one line, block, day or instrument.

        reading = signal + offset of the site's group + noise

    The groups' offsets are independent. Give this as `shared_noise` to a `Problem`.

    Args:
        by: Each site's group: a column of the candidates and any existing stations, a raster,
            polygons, or the labels themselves, with the stations' after the candidates'. If only
            the candidates or only the stations have labels, the others count as one further group.
        sd: The sd of an offset, in the units of the readings. With None the offsets have no prior,
            like the fixed blocks of an experiment. Only differences within a group then count.

    Examples:
        Four readings of one unknown, each with the noise variance 1, have a mean of variance 1/4.
        Two instruments whose offsets have the variance 1 add 1/2, if each takes two readings:

        >>> import oedsur as od
        >>> meters = od.Offsets(["a"] * 4 + ["b"] * 4, sd=1)
        >>> problem = od.Problem.from_matrix([[1]] * 8, od.Flat(), shared_noise=meters)
        >>> best = od.design(problem, n=4)
        >>> int((best.indices < 4).sum()), round(best.value, 3)
        (2, 0.75)
    """

    by: PerSite | Labelled
    sd: float | None = attrs.field(default=None, converter=_as_sd)


class CentredOffsets(Offsets):
    """Offsets with no prior that sum to zero, and so leave the model its own constant."""


@attrs.frozen
class Regional:
    """An unknown trend in the readings that is not of interest, such as gravity's regional field.

        reading = signal + a + b x + c y + noise

    The coefficients have no prior, so the design must separate them from the signal. Give this as
    `shared_noise` to a `Problem`. In contrast, a problem's `trend` is part of what is estimated.

    Args:
        trend: "constant", "linear" or "quadratic" in the sites' coordinates. Heights are not used.

    Examples:
        A bare plane in the readings is not mistaken for a signal:

        >>> import oedsur as od
        >>> grid = od.Box((4, 4))
        >>> problem = od.Problem.from_kernel(
        ...     od.UnitGravity(depth=0.2), grid, grid, shared_noise=od.Regional("linear")
        ... )
        >>> plane = 3 + 2 * grid.points[:, 0]
        >>> sources = od.estimate(problem, range(16), plane, trust_readings=True).mean
        >>> bool(abs(sources).max() < 1e-9)
        True
    """

    trend: str = "linear"

    def __attrs_post_init__(self) -> None:
        if not (isinstance(self.trend, str) and self.trend in _DEGREES):
            raise InputError(
                f"A regional's trend is 'constant', 'linear' or 'quadratic', not {self.trend!r}."
            )


_Term: TypeAlias = Offsets | Regional | PriorLike
#: What the argument `shared_noise` may be.
SharedNoiseLike: TypeAlias = _Term | Sequence[_Term]


@final
@attrs.frozen(eq=False)
class SharedNoise:
    """The shared errors of a problem, and the sites that have them.

    If a site gives several readings, each has an error of its own, unless labels or a matrix are
    given reading by reading.

    Attributes:
        size: The number of candidates, which have the domain `sensors` and the `names`, if any.
        width: The number of readings at a site.
        stations: The existing stations' domain, or None. There are `n_stations` of them.
        points: The candidates' points and then the stations'; None if any are not known.
        visited: The sites of earlier rounds, which follow the stations; or None.
    """

    size: int
    width: int
    sensors: Domain | None
    names: Sequence[str] | None
    stations: Domain | None
    n_stations: int
    points: Array | None
    terms: tuple[Offsets | Regional | Prior, ...] = ()
    visited: Moved | None = None

    @classmethod
    def on_a_map(
        cls, given: Any, sensors: Domain, stations: Domain | None, at: Array, width: int = 1
    ) -> SharedNoise | None:
        """The errors `given` for these candidates, and for stations `at` points of their map."""
        if not as_errors(given):
            return None
        names, points = labels.site_names(sensors), np.vstack([sensors.points, at])
        return cls(len(sensors), width, sensors, names, stations, len(at), points).stating(given)

    def stating(self, given: Any) -> SharedNoise | None:
        """These sites with the errors of an argument `shared_noise`; None if it lists none."""
        terms = tuple(map(self._term, as_errors(given)))
        return attrs.evolve(self, terms=terms) if terms else None

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that hold the groups of offsets."""
        return column_names(*(term.by for term in self.terms if isinstance(term, Offsets)))

    def errors(self, moved: Moved | None = None) -> SharedErrors:
        """The errors of the candidates' readings, or of those at `moved`, and the stations'."""
        if self.visited is not None:
            new = moved or Moved.among(self.sensors, np.arange(self.size))
            found = attrs.evolve(self, visited=None).errors(self._joined(new, self.visited))
            ends = self.width * np.cumsum([len(new), len(self.visited)])
            own, visited, stations = np.split(np.arange(len(found.flat)), ends)
            return found[np.concatenate([own, stations, visited])]
        parts = [
            self._offsets(term, moved)
            if isinstance(term, Offsets)
            else self._regional(term, moved)
            if isinstance(term, Regional)
            else self._correlated(term, moved)
            for term in self.terms
        ]
        return SharedErrors.of(parts)

    def after(self, places: Moved) -> SharedNoise:
        """The same errors, with these places as the last stations."""
        visited = places if self.visited is None else self._joined(self.visited, places)
        return attrs.evolve(self, visited=visited)

    def _joined(self, *sets: Moved) -> Moved:
        """Several sets of places as one, whose table has each place's groups."""
        import pandas as pd

        groups = {
            by: np.concatenate([self._labels_at(each, by) for each in sets]) for by in self.columns
        }
        like = np.concatenate([each.like for each in sets])
        points = np.vstack([each.points for each in sets])
        return attrs.evolve(sets[0], points=points, like=like, table=pd.DataFrame(groups))

    def _labels_at(self, places: Moved, column: str) -> Any:
        """The places' groups: those of their own table, or else their candidates'."""
        if (own := self._looked_up(column, places)) is not None:
            return own[:, 0]
        found = self._looked_up(column, self.sensors)
        return np.full(len(places), "(no label)") if found is None else found[places.like, 0]

    def regroups(self, table: Any, sites: Indices) -> bool:
        """Whether a table puts some of these candidates in other groups than the problem does."""
        own = table_of(self.sensors)
        return any(
            not columns.has_column(own, name)
            or (_groups(_cells(own, name)[sites]) != _groups(_cells(table, name))).any()
            for name in self.columns
            if columns.has_column(table, name)
        )

    def _term(self, given: Any) -> Offsets | Regional | Prior:
        """Check one error, and put a matrix or labels in the order of the readings."""
        if isinstance(given, str):
            given = _from_text(given)
        if isinstance(given, Offsets):
            return self._checked_offsets(given)
        if isinstance(given, Regional | ReadingCovariance):
            return given
        if not (isinstance(given, Prior | type) or callable(given) or hasattr(given, "isometrize")):
            return self.covariance_of(given, option("shared_noise"))
        prior = as_prior(given)
        if isinstance(prior, Flat):
            raise InputError("A shared error cannot be Flat. Give Offsets with no sd, or Regional.")
        if isinstance(prior, NumberedPrior):
            prior.check_size(self.size + self.n_stations)
        elif prior.spatial:
            points, sensors = self._places(f"The shared noise {type(prior).__name__}")
            prior = on_map(prior, sensors.crs)
            check_lengths(prior, "shared noise", sensors, points)
        return prior

    def _places(self, who: str) -> tuple[Array, Domain]:
        if self.sensors is None:
            raise InputError(
                f"{who} needs to know where the sites lie. Give {option('sensors', ...)}."
            )
        if self.points is None:
            raise InputError(
                f"{who} needs to know where the existing stations lie, but they are only rows of a "
                f"matrix. Make them candidates, and keep them with {option('include', ...)} or, in "
                "Python, with Problem.after."
            )
        return self.points, self.sensors

    def _sites(self, moved: Moved | None) -> Indices:
        """The sites that are asked about, or stand in, as numbers among candidates and stations."""
        new = np.arange(self.size) if moved is None else moved.like
        return np.append(new, self.size + np.arange(self.n_stations))

    def _readings(self, moved: Moved | None) -> Indices:
        return (self._sites(moved)[:, None] * self.width + np.arange(self.width)).ravel()

    # Offsets

    def _checked_offsets(self, given: Offsets) -> Offsets:
        """The offsets by a map, by a column that is there, or by labels with a row per site."""
        by: Any = polygons_for(given.by, self.sensors)
        by = by or sampling.raster_for(given.by, self.sensors, self.sensors) or given.by
        lacking = []
        if is_raster(by) or is_polygons(by):
            self._places(f"A {'raster' if is_raster(by) else 'map'} of offsets")
        elif isinstance(by, str):
            sets = {"candidates": self.sensors, "existing stations": self.stations}
            lacking = [x for x in sets if not columns.has_column(table_of(sets[x]), by)]
            if len(lacking) == len(sets):
                _refuse_column(by, self.sensors)
        else:
            by = self._listed(by)
            lacking = ["existing stations"] * (len(by) == self.size)
        if lacking and self.n_stations:
            what = f"column {by!r}" if isinstance(by, str) else "labels"
            log.warning("The %s have no %s, so they all share one offset.", lacking[0], what)
        return attrs.evolve(given, by=by)

    def _listed(self, by: Any) -> Any:
        """The groups of labels that are listed, with a row for each site that has them."""
        found = per_site(by, self.sensors, _BY, self.names, numeric=False)
        shape, width = shape_of(found, _BY), self.width
        counts = self.size, self.size + self.n_stations
        fitting = (n for n in counts if shape in ((n,), (n, width), (n * width,)))
        if (count := next(fitting, None)) is None:
            raise InputError(
                f"{_BY} has shape {shape}. Give a column's name, or a label for {self._each()}."
            )
        groups = _groups(np.array(found, dtype=object).ravel()).reshape(count, -1)
        if (missing := (groups == "").any(axis=1)).any():
            raise InputError(f"{_BY}: label [{missing.argmax()}] is missing. {_GROUP_EACH}")
        return groups

    def _each(self) -> str:
        """The sites in words, for a message."""
        stations = f", and then for the {self.n_stations:,} stations" if self.n_stations else ""
        return f"each of the {self.size:,} candidates{stations}"

    def _looked_up(self, by: Any, sites: Domain | None) -> Any:
        """The sites' groups in a column or a raster; None if they have no such column."""
        if sites is None or (isinstance(by, str) and not columns.has_column(sites.table, by)):
            return None
        found = _groups(per_site(by, sites, _BY, numeric=False, candidates=self.sensors))
        if (missing := found == "").any():
            place = place_of(by, sites, int(missing.argmax()), _BY)
            raise InputError(f"{place}: the label is missing. {_GROUP_EACH}")
        return found[:, None]

    def _offsets(self, term: Offsets, moved: Moved | None) -> tuple[Prior | None, Array]:
        # Sites with no labels are all in the group with the empty name.
        listed = term.by if isinstance(term.by, np.ndarray) else np.empty((0, 1))
        names = np.full((self.size + self.n_stations, listed.shape[1]), "", dtype=object)
        names[: len(listed)] = listed

        def look_up(part: slice, sites: Domain | None) -> None:
            if not len(listed) and (found := self._looked_up(term.by, sites)) is not None:
                names[part] = found

        look_up(slice(self.size), self.sensors)
        look_up(slice(self.size, None), self.stations)
        names = names[self._sites(moved)]
        look_up(slice(len(names) - self.n_stations), moved)
        group = np.unique(names, return_inverse=True)[1].reshape(names.shape)
        if names.shape[1] < self.width:
            group = group * self.width + np.arange(self.width)
        if term.sd is not None:
            return White(term.sd), group.reshape(-1, 1).astype(float)
        count = int(group.max(initial=-1)) + 1
        memory.require(6.0 * group.size * count, count, "offsets with no sd")
        member = 1.0 * (group.reshape(-1, 1) == np.arange(count))
        if isinstance(term, CentredOffsets):
            return None, member[:, 1:] - member[:, :1]
        return None, member

    # A regional

    def _regional(self, term: Regional, moved: Moved | None) -> tuple[None, Array]:
        basis = np.ones((len(self._sites(moved)), 1))
        if degree := _DEGREES[term.trend]:
            points, sensors = self._places(who := f"A {term.trend} regional")
            require_places(sensors, who, "Use a constant one")
            # On the globe, all three coordinates are needed to say where a site is.
            across = slice(None if is_globe(sensors.crs) else 2)
            wanted = points if moved is None else np.vstack([moved.points, points[self.size :]])
            linear = trend_basis("linear", points[:, across])(wanted[:, across])
            products = itertools.combinations_with_replacement(linear.T, degree)
            basis = np.column_stack([np.prod(each, axis=0) for each in products])
        return None, np.kron(basis, np.eye(self.width))

    # A prior or a matrix

    def covariance_of(self, given: Any, name: str) -> ReadingCovariance:
        """The matrix of the argument `name`, for the candidates' and the stations' readings."""
        sites = self.size + self.n_stations
        if not (shape := shape_of(given, name)):
            raise InputError(
                f"{name} must be a prior, a covariance matrix, Offsets, Regional or a list of "
                f"them, not {given!r}."
            )
        memory.require(5.0 * shape[0] ** 2, shape[0], "readings with a covariance", power=2)
        if not self.n_stations:
            given = labels.joined(given, self.names, name, both=True)
        matrix, kept = as_dense(given, name), np.arange(sites)
        if self.sensors is not None and len(matrix) == self.sensors.input_size + self.n_stations:
            kept = np.append(self.sensors.input_rows, len(matrix) - sites + kept[self.size :])
            sites = len(matrix)
        if matrix.shape not in ((sites, sites), (sites * self.width,) * 2):
            raise InputError(
                f"{name} has shape {matrix.shape}. A covariance needs a row and a column for "
                f"{self._each()}."
            )
        check_covariance(matrix, name)
        if len(matrix) == sites:
            matrix = np.kron(matrix[np.ix_(kept, kept)], np.eye(self.width))
        return ReadingCovariance((matrix + matrix.T) / 2)

    def _correlated(self, prior: Prior, moved: Moved | None) -> tuple[Prior, Array]:
        if isinstance(prior, ReadingCovariance):
            return prior, self._readings(moved)[:, None].astype(float)
        if self.points is None or isinstance(prior, NumberedPrior):
            points = self._sites(moved)[:, None].astype(float)
        else:
            own, old = np.split(self.points, [self.size])
            sets = {"candidates": (self.sensors, own), "existing stations": (self.stations, old)}
            sets |= {} if moved is None else {"plan's sites": (moved, moved.points)}
            prior, located = on_cells(prior, sets)
            points = np.vstack([located[0 if moved is None else 2], located[1]])
        positive_covariance(prior, points[:: 1 + len(points) // 1000])
        if self.width == 1:
            return prior, points
        # A further coordinate tells a site's readings apart, and makes their errors independent.
        count, turn = points.shape[1], np.tile(np.arange(self.width), len(points))
        apart = prior.on(range(count)) * White().on(count)
        return apart, np.column_stack([np.repeat(points, self.width, axis=0), turn])


class ReadingCovariance(MatrixPrior):
    """A covariance matrix whose rows are readings, and not sites."""


def as_errors(given: Any) -> list[Any]:
    """The errors that an argument lists. A list of rows of numbers is one matrix."""
    if isinstance(given, list | tuple) and not (given and all(map(_is_row, given))):
        return list(given)
    return [] if given is None else [given]


def _from_text(text: str) -> Any:
    """An error from its name and options, such as ``offsets:by=line,sd=0.1``."""
    name = text.partition(":")[0].strip().lower()
    if name in (own := {"offsets": Offsets, "regional": Regional}):
        return registry.with_options("shared noise", own[name], text)
    if registry.knows("prior", name):
        return as_prior(text)
    advice = nearest(name, [*own, *registry.built_in_names("prior")])
    raise InputError(f"There is no shared noise named {name!r}. {advice}")


def _is_row(given: Any) -> bool:
    return isinstance(given, list | tuple | np.ndarray) and np.ndim(next(iter(given), ())) == 0


def _cells(table: Any, column: str) -> Any:
    return table[columns.column_named(table, column)].to_numpy()


def _groups(cells: Any) -> Any:
    """Labels as text that ignores case, spaces and leading zeros; empty where one is missing."""
    import pandas as pd

    member, found = pd.factorize(cells, use_na_sentinel=False)
    names = [labels.whole_number(columns.folded(labels.text(each))) for each in found]
    return np.array(names, dtype=object)[member]


def _refuse_column(name: str, sensors: Domain | None) -> None:
    try:
        per_site(name, sensors, _BY, numeric=False)
    except InputError as error:
        advice = f"If only your readings have that column, give them as {option('existing')}."
        raise InputError(f"{error} {advice}") from None
