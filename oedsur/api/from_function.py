"""Read the arguments of `Problem.from_function`, and linearise its model at each draw."""

from __future__ import annotations

import inspect
import itertools
import logging
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import attrs
import numpy as np

from oedsur.api import from_matrix
from oedsur.model.domains.base import Domain
from oedsur.model.linearised import Linearised
from oedsur.model.priors import Flat, Prior
from oedsur.support.arrays import Array, Indices, as_real
from oedsur.support.errors import InputError
from oedsur.survey import columns
from oedsur.survey.geography import coordinates
from oedsur.survey.geography.points import Points, as_sites
from oedsur.survey.problem import FORECASTS, PARAMETERS, Survey
from oedsur.survey.sites import labels
from oedsur.survey.sites.functions import Function, Parameters, differentiated
from oedsur.survey.sites.runs import Runs
from oedsur.survey.sites.values import as_noise

log = logging.getLogger(__name__)


def build(
    f: Any,
    candidates: Any,
    parameters: Any,
    prior: Any,
    noise_sd: Any,
    *,
    target: Any,
    shared_noise: Any,
) -> Survey | dict[str, Survey]:
    """Read the arguments of `Problem.from_function`. Draws give one problem each, by name."""
    if not (callable(f) and _takes_two(f)):
        raise InputError(
            "f must be a function f(candidates, theta) that returns the readings, with all the "
            "parameters in theta. For a model(x, a, b), give lambda x, theta: model(x, *theta)."
        )
    if not (target is None or callable(target)):
        raise InputError("target must be a function of theta, such as lambda theta: theta[0].")
    stated = Parameters.of(parameters)
    prior = from_matrix.named_prior(prior, stated.keys and stated.names)
    if prior.spatial:
        raise InputError(
            f"Parameters have no places, so their prior cannot be {type(prior).__name__}. Give "
            "White, a covariance matrix or Flat."
        )
    if isinstance(candidates, list | tuple | range):
        candidates = as_real(candidates, "candidates")
    sites = _as_domain(candidates)
    model = Function(partial(_on_a_copy, f, _copy(candidates)), "f", stated)
    wanted = target and Function(target, "target", stated)
    job = _Job(model, wanted, sites, _runs_of(sites), prior, noise_sd, shared_noise)
    found = {}
    for draw, theta in zip(stated.draws or [""], stated.values, strict=True):
        try:
            found[draw] = job.linearised(theta)
        except InputError as error:
            if stated.draws is None:
                raise
            raise type(error)(f"Draw {draw}: {error}") from error
        except Exception as error:
            error.add_note(
                f"f was called with theta = {stated.as_given(theta)}. Each of those is a parameter "
                "to be estimated: fix any constants inside f, and give draws one per row."
            )
            raise
    if idle := [name for name in stated.names if name not in job.effective]:
        log.warning("No reading changes with %s at these parameters.", ", ".join(idle))
    return found[""] if stated.draws is None else found


def _as_domain(given: Any) -> Domain:
    """A domain for numbers, rows of numbers, a table or a domain.

    A table without places has one coordinate if it has a column of times, or only one column.
    """
    given = given.to_frame(given.name or "x") if labels.is_series(given) else given
    if isinstance(given, Domain) or (columns.is_table(given) and coordinates.has_places(given)):
        return as_sites(given)
    if not columns.is_table(given):
        return Points(given, crs="none", no_data="none")
    if not len(given):
        raise InputError("The table of candidates has no rows. Give one for each.")
    for name, cells in given.items():
        is_time = columns.words_of(name)[:1] in (["t"], ["time"]) or given.shape[1] == 1
        if is_time and isinstance(name, str) and cells.dtype.kind in "iuf":
            return Points(given, x=name, crs="none", no_data="none")
    return Runs(given.copy(), list(given.columns))


def _runs_of(sites: Domain) -> Runs | None:
    """The candidates as runs, if only their settings tell them apart: they have no ids, and share
    their places or times, as several doses do."""
    if sites.table is None or labels.site_names(sites):
        return None
    if isinstance(sites, Runs) or len(np.unique(sites.points, axis=0)) < len(sites):
        return Runs(sites.table, list(sites.table.columns))
    return None


def _copy(candidates: Any) -> Any:
    return candidates if isinstance(candidates, Domain) else candidates.copy()


