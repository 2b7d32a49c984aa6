"""Write an estimate to files, in the format that each one's extension names."""

from __future__ import annotations

from collections.abc import Mapping

import attrs

from oedsur.api.estimate import Estimate
from oedsur.support.arrays import Array
from oedsur.survey.filenames import PathLike
from oedsur.survey.files import plan, writers
from oedsur.survey.files.geotiff import RASTER_FORMATS, geotiff_bytes
from oedsur.survey.files.outputs import Outputs, files_of
from oedsur.survey.report.brief import Brief
from oedsur.survey.report.files import PICTURES, format_of

ESTIMATE_FORMATS = (*writers.TABLE_FORMATS, *RASTER_FORMATS, *PICTURES)


@attrs.frozen(eq=False)
class Layers:
    """An estimate, and what is written beside its mean and sd.

    Attributes:
        threshold: In the estimate's units, or None.
        stated: The same as the user gave it, for a picture's label.
        noise: Whether the threshold is about a reading, with its noise.
        columns: For tables alone.
        samples: Draws from the posterior, one a row; or None.
        brief: Has a picture's title and units.
    """

    found: Estimate
    threshold: float | None = None
    stated: float | None = None
    noise: bool = True
    columns: Mapping[str, Array] = attrs.field(factory=dict)
    samples: Array | None = None
    brief: Brief = attrs.field(factory=Brief)

    def content(self, suffix: str) -> bytes:
        """A file of this format."""
        if suffix in PICTURES:
            return self._picture(suffix)
        found = self.found
        more = {}
        if self.threshold is not None:
            more["exceedance"] = found.exceedance(self.threshold, noise=self.noise)
        samples = () if self.samples is None else self.samples
        more |= {f"sample_{k}": values for k, values in enumerate(samples, 1)}
        if suffix in RASTER_FORMATS:
            return geotiff_bytes(found._problem, {"mean": found.mean, "sd": found.sd} | more)
        return writers.table_bytes(
            plan.with_columns(found.to_frame(), {**self.columns, **more}), suffix
        )

    def _picture(self, suffix: str) -> bytes:
        from matplotlib.figure import Figure

        from oedsur.survey.pictures import canvas, maps

        dimension = 1 if self.found.points is None else self.found.points.shape[1]
        panels = 1 + (dimension > 1) + (self.threshold is not None)
        figure = Figure(figsize=(5.2 * panels, 4.6), layout="constrained")
        style = {"projection": "3d" if dimension > 2 else None}
        axes = figure.subplots(1, panels, subplot_kw=style, squeeze=False)[0]
        maps.estimate(self.found, axes[0], units=self.brief.units)
        if dimension > 1:
            maps.estimate(self.found, axes[1], sd=True, units=self.brief.units)
        if self.threshold is not None:
            label = f"{self.stated:.10g}"
            maps.exceedance(self.found, self.threshold, axes[-1], label=label, noise=self.noise)
        if self.brief.title:
            figure.suptitle(canvas.plain(self.brief.title, 100), parse_math=False)
        return canvas.picture_bytes(figure, suffix)


def save(
    found: Estimate, path: PathLike, threshold: float | None, noise: bool, overwrite: bool
) -> None:
    """Write one file, atomically."""
    suffix = format_of(path, ESTIMATE_FORMATS)
    outputs = Outputs("estimate", files_of(found._problem), overwrite)
    outputs.check([path])
    outputs.write(path, Layers(found, threshold, threshold, noise).content(suffix))
