"""Build a problem from a PEST model's files: its candidates, noise, prior and forecasts."""

from __future__ import annotations

import logging
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.api.problem import Problem
from oedsur.model.priors import PriorLike, White
from oedsur.support import boundary
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.support.scalars import as_names
from oedsur.survey import filenames
from oedsur.survey.columns import is_table
from oedsur.survey.filenames import PathLike
from oedsur.survey.files.pest import control
from oedsur.survey.files.pest.control import Control, Entry, potential_observations, read_control
from oedsur.survey.files.pest.matrices import read_covariance, read_named
from oedsur.survey.sites import labels, sample_tables
from oedsur.survey.sites.labels import positions
from oedsur.survey.sites.samples import refuse_gaps

log = logging.getLogger(__name__)

#: The extensions under which PEST keeps a covariance.
COVARIANCES = (".unc", ".cov", ".mat", ".jcb", ".jco", ".bin")
# How the name of a group starts whose observations PEST++ takes as limits.
_INEQUALITIES = ("l_", "less", "<@", "g_", "greater", ">@")
# Options that are not obeyed: their names, what they change, and the option that overrules them.
_NOT_OBEYED = (
    (r"(ies|da)_(par_en|parameter_ensemble|par_csv|use_empirical_prior)", "prior", "parcov"),
    (r"enforce_tied_bounds", "prior", "parcov"),
    (r"(ies|da)_(obs_en|observation_ensemble|obs_csv|weights?_en(semble)?)", "noise", "obscov"),
    (r"opt_std_weights", "noise", "obscov"),
    (r"tie_by_group", "parameters", None),
)


@boundary.entry
def read_pest(
    jacobian: PathLike,
    control: PathLike,
    *,
    forecasts: str | Sequence[str] | None = None,
    prior: PathLike | PriorLike | None = None,
    potential: PathLike | Sequence[str] | None = None,
    noise_sd: ArrayLike | None = None,
) -> Problem:
    """Read a PEST model's Jacobian and control file as a `Problem`, for an analysis of data worth.

    The unknowns are the adjustable parameters (their log10, if they are log-transformed), and each
    observation's row of the Jacobian says what it measures. There are two uses:

    - Without `potential`, the candidates are the observations with a positive weight. A design then
      says which of them to keep.
    - With `potential`, those observations count as already made, and the candidates are the
      observations of weight 0 that you name. A design then says which new ones to make.

    Forecasts, regularisation and inequality constraints are never candidates. Names are matched
    between the files without regard to case.

    Args:
        jacobian: A .jco or .jcb file, or a matrix file in PEST's text format.
        control: A .pst file of version 1 or 2. An observation's noise sd is 1 / weight, and a
            parameter's prior sd is a quarter of the range between its bounds. ``++obscov``,
            ``++parcov``, ``++par_sigma_range`` and a column ``standard_deviation`` override these
            defaults.
        forecasts: The names of the observations that are the targets. The default is those in
            ``++forecasts``, or else all the parameters.
        prior: A prior to use instead of the control file's: a .unc, .cov or .jcb file, or any prior
            that `Problem.from_matrix` accepts.
        potential: The potential observations, as a list of groups, names, patterns such as
            ``"or*_0"``, or files that list these. Only those with weight 0 become candidates.
        noise_sd: The noise sd of the potential observations: a number, or a Series indexed by name.
            It is required unless the control file states their sd.

    Examples:
        A model has one parameter, with a prior sd of (4 − 0) / 4 = 1. Two heads have the
        sensitivities 1 and 3, and the forecast, a flow, has the sensitivity 2:

        >>> import numpy as np
        >>> import oedsur as od
        >>> control = [
        ...     "pcf version=2", "* control data keyword",
        ...     "* parameter data", "k none relative 2 0 4 aquifer 1 0 1",
        ...     "* observation data", "h1 0 1 head", "h2 0 1 head", "flow 0 0 forecast",
        ... ]
        >>> jacobian = [
        ...     "3 1 2", "1", "3", "2", "* row names", "h1", "h2", "flow", "* column names", "k",
        ... ]
        >>> np.savetxt("model.pst", control, fmt="%s")
        >>> np.savetxt("model.mat", jacobian, fmt="%s")
        >>> best = od.design(od.read_pest("model.mat", "model.pst", forecasts="flow"), n=1)

        Reading h2 lowers the sd of the flow from 2 to 2 / √(1 + 3²):

        >>> best.labels, [round(sd, 3) for sd in best.forecasts["flow"]]
        (['h2'], [2.0, 0.632])
    """
    listed = as_names(
        str(potential) if isinstance(potential, os.PathLike) else potential, "potential"
    )
    if potential is not None and not listed:
        raise InputError(
            f"{option('potential')} is empty. Name a group of observations of weight 0."
        )
    wanted = as_names(forecasts, "forecasts")
    return PestModel(control).problem(jacobian, wanted, prior, listed, noise_sd)