def _on_a_copy(f: Callable[[Any, Any], Any], candidates: Any, theta: Any) -> Any:
    """Run a model, which may change its arguments in place."""
    result = f(_copy(candidates), theta)
    if not hasattr(candidates, "iloc"):
        return result
    if isinstance(result, Mapping):
        return {key: _in_order(part, candidates.index) for key, part in result.items()}
    if isinstance(result, tuple):
        return tuple(_in_order(part, candidates.index) for part in result)
    return _in_order(result, candidates.index)


def _in_order(result: Any, rows: Any) -> Any:
    """A Series or a table that has the candidates' row labels, in the order of their `rows`."""
    if not hasattr(result, "iloc") or result.index.equals(rows):
        return result
    if len(result) != len(rows) or set(result.index) != set(rows) or not rows.is_unique:
        return result
    if list(result.index) == list(range(len(rows))):
        raise InputError(
            "f returns rows labelled 0, 1, 2, ..., and the candidates have those labels in another "
            "order. Give the candidates a plain index, with reset_index(drop=True)."
        )
    return result.loc[rows]


def _takes_two(f: Callable[..., Any]) -> bool:
    try:
        inspect.signature(f).bind(None, None)
    except (TypeError, ValueError) as error:
        # A ValueError only says that a compiled function shows no signature.
        return isinstance(error, ValueError)
    return True


