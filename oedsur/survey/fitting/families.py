"""Choose a length within a family of priors, and a family among several.

Stations on a small area often show how fast a field changes, and not where that levels off. Then
ever longer lengths are about as likely, and the very likeliest may climb far above the variogram.
Of lengths that the likelihood cannot tell apart, one that the variogram supports is taken.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable

import attrs
import numpy as np

from oedsur.model.kernels.base import squared_distances
from oedsur.model.priors import Prior
from oedsur.model.priors.base import covariance
from oedsur.numerics import linalg
from oedsur.support import registry
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.survey.fitting.likelihood import Likelihood
from oedsur.survey.fitting.variogram import Lags

#: The first is taken unless another is clearly better.
FAMILIES = ("exponential", "spherical", "matern:nu=1.5", "matern:nu=2.5", "squared-exponential")
#: A lead in log likelihood that counts as clear: twenty times as likely.
CLEAR = 3.0
# The fall in log likelihood at the ends of a 95% interval.
_INTERVAL = 1.92
# The peak of a fit's variogram over the peak that is seen: what is near, and what is clearly off.
_NEAR, _FAR = 1.15, 1.75


def prior_of(family: str, **options: float) -> Prior:
    """The family's prior with these options."""
    text = ",".join(f"{key}={float(value)!r}" for key, value in options.items())
    found: Prior = registry.resolve("prior", f"{family}{',' if ':' in family else ':'}{text}")
    return found


class Survey:
    """The `values` at some `points`, with the columns of their `trend`."""

    def __init__(self, points: Array, trend: Array, values: Array) -> None:
        self.points, self.trend, self.values = points, trend, values
        distances = np.sqrt(squared_distances(points, points))
        self.lags = Lags(distances, trend, values)
        nearest = float(np.median(np.where(distances > 0, distances, np.inf).min(axis=1)))
        #: The shortest and the longest length that these stations can show.
        self.reach = nearest / 4, max(float(distances.max()) / 2, nearest)

    def at(self, family: str, length: float) -> tuple[Likelihood, Array]:
        """The likelihood at this length, and the variogram that it expects."""
        matrix = covariance(prior_of(family, sd=1, length=length), self.points, self.points)
        found = Likelihood.best(matrix.copy(), self.trend, self.values - self.values.mean())
        matrix = linalg.add_diagonal((1 - found.share) * matrix, found.share)
        return found, found.variance * self.lags.expected(matrix)


@attrs.frozen
class Choice:
    """A family's fit.

    Attributes:
        value: Its log likelihood.
        lengths: The 95% interval of lengths. An end that the stations leave open is 0 or infinite.
        overshoot: The peak of its variogram over the peak that is seen.
        likeliest: Whether no other length is more likely.
    """

    family: str
    length: float
    value: float
    lengths: tuple[float, float]
    overshoot: float
    likeliest: bool

    @property
    def merit(self) -> float:
        usual = self.family == FAMILIES[0] and self.likeliest
        off = math.log(max(self.overshoot / _NEAR, 1.0), _FAR / _NEAR)
        return self.value + CLEAR * (int(usual) - min(off, 2.0))


class _Profile:
    """The lengths that were tried, by their logarithms."""

    def __init__(self, survey: Survey, family: str) -> None:
        self._survey, self._family = survey, family
        self.values: dict[float, float] = {}
        self.overshoots: dict[float, float] = {}

    def at(self, logarithm: float) -> float:
        if logarithm not in self.values:
            found, expected = self._survey.at(self._family, math.exp(logarithm))
            highest = self._survey.lags.seen.semivariances.max(initial=0.0)
            self.values[logarithm] = found.value
            self.overshoots[logarithm] = float(expected.max() / highest) if highest else 1.0
        return self.values[logarithm]

    def around(self, logarithm: float) -> tuple[float, float]:
        tried = sorted(self.values)
        place = tried.index(logarithm)
        return tried[max(place - 1, 0)], tried[min(place + 1, len(tried) - 1)]

    def likeliest(self) -> float:
        return max(self.values, key=self.at)

    def nearest_to_variogram(self) -> float:
        """Within the interval, the likeliest that is near it, or else the nearest."""
        within = [x for x in self.values if self.at(x) >= self.at(self.likeliest()) - _INTERVAL]
        near = [x for x in within if self.overshoots[x] <= _NEAR]
        return max(near, key=self.at) if near else min(within, key=self.overshoots.__getitem__)

    def interval(self) -> tuple[float, float]:
        tried = np.array(sorted(self.values))
        excess = np.array(list(map(self.at, tried))) - self.at(self.likeliest()) + _INTERVAL
        first, last = np.flatnonzero(excess >= 0)[[0, -1]]

        def crossing(outer: int, inner: int) -> float:
            return math.exp(np.interp(0, excess[[outer, inner]], tried[[outer, inner]]))

        return (
            crossing(first - 1, first) if first else 0.0,
            crossing(last + 1, last) if last + 1 < len(tried) else math.inf,
        )


def fitted(survey: Survey, family: str, trials: int = 14) -> Choice:
    """The family's best length. The search starts from so many `trials`."""
    from scipy.optimize import minimize_scalar

    profile = _Profile(survey, family)
    best = max(np.log(np.geomspace(*survey.reach, trials)).tolist(), key=profile.at)
    low, high = profile.around(best)
    # At an end of the reach, one step inward shows whether there is anything to seek.
    if low < best < high or profile.at(0.9 * best + 0.05 * (low + high)) > profile.at(best):
        minimize_scalar(lambda x: -profile.at(x), bounds=(low, high), options={"xatol": 5e-3})
    chosen = best = profile.likeliest()
    if profile.overshoots[best] > (_NEAR if math.isinf(profile.interval()[1]) else _FAR):
        for logarithm in np.linspace(*profile.around(profile.nearest_to_variogram()), 8):
            profile.at(logarithm)
        chosen = profile.nearest_to_variogram()
    value, overshoot = profile.at(chosen), profile.overshoots[chosen]
    return Choice(family, math.exp(chosen), value, profile.interval(), overshoot, chosen == best)


def weighed(survey: Survey, named: Iterable[str]) -> dict[str, Choice]:
    """The fit of each family that is `named`, and of each usual one that suits these stations."""
    found = {family: fitted(survey, family) for family in named}
    for family in FAMILIES:
        with contextlib.suppress(InputError):
            found[family] = found.get(family) or fitted(survey, family)
    return found
