"""The unknown mean of a field: a trend, and covariates as in kriging with external drift."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.model.domains.graph import require_places
from oedsur.model.formulations.base import check_trend, trend_basis
from oedsur.model.formulations.unknowns import nearest_sources
from oedsur.numerics import linalg
from oedsur.support import memory
from oedsur.support.arrays import Array, Mask, fixed_sample
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.survey import columns
from oedsur.survey.sites.covariates import Term

log = logging.getLogger(__name__)

_MOST_CLASSES = 100
# Limits on the fraction of a column that the earlier columns leave unexplained. Below the first it
# is collinear, even in single precision. Below the second, its coefficient means little.
_COLLINEAR, _NEARLY = 1e-6, 1e-2
_FEWEST_COMPARED, _MOST_COMPARED = 6, 500
# Two tables seem to give a covariate in different units if its sds at neighbouring sites differ by
# a factor of `_FAR_OFF`, or of `_OFF` while the two sets of values correlate above `_ALIKE`.
_ALIKE, _OFF, _FAR_OFF = 0.8, 2.5, 20.0


@attrs.frozen(eq=False)
class SiteSet:
    """A domain, its `points` on the candidates' map, and what messages call it."""

    domain: Domain
    points: Array
    called: str


@attrs.frozen(eq=False)
class Drift:
    """The regressors of a field's mean: columns whose coefficients are unknown, with a flat prior.

    Attributes:
        columns: One matrix for each set of sites. The trend's columns come first.
        names: The names of the covariates' columns. Each holds (value - `centre`) / `scale`.
        classes: For each class by its name, which sites of each set have it.
    """

    columns: Sequence[Array]
    names: Sequence[str] = ()
    centre: Array = attrs.field(factory=lambda: np.zeros(0))
    scale: Array = attrs.field(factory=lambda: np.zeros(0))
    classes: Mapping[str, Sequence[Mask]] = attrs.field(factory=dict)

    @classmethod
    def of(
        cls,
        trend: str | None,
        terms: Sequence[Term],
        readable: Sequence[SiteSet],
        targets: SiteSet | None = None,
    ) -> Drift:
        """Build the columns at each `readable` set of sites, and then at any separate `targets`.

        The readable sets are those with readings or candidates for them, and the candidates come
        first. Covariates imply an unknown constant, even if `trend` is None.
        """
        sets = [*readable, *([] if targets is None else [targets])]
        check_trend_on(trend, readable[0].domain)
        basis = trend_basis(
            "constant" if terms and trend is None else trend,
            np.vstack([sites.points for sites in readable]),
        )
        if not terms:
            return cls([basis(sites.points) for sites in sets])
        ends = np.cumsum([len(sites.points) for sites in sets])
        trends = np.vstack([basis(sites.points) for sites in sets])
        span = _Span(trends, int(ends[len(readable) - 1]), " and ".join(s.called for s in readable))
        kept: dict[str, Array] = {}
        classes: dict[str, list[Mask]] = {}
        for term in terms:
            if term.function == "class":
                members = _classes(term, sets, span)
                classes |= {name: np.split(mask, ends[:-1]) for name, mask in members.items()}
                found = {name: 1.0 * mask for name, mask in list(members.items())[1:]}
            else:
                found = {term.name: _numbers(term, sets)}
            kept |= span.extended(term, found)
        matrix = np.column_stack(list(kept.values()))
        centre, scale = matrix[: span.count].mean(axis=0), matrix[: span.count].std(axis=0)
        matrix = np.hstack([trends, (matrix - centre) / scale])
        return cls(np.split(matrix, ends[:-1]), list(kept), centre, scale, classes)

    def in_users_units(self) -> Array:
        """The matrix that converts the columns' coefficients to a constant and unscaled slopes."""
        count, width = len(self.names), self.columns[0].shape[1]
        change = np.zeros((1 + count, width))
        change[0, 0] = 1.0
        change[:, width - count :] += np.vstack(
            [-self.centre / self.scale, np.diag(1 / self.scale)]
        )
        return change


def check_trend_on(trend: str | None, sites: Domain | None) -> None:
    """Refuse an unknown trend, and a linear one in the node numbers of a graph."""
    check_trend(trend)
    if trend == "linear" and sites is not None:
        require_places(sites, "A linear trend", f"Use {option('trend', 'constant')}")


