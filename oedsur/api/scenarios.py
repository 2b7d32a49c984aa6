"""Several problems that one design must serve."""

from __future__ import annotations

import copy
import logging
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.api.problem import Problem
from oedsur.model.formulations.base import Formulation, Measured
from oedsur.model.posteriors import Model
from oedsur.support import boundary
from oedsur.support.arrays import Array, Indices, as_floats, read_only
from oedsur.support.errors import InputError
from oedsur.survey.sites import labels

log = logging.getLogger(__name__)

_ONE_MODEL = "This needs one problem, and scenarios have a model each. Give one of their problems."
_OF_TARGETS = ("target_points", "target_names", "targets", "quantity")


@attrs.frozen(eq=False, slots=False, repr=False, init=False)
class Scenarios(Problem):
    """Problems that share their candidates. It goes wherever a `Problem` goes, but for `estimate`.

    They may be draws of a nonlinear model's Jacobian, several quantities that are read together, or
    guesses at a prior.

    Args:
        problems: A list, or a dict by name.
        weights: What each counts for in the mean. They are scaled to a sum of 1, and a problem of
            weight 0 is left out. Problems whose variances differ over a hundredfold need weights,
            or `relative`.
        combine: The value is the weighted ``"mean"`` of the problems' values, or the ``"worst"``.
        relative: Divide each value by its baseline first, so that units do not matter. Under D
            a gain of information has no units, and stays as it is. With no prior, D's value is
            taken less that of the problem's own best design, so that efficiencies are compared.

    Attributes:
        problems: Those that count, by name.
        weights: Theirs.
    """

    problems: Mapping[str, Problem] = attrs.field(kw_only=True)
    weights: Array = attrs.field(kw_only=True)
    combine: str = attrs.field(kw_only=True)
    relative: bool = attrs.field(kw_only=True)
    #: Whether the caller gave weights that count, and so has said how the values compare.
    weights_are_meant: bool = attrs.field(kw_only=True)
    #: The value of each problem's own best design, once a solve has needed it.
    own_bests: Sequence[float] | None = attrs.field(default=None, kw_only=True)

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
        self.__attrs_init__(
            **_of_candidates(named),
            **_of_targets(named),
            problems=named,
            weights=read_only(shares[shares > 0]),
            combine=combine,
            relative=bool(relative),
            weights_are_meant=weights is not None and not unheeded,
        )

    @property
    def parts(self) -> Sequence[Problem]:
        return list(self.problems.values())

    def with_each(self, change: Callable[[Problem], Problem]) -> Scenarios:
        changed = {name: change(problem) for name, problem in self.problems.items()}
        combine: Any = self.combine
        weights = self.weights if self.weights_are_meant else None
        return Scenarios(changed, weights, combine, self.relative).against(self.own_bests)

    def against(self, own_bests: Sequence[float] | None) -> Scenarios:
        """These scenarios, with the value of each one's own best design."""
        found = copy.copy(self)
        object.__setattr__(found, "own_bests", own_bests)
        return found

    @property
    def solves(self) -> int:
        return sum(problem.solves for problem in {id(p): p for p in self.parts}.values())

    @cached_property
    def shares_targets(self) -> bool:
        """If not, each problem as a whole counts as one target, in pictures and tables."""
        counts = {problem.n_targets for problem in self.parts}
        return len(counts) == 1 and _have_alike_targets(self.parts)

    @property
    def n_targets(self) -> int:
        return self.parts[0].n_targets if self.shares_targets else len(self.problems)

    @property
    def has_forecasts(self) -> bool:
        return self.shares_targets and self.parts[0].has_forecasts

    @property
    def is_relative(self) -> bool:
        return self.relative

    @property
    def is_additive(self) -> bool:
        """Whether a constant that is added to a scenario's values moves all designs alike."""
        return self.combine == "mean" and not self.relative

    @property
    def n_summed(self) -> float:
        return 1.0 if self.relative else float(self.weights @ [p.n_targets for p in self.parts])

    def scales(self, baselines: Sequence[float]) -> Array:
        """What each problem's value is multiplied by, before the sum or the largest is taken."""
        scales = self.weights if self.combine == "mean" else np.ones(len(baselines))
        if not self.relative:
            return scales
        for name, baseline in zip(self.problems, baselines, strict=True):
            if not 0 < abs(baseline) < np.inf:
                raise InputError(
                    f"The scenario {name!r} has the value {baseline:g} without the candidates, so "
                    "none can be relative to that. Leave out relative, or give it a prior, and "
                    "existing stations that determine any trend or covariate."
                )
        return scales / np.abs(baselines)

    def __repr__(self) -> str:
        return f"Scenarios(the {self.combine} of {len(self.problems):,}, {self.size:,} candidates)"


@attrs.frozen(eq=False)
class _NoSingleModel(Formulation):
    parts: Sequence[Problem]
    root_weights: Array | None

    @property
    def variance_is_estimated(self) -> bool:
        return any(part.formulation.variance_is_estimated for part in self.parts)

    @property
    def rows_are_estimated(self) -> bool:
        return any(part.formulation.rows_are_estimated for part in self.parts)

    def model(self) -> Model:
        raise InputError(_ONE_MODEL)

    def measured(self, readings: Indices) -> Measured:
        raise InputError(_ONE_MODEL)


def _named(problems: Any) -> dict[str, Problem]:
    if isinstance(problems, Mapping):
        named = {str(name): problem for name, problem in problems.items()}
    else:
        listed = problems if np.iterable(problems) else [None]
        named = {str(number): problem for number, problem in enumerate(listed)}
    if not named or not all(isinstance(problem, Problem) for problem in named.values()):
        raise InputError("Scenarios needs a list of Problems, or a dict of them by name.")
    if any(isinstance(problem, Scenarios) for problem in named.values()):
        raise InputError("Scenarios cannot be nested. List all their problems in one.")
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


def _of_candidates(named: dict[str, Problem]) -> dict[str, Any]:
    """The fields that describe the candidates, from the problem that says most about them."""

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
    first, old = named[located], [p.existing for p in named.values() if p.existing is not None]
    alike = all(np.array_equal(each, old[0]) for each in old)
    return {
        "size": first.size,
        "sensors": first.sensors,
        "sensor_points": first.sensor_points,
        "names": named[labelled].names,
        "existing": next(iter(old), None) if alike else np.unique(np.vstack(old), axis=0),
    }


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


def _of_targets(named: dict[str, Problem]) -> dict[str, Any]:
    parts = list(named.values())
    weighting = parts[0].weighting
    if any(part.weighting != weighting for part in parts):
        weighting = ("the weight that its scenario gives it",)
    if not _have_alike_targets(parts):
        found: dict[str, Any] = {"target_names": list(named)}
        return found | {"formulation": _NoSingleModel(parts, None), "weighting": weighting}
    found = {key: getattr(parts[0], key) for key in _OF_TARGETS} | {"weighting": weighting}
    return found | {"formulation": _NoSingleModel(parts, _mean_roots(parts))}


def _mean_roots(parts: Sequence[Problem]) -> Array | None:
    """The roots of the targets' mean weights, for a picture."""
    roots = [part.formulation.root_weights for part in parts]
    if all(each is None for each in roots) or len({part.n_targets for part in parts}) > 1:
        return None
    return np.asarray(np.sqrt(sum(1.0 if each is None else each**2 for each in roots) / len(roots)))
