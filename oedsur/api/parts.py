"""What each way of stating a problem hands to `Problem`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Required, TypedDict

from oedsur.model.domains.base import Domain
from oedsur.model.formulations.base import Formulation
from oedsur.numerics.rows.operator import OperatorRows
from oedsur.support.arrays import Array
from oedsur.survey.sites.moved import Mover


class Parts(TypedDict, total=False):
    """The fields of a `Problem`, by name, so that its builders need not import it."""

    formulation: Required[Formulation]
    size: Required[int]
    noise_sd: Required[Array]
    sensors: Domain | None
    existing: Array | None
    target_points: Array | None
    names: Sequence[str] | None
    target_names: Sequence[str] | None
    quantity: str | None
    stations: Domain | None
    sensor_points: Array | None
    targets: Domain | None
    weighting: tuple[str, ...]
    columns: tuple[str, ...]
    mover: Mover | None
    operators: tuple[OperatorRows, ...]
    mixers: tuple[Array, Array | None] | None
