"""Several problems that one design must serve."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.api.problem import Problem
from oedsur.model.scenarios import ArrayScenarios
from oedsur.support import boundary
from oedsur.support.arrays import Array, as_floats, read_only
from oedsur.support.errors import InputError
from oedsur.survey.fitting.estimating import refitted
from oedsur.survey.problem import Survey
from oedsur.survey.rounds import reweighted
from oedsur.survey.sites import labels
from oedsur.survey.sites.runs import Runs

log = logging.getLogger(__name__)


@attrs.frozen(eq=False, slots=False, repr=False, init=False)
class Scenarios(Problem):
    """Several problems with the same candidates, combined so that one design suits them all.

    The scenarios may be several quantities measured in one sample, several guesses at a prior, or
    draws of a model's parameters, which `Problem.from_function` makes. If vₖ is the value of a
    design in scenario k, and wₖ is that scenario's weight, the combined value is

        Σ wₖ vₖ   for combine="mean",   or   max vₖ   for combine="worst".

    Give a `Scenarios` to `design`, `score` or `curve` in place of a `Problem`. `estimate` needs a
    single problem, so give it one of the `problems`, unless they are those of a field with no
    prior. The class methods inherited from `Problem` should be called on `Problem`.

    Args:
        problems: A list of problems, or a dict of them by name. All must have the same candidates,
            in the same order.
        weights: The weight of each scenario, as a list or a dict by name; equal by default. They
            are scaled to a sum of 1, and a scenario of weight 0 is dropped. If the scenarios'
            variances differ more than a hundredfold, you must give weights or set `relative`,
            because the largest scenario alone would decide the design.
        combine: "mean" or "worst", as in the formula.
        relative: Whether to divide each vₖ by that scenario's baseline, so that units do not
            matter. Under criterion D, vₖ has no units and is left unchanged, unless the problems
            have no prior. In that case the value of the scenario's own best design is subtracted
            from vₖ, so that D-efficiencies are combined.

    Attributes:
        problems: The scenarios whose weight is not 0, as a dict by name. Those from a list are
            named "0", "1" and so on.
        weights: The weights of those scenarios, which sum to 1.

    Examples:
        Plan for a field whose correlation length may be short or long:

        >>> import oedsur as od
        >>> sites = [(x, 0) for x in range(0, 401, 50)]
        >>> short = od.Problem.from_field(od.Exponential(sd=1, length=50), sites, noise_sd=0.2)
        >>> long = od.Problem.from_field(od.Exponential(sd=1, length=400), sites, noise_sd=0.2)
        >>> best = od.design(od.Scenarios({"short": short, "long": long}), n=3)
        >>> [(each.name, round(each.value, 2)) for each in best.scenarios]
        [('short', 5.28), ('long', 1.35)]
        >>> round(best.value, 2)
        3.32
    """

    problems: Mapping[str, Problem] = attrs.field(kw_only=True)
    arrays: ArrayScenarios = attrs.field(kw_only=True)

    @boundary.entry
    def __init__(
        self,
        problems: Sequence[Problem] | Mapping[str, Problem],
        weights: ArrayLike | Mapping[str, float] | None = None,
        combine: Literal["mean", "worst"] = "mean",
        relative: bool = False,
    ) -> None:
        if not (isinstance(combine, str) and combine in ("mean", "worst")):
            raise InputError(f"combine must be 'mean' or 'worst', not {combine!r}.")
        if not isinstance(relative, bool | np.bool_):
            raise InputError(f"relative must be True or False, not {relative!r}.")
        named = _named(problems)
        shares = _shares(weights, list(named))
        unheeded = combine == "worst" and np.ptp(shares[shares > 0]) > 0
        if unheeded:
            log.warning("The worst scenario counts whatever its weight, unless that is 0.")
            shares = (shares > 0) / np.count_nonzero(shares)
        named = {name: named[name] for name, share in zip(named, shares, strict=True) if share}
        parts = list(named.values())
        first = parts[0]
        located, labelled = _best_described(named)
        alike = _have_alike_targets(parts)
        arrays = ArrayScenarios(
            problems={name: problem.arrays for name, problem in named.items()},
            weights=read_only(shares[shares > 0]),
            combine=combine,
            relative=bool(relative),
            weights_are_meant=weights is not None and not unheeded,
            alike_targets=alike,
            size=located.size,
            sensors=located.sensors,
            sensor_points=located.sensor_points,
            existing=_all_stations(parts),
            is_field=alike and first.arrays.is_field,
            target_points=first.target_points if alike else None,
        )
        weighting = first.weighting
        if any(part.weighting != weighting for part in parts):
            weighting = ("the weight that its scenario gives it",)
        # Guesses at one field share one marker.
        guessed = first.guessed if all(part.guessed is first.guessed for part in parts) else None
        self.__attrs_init__(
            arrays=arrays,
            problems=named,
            names=labelled.names,
            runs=_shared_runs(parts),
            target_names=first.target_names if alike else list(named),
            targets=first.targets if alike else None,
            quantity=first.quantity if alike else None,
            zones=first.zones if alike else None,
            weighting=weighting,
            guessed=guessed,
            stations=first.stations if guessed else None,
            log=all(part.log for part in parts),
        )

    @property
    def weights(self) -> Array:
        """The weight of each of the `problems`. The weights sum to 1."""
        return self.arrays.weights

    @property
    def combine(self) -> str:
        """How the scenarios' values are combined: "mean" or "worst"."""
        return self.arrays.combine

    @property
    def relative(self) -> bool:
        """Whether each scenario's value is divided by its baseline."""
        return self.arrays.relative

    @property
    def parts(self) -> Sequence[Problem]:
        return list(self.problems.values())

    def with_each(self, change: Callable[[Survey], Survey]) -> Scenarios:
        return self._of_parts(list(map(change, self.parts)))

    def _of_parts(self, parts: Sequence[Survey], weights: Array | None = None) -> Scenarios:
        changed: Any = dict(zip(self.problems, parts, strict=True))
        combine: Any = self.combine
        if weights is None and self.arrays.weights_are_meant:
            weights = self.weights
        return Scenarios(changed, weights, combine, self.relative)

    def _of_next_round(self, parts: Sequence[Survey], has_values: bool) -> Problem:
        if self.guessed and has_values:
            return self._of_guesses(*refitted(parts[0]))
        weights = reweighted(self.weights, self.parts, parts) if has_values else None
        return self._of_parts(parts, weights)

    @property
    def has_forecasts(self) -> bool:
        return self.arrays.shares_targets and self.parts[0].has_forecasts

    def __repr__(self) -> str:
        return f"Scenarios(the {self.combine} of {len(self.problems):,}, {self.size:,} candidates)"


