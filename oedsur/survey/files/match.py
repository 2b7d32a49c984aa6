"""Read a file that lists some of the candidates: a plan in any format, or a list of indices."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs

from oedsur.survey import columns, filenames
from oedsur.survey.files import binary, record
from oedsur.survey.plan import Plan
from oedsur.survey.problem import Survey
from oedsur.survey.sites import plans
from oedsur.survey.sites.plans import sites_of


def read_plan(
    path: str, problem: Survey, read: Callable[[str], Any], *, may_move: bool, excluding: bool
) -> tuple[plans.Matched, Any]:
    """The file's sites, and its rows as a table. `read` reads any file that is a table."""
    import pandas as pd

    places, counts, kinds = None, None, None
    if record.is_record(path):
        saved = record.read_record(path, Plan)
        ids = getattr(problem.sensors, "table", None)
        table = pd.DataFrame({"index": saved.design.indices})
        if saved.names:
            table[(ids is not None and columns.id_column(ids)) or "name"] = saved.names
        places = None if problem.sensors is None else saved.points
        counts, kinds = saved.design.counts * 1.0, saved.design.kinds
    elif filenames.kind_of(path) == ".npy" and (array := binary.read_array(path)).ndim == 1:
        return plans.Matched(sites := sites_of(problem, array, path)), pd.DataFrame(index=sites)
    else:
        table = read(path)
    table.attrs["source"] = path
    plan = plans.matched(table, problem, may_move=may_move, excluding=excluding, places=places)
    return attrs.evolve(plan, counts=counts, kinds=kinds), table
