"""Choose a length within a family of priors, and a family among several.

Each length is judged by its restricted likelihood, and by its *overshoot*: the peak of the
variogram that it predicts, divided by the peak of the empirical variogram.

Stations in a small area often show how fast a field changes with distance, but not where the
variogram levels off. All long lengths are then about equally likely, and the likeliest may have a
variogram that climbs far above the empirical one. So among lengths that the likelihood cannot tell
apart, one that agrees with the empirical variogram is taken.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable

import attrs
import numpy as np

from oedsur.model.priors import GraphMatern, Prior
from oedsur.support import registry
from oedsur.support.errors import InputError
from oedsur.survey.fitting.likelihood import Likelihood, Stations

# The first family is taken unless another is clearly better.
_FAMILIES = ("exponential", "spherical", "matern:nu=1.5", "matern:nu=2.5", "squared-exponential")
#: A fit is clearly better if its log likelihood is this much higher: twenty times as likely.
CLEAR = 3.0
# The fall in log likelihood at the ends of a 95% interval.
_INTERVAL = 1.92
# Limits on the overshoot, the fitted variogram's peak divided by the empirical one's. Up to the
# first the two agree, and beyond the second they clearly do not.
_NEAR, _FAR = 1.15, 1.75


def prior_of(family: str, **options: float) -> Prior:
    """The family's prior with these options."""
    text = ",".join(f"{key}={float(value)!r}" for key, value in options.items())
    found: Prior = registry.resolve("prior", f"{family}{',' if ':' in family else ':'}{text}")
    if isinstance(found, GraphMatern):
        raise InputError(
            "A fit measures in straight lines, so it cannot fit GraphMatern. Fit the prior "
            "'exponential', and use its sd and length. Along winding lines, the true length is "
            "longer than that."
        )
    return found


@attrs.frozen
class Choice:
    """The fit of one family.

    Attributes:
        value: Its log likelihood.
        lengths: The 95% interval of lengths. An end that the readings do not limit is 0 or
            infinite.
        overshoot: The peak of its variogram divided by the peak of the empirical variogram.
        likeliest: Whether `length` is the likeliest, and was not changed to reduce the overshoot.
        trials: The best fit at each length that was tried.
    """

    family: str
    length: float
    value: float
    lengths: tuple[float, float]
    overshoot: float
    likeliest: bool
    trials: tuple[Likelihood, ...]

    def noise_shares(self) -> tuple[float, float]:
        """The 95% likelihood interval of the noise's share of the variance, over all lengths."""
        least = max(trial.value for trial in self.trials) - _INTERVAL
        ends = [end for x in self.trials if x.value > least for end in x.shares_above(least)]
        return min(ends), max(ends)

    @property
    def merit(self) -> float:
        """The score by which families are compared: the log likelihood, with two adjustments.

        The exponential gets a head start of `CLEAR`, unless its length was changed to reduce the
        overshoot. Overshoot beyond `_NEAR` costs `CLEAR` when it reaches `_FAR`, and at most twice
        that.
        """
        usual = self.family == _FAMILIES[0] and self.likeliest
        off = math.log(max(self.overshoot / _NEAR, 1.0), _FAR / _NEAR)
        return self.value + CLEAR * (int(usual) - min(off, 2.0))


class _Profile:
    """The log likelihood and the overshoot of each length tried, keyed by its logarithm."""

    def __init__(self, stations: Stations, family: str) -> None:
        self._stations, self._family = stations, family
        self.trials: dict[float, Likelihood] = {}
        self.overshoots: dict[float, float] = {}

    def at(self, logarithm: float) -> float:
        if logarithm not in self.trials:
            found = self._stations.under(prior_of(self._family, sd=1, length=math.exp(logarithm)))
            highest = self._stations.lags.seen.semivariances.max(initial=0.0)
            self.trials[logarithm] = found.best
            self.overshoots[logarithm] = float(found.expected.max() / highest) if highest else 1.0
        return self.trials[logarithm].value

    def around(self, logarithm: float) -> tuple[float, float]:
        tried = sorted(self.trials)
        place = tried.index(logarithm)
        return tried[max(place - 1, 0)], tried[min(place + 1, len(tried) - 1)]

    def likeliest(self) -> float:
        return max(self.trials, key=self.at)

    def nearest_to_variogram(self) -> float:
        """Within the 95% interval: the likeliest length with little overshoot, else the least."""
        within = [x for x in self.trials if self.at(x) >= self.at(self.likeliest()) - _INTERVAL]
        near = [x for x in within if self.overshoots[x] <= _NEAR]
        return max(near, key=self.at) if near else min(within, key=self.overshoots.__getitem__)

    def interval(self) -> tuple[float, float]:
        tried = np.array(sorted(self.trials))
        excess = np.array(list(map(self.at, tried))) - self.at(self.likeliest()) + _INTERVAL
        first, last = np.flatnonzero(excess >= 0)[[0, -1]]

        def crossing(outer: int, inner: int) -> float:
            return math.exp(np.interp(0, excess[[outer, inner]], tried[[outer, inner]]))

        return (
            crossing(first - 1, first) if first else 0.0,
            crossing(last + 1, last) if last + 1 < len(tried) else math.inf,
        )


def fitted(stations: Stations, family: str, trials: int = 14) -> Choice:
    """Fit one family, by refining the best of this many evenly spaced log-lengths.

    The likeliest length is taken, unless its overshoot is above `_FAR`, or above `_NEAR` while the
    95% interval has no upper end. It is then replaced by `_Profile.nearest_to_variogram`.
    """
    from scipy.optimize import minimize_scalar

    profile = _Profile(stations, family)
    best = max(np.log(np.geomspace(*stations.reach, trials)).tolist(), key=profile.at)
    low, high = profile.around(best)
    # If the best trial is the shortest or longest, refine it only if a small step inward is better.
    if low < best < high or profile.at(0.9 * best + 0.05 * (low + high)) > profile.at(best):
        minimize_scalar(lambda x: -profile.at(x), bounds=(low, high), options={"xatol": 5e-3})
    chosen = best = profile.likeliest()
    if profile.overshoots[best] > (_NEAR if math.isinf(profile.interval()[1]) else _FAR):
        for logarithm in np.linspace(*profile.around(profile.nearest_to_variogram()), 8):
            profile.at(logarithm)
        chosen = profile.nearest_to_variogram()
    value, overshoot = profile.at(chosen), profile.overshoots[chosen]
    lengths, tried = profile.interval(), tuple(profile.trials.values())
    return Choice(family, math.exp(chosen), value, lengths, overshoot, chosen == best, tried)


def weighed(stations: Stations, named: Iterable[str]) -> dict[str, Choice]:
    """Fit each `named` family, and each of the usual families that is valid at these stations."""
    found = {family: fitted(stations, family) for family in named}
    for family in _FAMILIES:
        with contextlib.suppress(InputError):
            found[family] = found.get(family) or fitted(stations, family)
    return found