class _Span:
    """An orthonormal basis of the columns added so far, used to detect collinear covariates.

    It is orthonormal over the first `count` sites, which are the candidates and stations. Messages
    name those sites as `called`.
    """

    def __init__(self, trends: Array, count: int, called: str) -> None:
        self.count, self.called = count, called
        self._orthonormal = list(trends.T / count**0.5)

    def extended(self, term: Term, columns: dict[str, Array]) -> dict[str, Array]:
        """Add a term's columns, and return them without those that earlier columns determine."""
        kept = {}
        for name, column in columns.items():
            left = self._unexplained(column)
            if (share := float(np.linalg.norm(left[: self.count]))) > _COLLINEAR:
                self._orthonormal.append(left / share)
                kept[name] = column
            elif np.linalg.norm(left) > _COLLINEAR * (len(left) / self.count) ** 0.5:
                raise self._useless(name, [column])
            if _COLLINEAR < share < _NEARLY:
                log.warning(
                    "The covariate %s is nearly collinear with the trend and the covariates before "
                    "it, so it adds uncertainty and little information. Consider leaving it out.",
                    name,
                )
        if not kept:
            raise self._useless(term.name, list(columns.values()))
        if dropped := [name for name in columns if name not in kept]:
            log.warning(
                "These classes are left out, because they are collinear with the trend and the "
                "covariates before them: %s.",
                ", ".join(dropped),
            )
        return kept

    def _unexplained(self, column: Array) -> Array:
        """The part of a column outside the span, relative to the column's own spread.

        A column that varies only by rounding error gives about 0.
        """
        read = slice(self.count)
        left: Array = column - column[read].mean()
        left /= max(np.linalg.norm(left[read]), 1e-7 * np.linalg.norm(column[read])) or 1.0
        # Gram-Schmidt needs a second pass to stay orthogonal in rounding.
        for unit in [*self._orthonormal, *self._orthonormal]:
            left -= unit * linalg.inner(unit[read], left[read])
        return left

    def _useless(self, name: str, columns: list[Array]) -> InputError:
        varies = any(np.ptp(column[: self.count]) for column in columns)
        cause = "collinear with the trend and the covariates before it" if varies else "constant"
        return InputError(
            f"The covariate {name} is {cause} at all {self.called}, so its effect cannot be told "
            "apart. Leave it out."
        )


def _numbers(term: Term, sets: Sequence[SiteSet]) -> Array:
    parts = [term.numbers(sites.domain, sets[0].domain, sites.called) for sites in sets]
    if isinstance(term.source, str):
        for sites, part in zip(sets[1:], parts[1:], strict=True):
            _check_units(term, sites, part, sets[0], parts[0])
    return np.concatenate(parts)


def _check_units(
    term: Term, sites: SiteSet, own: Array, candidates: SiteSet, theirs: Array
) -> None:
    """Refuse a column that two tables give in different units: if they say so, or if the sites that
    lie among the candidates have values on another scale than the candidates beside them."""
    tables = sites.domain.table, candidates.domain.table
    if not all(columns.has_column(table, term.source) for table in tables):
        return
    unit, other = (columns.unit_of(table, term.source) for table in tables)
    if unit and other and unit != other:
        raise InputError(
            f"The covariate {term.name} is in {unit} at the {sites.called}, and in {other} at the "
            f"{candidates.called}. Convert them to one unit."
        )
    some, spread = fixed_sample(len(own), _MOST_COMPARED), theirs.std()
    nearest, distances, _ = nearest_sources(candidates.points, sites.points[some])
    # A site is among the candidates if one lies within about their usual spacing.
    among = distances <= np.ptp(candidates.points, axis=0).max() / len(theirs) ** 0.5
    if among.sum() >= _FEWEST_COMPARED:
        own, theirs = own[some][among], theirs[nearest][among]
    if min(len(own), len(theirs)) < _FEWEST_COMPARED or not (np.ptp(own) and np.ptp(theirs)):
        return
    # The few candidates beside the sites may agree by chance, so the spread of all counts too.
    ratio = max(own.std() / max(theirs.std(), spread), theirs.std() / own.std())
    apart = own.min() > theirs.max() or own.max() < theirs.min()
    ranges = (
        f"The covariate {term.name} runs from {own.min():.4g} to {own.max():.4g} at the "
        f"{sites.called}, and from {theirs.min():.4g} to {theirs.max():.4g} at the "
        f"{candidates.called}"
    )
    if among.sum() >= _FEWEST_COMPARED:
        alike = np.corrcoef(own, theirs)[0, 1] > _ALIKE
        if ratio > _FAR_OFF or (alike and (apart or ratio > _OFF)):
            raise InputError(f"{ranges} near them. Convert them to one unit.")
    elif apart or ratio > _FAR_OFF:
        log.warning("%s, which lie elsewhere. Its effect is extrapolated.", ranges)


def _classes(term: Term, sets: Sequence[SiteSet], read: _Span) -> dict[str, Mask]:
    """For each class, a mask over the sites of all sets. Numeric classes are sorted by value."""
    parts = [term.classes(sites.domain, sets[0].domain, sites.called) for sites in sets]
    names = sorted({name for _, own in parts for name in own}, key=_order)
    if len(names) > _MOST_CLASSES:
        raise InputError(
            f"The covariate {term.name} has {len(names):,} classes, and the limit is "
            f"{_MOST_CLASSES}. Merge some, or leave out class() if it is a quantity."
        )
    member = np.concatenate([np.array(list(map(names.index, own)))[at] for at, own in parts])
    memory.require(5.0 * len(member) * len(names), len(member), f"sites in {len(names)} classes")
    if (unread := np.setdiff1d(member, member[: read.count])).size:
        absent = unread[0]
        raise InputError(
            f"The covariate {term.name}: {(member == absent).sum():,} targets have the class "
            f"{names[absent]!r}, but none of the {read.called} has, so its mean cannot be learnt. "
            "Merge it with another class, add a site there, or leave out those targets."
        )
    return {f"{term.name}={name}": member == k for k, name in enumerate(names)}


def _order(name: str) -> tuple[float, str]:
    try:
        return float(name), name
    except ValueError:
        return np.inf, name
