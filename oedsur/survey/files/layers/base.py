"""What every map format is read into."""

from __future__ import annotations

from typing import Any

import attrs

from oedsur.survey.files.text.cells import composed

#: The property that marks a plan's route among its sites, and holds its length.
ROUTE = "oedsur_route_length"


@attrs.frozen(eq=False)
class Layer:
    """Shapely geometries, a DataFrame of their properties, and their coordinate system."""

    geometries: Any
    properties: Any = attrs.field(converter=composed)
    crs: Any

    @property
    def has_polygons(self) -> bool:
        import shapely

        return bool((shapely.get_dimensions(self.geometries) == 2).any())