@attrs.define
class PestModel:
    """A control file that has been read. `files` lists it and all other files read for it."""

    path: PathLike
    control: Control = attrs.field(
        init=False, default=attrs.Factory(lambda self: read_control(self.path), takes_self=True)
    )

    @property
    def files(self) -> list[Path]:
        return self.control.files

    def problem(
        self,
        jacobian: PathLike,
        forecasts: list[str],
        prior: Any,
        potential: list[str],
        noise_sd: Any,
    ) -> Problem:
        """What `read_pest` returns."""
        self._refuse_options(has_prior=prior is not None)
        matrix = read_named(jacobian).to_frame()
        rows, who = list(matrix.index), str(jacobian)
        wanted, parameters = self._forecasts(forecasts, rows), self._adjustable()
        if not parameters:
            raise InputError(f"{self.path}: it needs an adjustable parameter.")
        candidates, noise = self._candidates(wanted, potential, noise_sd)
        old = self.weighted(wanted) if potential else []
        self._refuse_other_columns(matrix, who)
        matrix = matrix.iloc[:, positions(parameters, list(matrix.columns), who, "parameter")]
        return Problem.from_matrix(
            matrix.iloc[positions(candidates, rows, who, "observation")],
            self._prior(prior, parameters),
            noise,
            target=matrix.iloc[positions(wanted, rows, who, "forecast")] if wanted else None,
            existing=matrix.iloc[positions(old, rows, who, "observation")] if old else None,
            existing_noise_sd=self._old_noise(old, candidates, noise_sd) if old else None,
        )

    def ensemble_problem(
        self,
        samples: Any,
        path: str,
        forecasts: list[str],
        potential: list[str],
        noise_sd: Any,
        **options: Any,
    ) -> Problem:
        """The problem of an ensemble: a table of each realisation's simulated observations, read
        from `path`. The `options` are those of `Problem.from_samples`."""
        if is_table(samples):
            samples = sample_tables.upright(samples, list(self.control.observations))
            samples = samples.loc[sample_tables.completed_runs(samples)]
        names = labels.of(samples)[1]
        wanted = self._forecasts(forecasts, [name.lower() for name in names or ()])
        candidates, noise = self._candidates(wanted, potential, noise_sd)

        def simulated(observations: list[str]) -> Any:
            found = positions(observations, names, path, "observation")
            return samples.iloc[:, found].set_axis(observations, axis=1)

        table = simulated([*candidates, *wanted])
        old = self.weighted(wanted) if potential and not _iteration_of(path) else []
        # A model's outputs are not missing at random, as a record's gaps are taken to be.
        every = simulated([*table.columns, *old])
        refuse_gaps(every.to_numpy(float), list(every.columns), options.get("no_data"))
        if old:
            sds = self._old_noise(old, candidates, noise_sd)
            measured = [self.control.observations[name].number("obsval") for name in old]
            seen = every[old].to_numpy(float)
            table = _conditioned(table, seen / sds, measured / sds, path)
        return Problem.from_samples(table, noise, None, wanted or None, **options)

    def _refuse_other_columns(self, matrix: Any, who: str) -> None:
        """Refuse a Jacobian with sensitivities to a tied or unlisted parameter.

        PEST adds a tied parameter's effect to the column of its parent. A tied parameter with a
        column of its own was therefore tied after the Jacobian was computed. The two columns cannot
        be added here, because their sum depends on the parameter's transform at that time, which is
        unknown.
        """
        for name in matrix.columns[matrix.to_numpy().any(axis=0)]:
            entry = self.control.parameters.get(name)
            if entry is None or entry.text("partrans") == "tied":
                raise InputError(
                    f"{who} has sensitivities to {name!r}, which {self.path} "
                    f"{'ties to another parameter' if entry else 'does not list'}. Compute the "
                    "Jacobian again with this control file; or there make the parameter "
                    "adjustable, or 'fixed' if it is known."
                )

    def _refuse_options(self, *, has_prior: bool) -> None:
        options = self.control.options
        given = {*options, "parcov"} if has_prior else set(options)
        for name, stated in options.items():
            if stated.value.lower() in ("false", "f", "0"):
                continue
            for pattern, changed, overruling in _NOT_OBEYED:
                if re.fullmatch(pattern, name) and overruling not in given:
                    other = f", or give the {changed} as ++{overruling}(FILE)" if overruling else ""
                    raise InputError(
                        f"{stated} changes the {changed} in a way that is not read. Put ++# before "
                        f"it{other}."
                    )

    def _forecasts(self, given: list[str], rows: list[str]) -> list[str]:
        """The forecasts' names. Each given item is an observation, or a file that lists some."""
        stated, found = self.control.options.get("forecasts"), []
        for name in given or (stated.values if stated else []):
            file = Path(name) if given else control.beside(self.path, name)
            if name.lower() in rows or not os.path.isfile(file):
                found.append(name)
                continue
            self.files.append(file)
            found += control.names_in(file, "forecast")
        return list(dict.fromkeys(name.lower() for name in found))

    def _candidates(
        self, forecasts: list[str], potential: list[str], noise_sd: Any
    ) -> tuple[list[str], Any]:
        """The candidates' names, and their noise."""
        if potential:
            found = potential_observations(self.control, potential, forecasts)
            return found, self._noise(found) if noise_sd is None else noise_sd
        if noise_sd is not None:
            raise InputError(
                f"{option('noise_sd')} is for potential observations. Name some, or leave it out."
            )
        if not (found := self.weighted(forecasts)):
            raise InputError(
                f"{self.path}: it needs a weight above 0 for each observation that is a candidate. "
                f"Or name those of weight 0 as {option('potential')}."
            )
        return found, self._noise(found)

    def weighted(self, forecasts: list[str]) -> list[str]:
        """The observations that have a weight, less forecasts, regularisation and inequalities."""
        found: list[str] = []
        limits: list[str] = []
        for name, entry in self.control.observations.items():
            if (weight := entry.number("weight")) < 0:
                raise InputError(f"{entry.place}: a weight must not be negative. Correct it.")
            group = entry.cells.get("obgnme", "")
            if weight > 0 and not group.startswith("regul"):
                bounded = entry.cells.keys() & {"less_than", "greater_than"}
                (limits if bounded or group.startswith(_INEQUALITIES) else found).append(name)
        if limits:
            log.warning("Inequalities are no measurements, and are left out: %s.", _some(limits))
        if weighted := [name for name in forecasts if name in found]:
            log.warning("A forecast is no candidate, though it has a weight: %s.", _some(weighted))
        return [name for name in found if name not in weighted]

    def _adjustable(self) -> list[str]:
        parameters = self.control.parameters
        for entry in parameters.values():
            if entry.text("partrans") not in ("log", "none", "fixed", "tied"):
                raise InputError(f"{entry.place}: the transform must be log, none, fixed or tied.")
        return [name for name, p in parameters.items() if p.text("partrans") in ("log", "none")]

    def _covariance(self, file: PathLike, names: list[str], what: str) -> Array:
        found = read_covariance(file, list(self.control.parameters))
        self.files.extend(found.files)
        return found.among(names, what)

    def _prior(self, given: Any, names: list[str]) -> Any:
        if given is None and (stated := self.control.options.get("parcov")):
            given = control.named_file(self.path, stated.value, str(stated))
        if given is None:
            return White(self._prior_sds({name: self.control.parameters[name] for name in names}))
        named = isinstance(given, str) and filenames.kind_of(given) in COVARIANCES
        if not (named or isinstance(given, os.PathLike)):
            return given
        covariance = self._covariance(given, names, "parameter")
        return White(np.sqrt(covariance)) if covariance.ndim == 1 else covariance

    def _prior_sds(self, parameters: dict[str, Entry]) -> list[float]:
        """Each parameter's prior sd, in the units of its Jacobian column, as PEST++ computes it."""
        stated = self.control.options.get("par_sigma_range")
        span = control.number(stated.value, stated.place, stated.name) if stated else 4.0
        if span <= 0:
            raise InputError(f"{stated} must be above 0.")
        _note_where_pyemu_differs(parameters)
        return [_stated_sd(entry) or _range(entry) / span for entry in parameters.values()]

    def _noise(self, names: list[str]) -> Array:
        observations = self.control.observations
        if stated := self.control.options.get("obscov"):
            file = control.named_file(self.path, stated.value, str(stated))
            return self._independent(file, names, str(stated))
        for group, (place, name) in self.control.group_covariances.items():
            if members := [n for n in names if observations[n].cells.get("obgnme") == group]:
                raise InputError(
                    f"{place}: the covariance file {name} of the group {group!r} is not read. Give "
                    f"the noise of {_some(members)} by weights, or as ++obscov(FILE)."
                )
        return np.array([_noise_sd(observations[name]) for name in names])

    def _old_noise(self, old: list[str], candidates: list[str], noise_sd: Any) -> Array:
        """The noise of the weighted observations. Unless `noise_sd` replaces the candidates' noise,
        both are read together, so that a correlation between the two sets is refused too."""
        return self._noise(old + candidates if noise_sd is None else old)[: len(old)]

    def _independent(self, file: Path, names: list[str], who: str) -> Array:
        variances = self._covariance(file, names, "observation")
        if variances.ndim > 1:
            raise InputError(
                f"{who} makes the observations' errors correlated, and they must be independent. "
                "Give their variances alone."
            )
        return np.sqrt(variances)