@attrs.frozen(eq=False)
class _Job:
    """The arguments that all draws share, and the parameters found `effective` on a reading."""

    model: Function
    target: Function | None
    sites: Domain
    runs: Runs | None
    prior: Prior
    noise_sd: Any
    shared_noise: Any
    effective: set[str] = attrs.field(factory=set)

    @property
    def names(self) -> list[str]:
        return self.model.parameters.names

    def linearised(self, theta: Array) -> Survey:
        """The problem whose matrix is the Jacobian at `theta`."""
        readings, jacobian = self._readings(theta)
        self.effective.update(itertools.compress(self.names, np.abs(jacobian).max(axis=0)))
        slopes, target_names = None, self.names
        if self.target is not None:
            _, slopes, target_names = self._targets(self.target, theta)
        # A matrix has rows for the candidates that a region has clipped off, too.
        matrix = np.zeros((self.sites.input_size, len(readings) // len(self.sites), len(theta)))
        matrix[self.sites.input_rows] = jacobian.reshape(-1, *matrix.shape[1:])
        problem = from_matrix.build(
            matrix,
            self.prior,
            self.noise_sd,
            self.sites,
            slopes,
            shared_noise=self.shared_noise,
        )
        f = partial(self.model.values_at, size=len(readings))
        return attrs.evolve(
            problem,
            linearised=Linearised(
                f, self._jacobian_at, self._targets_at, theta, self.names, readings
            ),
            quantity=PARAMETERS if self.target is None else FORECASTS,
            target_names=target_names,
            runs=self.runs,
        )

    def _readings(self, theta: Array) -> tuple[Array, Array]:
        """The readings, candidate by candidate, and their Jacobian."""
        values, jacobian = self.model.split(self.model.run(theta))
        if values.shape[:1] != (size := len(self.sites),) or not values.size:
            raise InputError(
                f"f returns the shape {values.shape}, for {size:,} candidates. It must return one "
                "number for each, or one row of readings for each."
            )
        values = values.ravel()
        self._refuse_gaps(theta, values, jacobian, partial(self._label, len(values) // size))
        if jacobian is None:
            jacobian, doubt, noise = self._differences(theta, values, np.arange(len(values)))
            if isinstance(self.prior, Flat):
                _check_determined(jacobian, doubt, self.names)
            jacobian = jacobian * noise
        return values, jacobian

    def _differences(
        self, theta: Array, values: Array, rows: Indices
    ) -> tuple[Array, Array, Array]:
        """The Jacobian of some readings, and its doubt, in units of their noise sds; and those."""
        width = len(values) // (size := len(self.sites))
        noise = as_noise(self.noise_sd, self.sites, size, width, "noise_sd")[rows]

        def whitened(at: Array) -> Array:
            return self.model.values_at(at, size=len(values))[rows] / noise

        jacobian, doubt = differentiated(
            whitened, theta, values[rows] / noise, self.names, lambda k: self._label(width, rows[k])
        )
        return jacobian, doubt, noise[:, None]

    def _jacobian_at(self, theta: Array, rows: Indices) -> Array:
        values, jacobian = self.model.split(self.model.run(theta))
        if jacobian is not None:
            return jacobian[rows]
        whitened, _, noise = self._differences(theta, values.ravel(), rows)
        return whitened * noise

    def _targets_at(self, theta: Array) -> tuple[Array, Array | None]:
        return (theta, None) if self.target is None else self._targets(self.target, theta)[:2]

    def _targets(self, target: Function, theta: Array) -> tuple[Array, Array, list[str]]:
        """The targets, their Jacobian and their names."""
        values, jacobian = target.split(result := target.run(theta))
        if values.ndim > 1 or not values.size:
            raise InputError(
                f"target returns the shape {values.shape}. It must return a number, a list of "
                "numbers, or a dict of them by name."
            )
        values = values.ravel()
        plain = [f"target[{k}]" for k in range(len(values))] if len(values) > 1 else ["target"]
        names = list(map(str, result.keys())) if hasattr(result, "keys") else plain
        self._refuse_gaps(theta, values, jacobian, names.__getitem__)
        if jacobian is None:
            # Each target has its own unit, so each is checked alone. They share the runs.
            run = cache(lambda *at: target.values_at(np.array(at), size=len(values)))

            def gradient(k: int) -> Array:
                own = values[k : k + 1]
                return differentiated(
                    lambda at: run(*at)[k : k + 1], theta, own, self.names, lambda _: names[k]
                )[0]

            jacobian = np.vstack(list(map(gradient, range(len(values)))))
        return values, jacobian, names

    def _label(self, width: int, reading: int) -> str:
        """A reading in words, with its candidate's id or number, and its settings."""
        site, turn = divmod(reading, width)
        names, table = labels.site_names(self.sites), self.sites.table
        name = self.sites.input_rows[site] if names is None else repr(names[site])
        settings = [f"{x:.6g}" for x in self.sites.points[site]]
        if table is not None:
            settings = [f"{key} = {cells.iloc[site]}" for key, cells in table.items()]
        which = f"reading {turn}" if width > 1 else "the reading"
        return f"{which} at candidate {name} ({', '.join(settings[:6])})"

    def _refuse_gaps(
        self, theta: Array, values: Array, jacobian: Array | None, label: Callable[[int], str]
    ) -> None:
        """Refuse NaN and infinity, and say where the first one is."""
        both = values[:, None] if jacobian is None else np.column_stack([values, jacobian])
        if (gaps := ~np.isfinite(both)).any():
            row, column = np.argwhere(gaps)[0].tolist()
            what = f"the derivative of {label(row)} by {self.names[column - 1]}"
            at = ", ".join(map("{} = {:.6g}".format, self.names[:8], theta))
            raise InputError(
                f"The model gives {'NaN' if np.isnan(both[row, column]) else 'infinity'} for "
                f"{what if column else label(row)}, with {at}. Correct the model or the "
                "parameters, or leave out the candidates at which it is not defined."
            )


def _check_determined(jacobian: Array, doubt: Array, names: Sequence[str]) -> None:
    """Refuse parameters with no prior that the readings cannot tell apart.

    The errors of differences would otherwise make dependent columns look independent.
    """
    sizes = np.linalg.norm(jacobian, axis=0)
    if not sizes.all():
        name = names[sizes.argmin()]
        raise InputError(
            f"No reading changes with {name} at these parameters, so no design can determine it. "
            f"Fix {name} inside the model, give it another value, or give a prior."
        )
    scaled = np.pad(jacobian / sizes, ((0, max(len(names) - len(jacobian), 0)), (0, 0)))
    _, values, directions = np.linalg.svd(scaled, full_matrices=False)
    weakest = directions[-1]
    if values[-1] <= 1e-9 + np.linalg.norm(doubt / sizes @ weakest):
        tied = [name for name, share in zip(names, weakest, strict=True) if abs(share) > 0.02]
        raise InputError(
            f"To the accuracy of finite differences, the readings cannot tell {', '.join(tied)} "
            "apart, so no design can determine them. Fix one of them inside the model, add other "
            "candidates, give a prior, or return the Jacobian too."
        )
