"""Write an estimate to files, in the format that each one's extension names."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs

from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.survey.filenames import PathLike
from oedsur.survey.files import plan, writers
from oedsur.survey.files.map_writers import RASTER_FORMATS, geotiff_bytes
from oedsur.survey.files.outputs import Outputs, files_of
from oedsur.survey.problem import Survey
from oedsur.survey.report.brief import Brief
from oedsur.survey.report.files import PICTURES, format_of

ESTIMATE_FORMATS = (*writers.TABLE_FORMATS, *RASTER_FORMATS, *PICTURES)


@attrs.frozen(eq=False)
class Layers:
    """An estimate's mean and sd, and the further layers that are written with them.

    Attributes:
        exceedance: The chance at each target that a `threshold` is exceeded, or None.
        threshold: As the user gave it, for a picture's label.
        noise: Whether the threshold is about a reading, with its noise.
        undone: If the targets are logarithms, their median and expected values, by those names.
        samples: Draws from the posterior, one a row; or None.
        brief: Gives a picture its title and units.
        sets: An index that names the rows of `mean` and `exceedance`, if they have several.
    """

    problem: Survey
    mean: Array
    sd: Array
    exceedance: Array | None = None
    threshold: float | None = None
    noise: bool = True
    undone: Mapping[str, Array] = attrs.field(factory=dict)
    samples: Array | None = None
    brief: Brief = attrs.field(factory=Brief)
    sets: Any = None

    def content(self, suffix: str) -> bytes:
        """The bytes of a file with this extension."""
        if suffix not in writers.TABLE_FORMATS:
            check_one_set(self.mean)
        if suffix in PICTURES:
            return self._picture(suffix)
        if suffix in RASTER_FORMATS:
            bands = {"mean": self.mean, "sd": self.sd, **self._further(), **self.undone}
            return geotiff_bytes(self.problem, bands)
        return writers.table_bytes(self.table(), suffix)

    def table(self) -> Any:
        """One row per target."""
        more = {name: values.ravel() for name, values in self.undone.items()} | self._further()
        return plan.with_columns(
            plan.estimate_table(self.problem, self.mean, self.sd, self.sets), more
        )

    def _further(self) -> dict[str, Array]:
        found = {} if self.exceedance is None else {"exceedance": self.exceedance.ravel()}
        samples = () if self.samples is None else self.samples
        return found | {f"sample_{k}": values for k, values in enumerate(samples, 1)}

    def save(self, path: PathLike, overwrite: bool) -> None:
        """Write one file, atomically."""
        suffix = format_of(path, ESTIMATE_FORMATS)
        outputs = Outputs("estimate", files_of(self.problem), overwrite)
        outputs.check([path])
        outputs.write(path, self.content(suffix))

    def _picture(self, suffix: str) -> bytes:
        from matplotlib.figure import Figure

        from oedsur.survey.pictures import canvas, maps

        dimension = 1 if self.problem.target_points is None else maps.dimension(self.problem)
        panels = 1 + (dimension > 1) + (self.exceedance is not None)
        figure = Figure(figsize=(5.2 * panels, 4.6), layout="constrained")
        style = {"projection": "3d" if dimension > 2 else None}
        axes = figure.subplots(1, panels, subplot_kw=style, squeeze=False)[0]
        maps.estimate(self.problem, self.mean, self.sd, axes[0], units=self.brief.units)
        if dimension > 1:
            maps.estimate(
                self.problem, self.mean, self.sd, axes[1], show_sd=True, units=self.brief.units
            )
        if self.exceedance is not None:
            label = f"{self.threshold:.10g}"
            maps.exceedance(self.problem, self.exceedance, axes[-1], label=label, noise=self.noise)
        if self.brief.title:
            figure.suptitle(canvas.plain(self.brief.title, 100), parse_math=False)
        return canvas.picture_bytes(figure, suffix)


def check_one_set(mean: Array) -> None:
    """Refuse to draw an estimate from several sets of readings."""
    if mean.ndim > 1:
        raise InputError(
            f"A picture or a raster shows one set of readings, but there are {len(mean):,}. "
            "Give estimate() the one to be shown, or save them all as a table."
        )