def _iteration_of(path: str) -> int | None:
    """The iteration in the name that PESTPP-IES gives an ensemble, such as ``case.3.obs.csv``.
    That of iteration 0 is the prior, and later ones reflect the weighted observations."""
    found = re.search(r"\.(\d+)\.obs\.[\w.]+$", path, re.IGNORECASE)
    return int(found[1]) if found else None


def _conditioned(samples: Any, old: Array, measured: Array, path: str) -> Any:
    """The samples, given that the `old` observations have been `measured`. Both are in units of
    their noise sd, and `old` has one row per realisation.

    This is the ensemble square-root update. With the anomalies A of the N samples, and
    U s Vᵀ those of the old observations over √(N - 1), the new anomalies are
    A - U (1 - 1 / √(1 + s²)) Uᵀ A, whose covariance is the Kalman filter's.

    Samples whose old observations spread no more than the noise does reflect them already, and are
    returned as they are, unless their name says that they are the prior.
    """
    count, values = len(old), samples.to_numpy(float)
    scale = np.sqrt(max(count - 1, 1))
    u, s, vt = np.linalg.svd((old - old.mean(axis=0)) / scale, full_matrices=False)
    # The largest s that mere noise gives is about 1 + √(m / N), for m observations.
    if _iteration_of(path) is None and s[0] < 1.2 * (1 + np.sqrt(old.shape[1] / count)):
        return samples
    if (used := np.sum(s**2 / (1 + s**2))) > (count - 1) / 3:
        raise InputError(
            f"{path} does not reflect the weighted observations, and its {count:,} realisations "
            f"are too few to be updated with them: that takes {int(3 * used) + 2:,} or more. Give "
            "the posterior ensemble, under a name such as case.3.obs.csv."
        )
    seen = u.T @ (values - values.mean(axis=0))
    shift = (vt @ (measured - old.mean(axis=0)) * s / (1 + s**2)) @ seen / scale
    return samples + shift - (u * (1 - 1 / np.sqrt(1 + s**2))) @ seen