# Two constructors of `Problem` can return scenarios, and its module cannot import this one.
Problem._of_several = Scenarios


def _named(problems: Any) -> dict[str, Problem]:
    if isinstance(problems, Mapping):
        named = {str(name): problem for name, problem in problems.items()}
    else:
        listed = problems if np.iterable(problems) else [None]
        named = {str(number): problem for number, problem in enumerate(listed)}
    if not named or not all(isinstance(problem, Problem) for problem in named.values()):
        raise InputError("Scenarios needs a list of Problems, or a dict of them by name.")
    if any(isinstance(problem, Scenarios) for problem in named.values()):
        raise InputError(
            "Scenarios cannot be nested. List all their problems in one, and give each field a "
            "prior, since a field without one is several scenarios already."
        )
    return named


def _shares(weights: Any, names: list[str]) -> Array:
    if isinstance(weights, Mapping):
        order = labels.positions(names, list(map(str, weights)), "weights", "weight")
        weights = np.array(list(weights.values()))[order] if len(weights) == len(names) else []
    given = np.ones(len(names)) if weights is None else labels.joined(weights, names, "weights")
    shares = as_floats(given, "weights")
    if shares.shape != (len(names),) or shares.min() < 0 or not shares.any():
        raise InputError(
            f"weights needs one number for each of the {len(names):,} scenarios. None may be "
            "negative, and not all 0."
        )
    shares = shares / shares.max()
    return np.asarray(shares / shares.sum())


def _best_described(named: dict[str, Problem]) -> tuple[Problem, Problem]:
    """Pick the scenario that best describes the candidates' locations, and one that names them.

    Every scenario is checked to have the same candidates as these two.
    """

    def richness(name: str) -> tuple[bool, bool, bool]:
        sensors = named[name].sensors
        return bool(sensors), bool(sensors and sensors.table is not None), bool(named[name].names)

    located = max(named, key=richness)
    labelled = max(named, key=lambda name: bool(named[name].names))
    for name, problem in named.items():
        for other in (located, labelled):
            if (difference := _difference(problem, named[other])) is not None:
                raise InputError(
                    f"The scenarios {other!r} and {name!r} differ in their candidates: "
                    f"{difference}. All must have the same ones, in the same order."
                )
    return named[located], named[labelled]


def _shared_runs(parts: Sequence[Problem]) -> Runs | None:
    """The table of the scenarios' runs, if they have any, with the factors of them all."""
    if not (each := [part.runs for part in parts if part.runs is not None]):
        return None
    if not all(runs.table.equals(each[0].table) for runs in each):
        raise InputError("The scenarios differ in their tables of runs. Give all the same one.")
    return attrs.evolve(each[0], factors=list({x: 0 for runs in each for x in runs.factors}))


def _all_stations(parts: Sequence[Problem]) -> Array | None:
    each = [part.existing for part in parts if part.existing is not None]
    if all(np.array_equal(points, each[0]) for points in each):
        return next(iter(each), None)
    return np.unique(np.vstack(each), axis=0)


def _difference(problem: Problem, other: Problem) -> str | None:
    if problem.size != other.size:
        return f"there are {other.size:,} and {problem.size:,}"
    if problem.names and other.names and list(problem.names) != list(other.names):
        pairs = zip(other.names, problem.names, strict=True)
        return next(f"one has {a!r} where the other has {b!r}" for a, b in pairs if a != b)
    own, theirs, every = problem.sensor_points, other.sensor_points, np.arange(problem.size)
    if own is None or theirs is None:
        return None
    if own.shape != theirs.shape or np.abs(own - theirs).max() > 1e-9 * np.abs(theirs).max():
        return "they lie at different places"
    same = np.array_equal(problem.positions(every), other.positions(every))
    return None if same else "they come from different rows of their input"


def _have_alike_targets(parts: Sequence[Problem]) -> bool:
    def alike(own: Any, theirs: Any) -> bool:
        return own is theirs or np.array_equal(own, theirs)

    compared = ("target_points", "target_names", "quantity")
    return all(alike(getattr(p, key), getattr(parts[0], key)) for p in parts for key in compared)
