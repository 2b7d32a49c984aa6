"""Read the arguments of `Problem.from_kernel`, whose sites measure sources through a kernel."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from oedsur.model.domains.base import Domain, true_lattice
from oedsur.model.domains.graph import require_places
from oedsur.model.formulations import composing
from oedsur.model.formulations.base import Formulation
from oedsur.model.formulations.linear import Sensing
from oedsur.model.kernels import Gravity, UnitGravity, as_kernel
from oedsur.model.kernels.rows import KernelRows, by_convolution
from oedsur.model.posteriors.shared_errors import SharedErrors
from oedsur.model.priors import as_prior
from oedsur.model.problem import ArrayProblem
from oedsur.support import memory
from oedsur.support.arrays import as_floats
from oedsur.support.errors import InputError
from oedsur.support.inheritance import is_built_in, is_outdated
from oedsur.support.options import option
from oedsur.survey import columns
from oedsur.survey.geography.align import aligned, as_stations, beside, on_one_map, station_sets
from oedsur.survey.geography.coordinates import height_column
from oedsur.survey.geography.crs import is_globe
from oedsur.survey.geography.plausible import check_lengths
from oedsur.survey.geography.points import Points, as_sites, is_domain
from oedsur.survey.geography.rasters import is_raster
from oedsur.survey.problem import FORECASTS, Survey
from oedsur.survey.sites import labels
from oedsur.survey.sites.moved import Moved, Mover
from oedsur.survey.sites.shared_noise import Regional, SharedNoise
from oedsur.survey.sites.targets import as_unknowns
from oedsur.survey.sites.values import as_existing_noise, as_noise, column_names

log = logging.getLogger(__name__)


def build(
    kernel: Any,
    sensors: Any,
    sources: Any,
    prior: Any,
    noise_sd: Any,
    *,
    target: Any,
    existing: Any,
    existing_noise_sd: Any,
    trend: str | None,
    shared_noise: Any,
) -> Survey:
    """Read the arguments of `Problem.from_kernel`."""
    listed = kernel if isinstance(kernel, list | tuple) and kernel else [kernel]
    kernels = tuple(map(as_kernel, listed))
    if columns.is_table(sensors) and any(isinstance(one, Gravity) for one in kernels):
        sensors = Points(sensors, z=sensors.attrs.get("height") or height_column(sensors))
    sensors = as_sites(sensors)
    sources, existing = beside(sources, sensors), station_sets(existing, sensors)
    sensors = on_one_map(sensors, sources, *existing)
    _check_places(kernels, sensors, sources)
    x, y = as_floats(sensors.points, "sensors"), aligned(sources, sensors, "sources")
    same_map = sources.crs is None or sensors.crs in (None, sources.crs)
    volumes = as_floats(sources.volumes, "volumes")
    source_grid = true_lattice(sources, equal_volumes=True) if same_map else None
    cell = float(sources.lattice.step.max()) if sources.lattice and y.shape[1] == 2 else None
    kernels = tuple(one._under(x, cell) if isinstance(one, Gravity) else one for one in kernels)
    rows = KernelRows(kernels, x, y, volumes, true_lattice(sensors), source_grid)
    rows.take(np.unique(np.linspace(0, rows.shape[0] - 1, 4 * len(kernels)).astype(np.intp)))
    old, old_points = as_stations(existing, sensors)
    memory.require(3.0 * len(old_points) * len(y), len(old_points), "existing stations")
    for one in kernels:
        check_lengths(one, "kernel", sensors, y)
    unknowns = as_unknowns(len(y), sources, y, sensors, as_prior(prior), trend, target)
    cells = beside(target, sensors) if is_domain(target) or is_raster(target) else None
    width, quantity = len(kernels), _source_quantity(kernels)
    shared = SharedNoise.on_a_map(shared_noise, sensors, old, old_points, width)
    if trend and not (shared and any(isinstance(term, Regional) for term in shared.terms)):
        log.warning(
            "Under a kernel, %s is a trend of the sources, and is mapped with them. For a regional "
            "trend in the readings, give %s.",
            *(option("trend"), option("shared_noise", f"regional:trend={trend}")),
        )
    sensing = Sensing(
        by_convolution(rows),
        width,
        as_noise(noise_sd, sensors, len(x), width, option("noise_sd")),
        KernelRows(kernels, old_points, y, volumes).dense(),
        as_existing_noise(existing_noise_sd, noise_sd, old, len(old_points), width, sensors),
        shared=shared and shared.errors(),
    )
    arrays = ArrayProblem(
        formulation=composing.formulation(unknowns, sensing),
        size=len(x),
        noise_sd=sensing.noise_sd,
        predicted_at=sensing.rows,
        sensors=sensors,
        sensor_points=x,
        existing=old_points if old else None,
        target_points=y if target is None else unknowns.places,
    )
    return Survey(
        arrays=arrays,
        mover=_KernelMover(KernelRows(kernels, x, y, volumes)),
        shared_noise=shared,
        columns=column_names(noise_sd),
        targets=sources if target is None else cells,
        names=labels.site_names(sensors),
        stations=old,
        quantity=quantity if unknowns.forecasts is None else FORECASTS,
    )


def _check_places(kernels: Iterable[object], sensors: Domain, sources: Domain) -> None:
    for kernel in kernels:
        for sites in (sensors, sources) if is_built_in(type(kernel)) else ():
            require_places(sites, f"The kernel {type(kernel).__name__}", "Use Problem.from_matrix")
        if is_globe(sensors.crs) and isinstance(kernel, Gravity | UnitGravity):
            raise InputError(
                f"The kernel {type(kernel).__name__} is for a flat Earth, and the sites and "
                "sources lie too far apart for a flat map. Plan a smaller region."
            )


def _source_quantity(kernels: Iterable[object]) -> str:
    """What the sources are, with any unit, if all kernels agree. A subclass that replaces
    `__call__` may change both, so it does not inherit its parent's `source_quantity`."""
    stated, *others = {
        None
        if is_outdated(type(kernel), "source_quantity", "__call__")
        else getattr(kernel, "source_quantity", None)
        for kernel in kernels
    }
    return "the sources' strength" if others or stated is None else str(stated)


@attrs.frozen(eq=False)
class _KernelMover(Mover):
    rows: KernelRows

    def at(
        self, formulation: Formulation, places: Moved, shared: SharedErrors | None
    ) -> Formulation:
        assert isinstance(formulation, composing.ComposedFormulation)
        rows = attrs.evolve(self.rows, sensors=places.points)
        return formulation.at(rows, places.like, shared)