def _stated_sd(entry: Entry) -> float:
    """An entry's ``standard_deviation``, or 0. If positive, it overrides bounds and weights."""
    return max(entry.number("standard_deviation", 0.0), 0.0)


def _noise_sd(observation: Entry) -> float:
    if not (_stated_sd(observation) or observation.number("weight")):
        raise InputError(
            f"The potential observation {observation.text('obsnme')} has no weight that would say "
            f"how precise it is. Give {option('noise_sd')}."
        )
    return _stated_sd(observation) or 1 / observation.number("weight")


def _range(parameter: Entry) -> float:
    low, high = parameter.number("parlbnd"), parameter.number("parubnd")
    logarithmic = parameter.text("partrans") == "log"
    if not low < high or (logarithmic and low <= 0):
        raise InputError(
            f"{parameter.place}: {parameter.text('parnme')} needs bounds with lower < upper, and "
            "positive ones if its transform is log."
        )
    return math.log10(high) - math.log10(low) if logarithmic else high - low


def _note_where_pyemu_differs(parameters: dict[str, Entry]) -> None:
    stated, moved = [], []
    for name, entry in parameters.items():
        logarithmic = entry.text("partrans") == "log"
        if _stated_sd(entry):
            if logarithmic:
                stated.append(name)
        elif entry.number("offset", 0.0) if logarithmic else abs(entry.number("scale", 1.0)) != 1:
            moved.append(name)
    if stated:
        log.warning(
            "The standard_deviation of %s is taken as that of its log10, as in PEST++. pyemu takes "
            "it as a factor.",
            _some(stated),
        )
    if moved:
        log.warning(
            "The prior of %s follows from the bounds before scale and offset, as in PEST++. In "
            "pyemu that is scale_offset=False.",
            _some(moved),
        )


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
