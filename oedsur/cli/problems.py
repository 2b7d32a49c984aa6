"""Build the problem that the options describe.

It is a field or a kernel on a map, a matrix, samples, or a PEST model; or with a config file's
scenarios, several of those.
"""

from __future__ import annotations

import re
from collections import Counter
from typing import Any, cast

import attrs
import click
import numpy as np

from oedsur.api.from_matrix import existing_rows
from oedsur.api.pest import COVARIANCES, PestModel
from oedsur.api.problem import Problem
from oedsur.api.scenarios import Scenarios
from oedsur.cli import inputs, noise, places, readings, rules
from oedsur.cli.flags import flags_of
from oedsur.cli.run import FIELDS, Run
from oedsur.model.domains.base import Domain
from oedsur.model.domains.box import Box
from oedsur.model.formulations.samples import SampleFormulation
from oedsur.support.errors import InputError, OedsurError
from oedsur.support.no_data import is_code
from oedsur.support.scalars import parse_length
from oedsur.survey import columns, filenames
from oedsur.survey.files.matrices import read_samples
from oedsur.survey.geography import coordinates, plausible
from oedsur.survey.geography.rasters import is_raster
from oedsur.survey.geography.region import Region
from oedsur.survey.sites import labels
from oedsur.survey.sites.long_tables import LongTable
from oedsur.survey.sites.rules import Rules, as_kinds

_CONNECT_SECONDS = 10
#: The most targets that a note names.
_NAMED = 8


def to_plan_for(run: Run) -> Problem:
    """The run's problem, or its scenarios combined into one, for any --threshold or --zones."""
    connect(run, spread=bool(run.scenarios))
    if not (stated := run.scenarios):
        run.refuse(
            "a run without [[scenario]] tables in a --config file", FIELDS.combine, FIELDS.relative
        )
        return _with_purpose(run)
    problems, notes, purposes = {}, {}, {}
    for each in stated:
        own = run.under(each)
        try:
            problems[each.name] = _with_purpose(own)
            if problems[each.name].guessed:
                raise InputError(
                    "it has no prior. Give each scenario a prior and a noise-sd, which "
                    "`oedsur fit` finds from its readings."
                )
        except OedsurError as error:
            raise type(error)(f"Scenario {each.name!r}: {error}") from None
        notes[each.name], purposes[each.name] = own.notes, [*filter(None, [own.purpose])]
    run.notes.extend(_merged_notes(notes))
    run.purpose = " ".join(_merged_notes(purposes)) or None
    weighted = any(each.weight is not None for each in stated)
    weights = [1.0 if each.weight is None else each.weight for each in stated] if weighted else None
    return Scenarios(problems, weights, run.combine or "mean", run.relative)


def _merged_notes(lines: dict[str, list[str]]) -> list[str]:
    """The scenarios' notes, without repeats. A note that only one scenario has is prefixed with
    that scenario's name."""
    counts = Counter(line for own in lines.values() for line in set(own))
    told = (
        f"Scenario {name!r}: {line}" if counts[line] == 1 < len(lines) else line
        for name, own in lines.items()
        for line in own
    )
    return list(dict.fromkeys(told))


def _with_purpose(run: Run) -> Problem:
    readings.check_threshold(run)
    if run.threshold is not None:
        run.refuse("--threshold, which plans for a field", FIELDS.matrix, FIELDS.kernel)
        if run.zones:
            raise InputError(
                "A plan is either for the means over --zones or for a --threshold. Leave one out. "
                "In a config file, put the one that only `estimate` needs under [estimate]."
            )
    problem = readings.informed(run, build(run))
    if not run.zones:
        return problem
    return problem.for_zones(cast(Any, inputs.polygons(run, run.zones, numbered=True)))


def connect(run: Run, *, spread: bool = False) -> None:
    """Connect to any --scheduler. `spread` says that there are scenarios to share among workers."""
    if not run.scheduler:
        return
    local = run.matrix and filenames.kind_of(run.matrix) != ".zarr"
    if (local or run.kernel or run.samples) and not spread:
        raise InputError(
            "--scheduler needs a field, scenarios, or a .zarr matrix that every worker can read."
        )
    try:
        from distributed import Client

        click.get_current_context().with_resource(Client(run.scheduler, timeout=_CONNECT_SECONDS))
    except (ImportError, OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {run.scheduler} ({error}). Check the address, and "
            "that dask[distributed] is installed."
        ) from None


def build(run: Run) -> Problem:
    """A problem of samples, a matrix, a kernel or a field, depending on the options given."""
    return cast(Problem, _stated(run).with_each(lambda part: attrs.evolve(part, log=run.log)))


def _stated(run: Run) -> Problem:
    is_open = _stand_in_noise(run)
    if not run.pst:
        run.refuse("a run without --pst", FIELDS.potential)
    if run.samples:
        return _of_samples(run, run.samples)
    run.refuse("a run without --samples", FIELDS.shrinkage)
    if run.matrix or run.kernel:
        run.refuse(
            "--matrix or --kernel, only with a field", FIELDS.covariate, FIELDS.target_weight
        )
    if run.matrix:
        run.refuse("--matrix", FIELDS.kernel, FIELDS.pad, FIELDS.cell)
        return _of_jacobian(run, run.matrix, run.pst) if run.pst else _of_matrix(run, run.matrix)
    run.refuse("a run without --matrix or --samples", FIELDS.pst, FIELDS.forecast)
    return _on_a_map(run, is_open)


def _stand_in_noise(run: Run) -> bool:
    """With --sensor, supply a noise sd if none is given, and return whether that was done. A
    problem needs one, though each kind of sensor then replaces it with its own."""
    if (kinds := rules.sensor_kinds(run)) is None or run.noise_sd is not None:
        return False
    if run.matrix and run.existing and run.existing_noise_sd is None:
        raise InputError(noise.LEFT_OPEN)
    run.noise_sd = repr(min(kind.noise_sd for kind in as_kinds(kinds)))
    return True


def _on_a_map(run: Run, is_open: bool) -> Problem:
    """The problem of a field, or of sources that are measured through a kernel. `is_open` says that
    --noise-sd is only a stand-in."""
    if (cells := places.candidates(run)) is None:
        raise InputError(
            "Give the candidates: an outline, a table or a raster, --grid, or --matrix."
        )
    noise.lend_to(run, cells)
    sensors = places.usable(run, places.for_zones(run, cells))
    _check_units(run, sensors)
    stations = places.stations(run, sensors)
    shared = {
        "existing": stations,
        "existing_noise_sd": noise.of_stations(run, stations or [], sensors, is_open=is_open),
        "trend": run.trend,
        "shared_noise": inputs.covariances(run, run.shared_noise),
    }
    if run.kernel:
        sources, target = _sources(run, sensors)
        target = _target(run, sensors) if run.target else target
        return Problem.from_kernel(
            run.kernel,
            sensors,
            sources,
            inputs.prior(run),
            inputs.noise(run),
            target=target,
            **shared,
        )
    run.refuse("a run without --kernel", FIELDS.sources, FIELDS.pad)
    has_prior = run.prior or run.precision
    if has_prior and run.noise_sd is None:
        raise InputError(
            "A field with a --prior needs its --noise-sd too, the square root of the nugget. "
            "Or leave out both, to have them found from the readings."
        )
    return Problem.from_field(
        inputs.prior(run) if has_prior else None,
        sensors,
        inputs.numbers(run, run.noise_sd),
        target=_target(run, sensors) if run.target or sensors is cells else cells,
        covariates=inputs.terms(run),
        target_weights=inputs.numbers(run, run.target_weight),
        **shared,
    )


def _check_units(run: Run, sensors: Domain) -> None:
    """Check lengths that were typed with a unit against coordinates that have no system. Only the
    command line can do this, since the library receives plain numbers."""
    layout = coordinates.layout_of(sensors)
    if run.crs or layout.metres or layout.plain:
        return
    plausible.check_not_degrees(sensors)
    lengths = [name for name, flag in flags_of(Rules).items() if flag.placeholder == "LENGTH"]
    spacings = [str(run.keywords.get(name, "")) for name in lengths]
    texts = " ".join([*run.prior, *spacings, *run.within, *run.beyond, run.cell or "", *run.kernel])
    for text in re.findall(r"[\d.]+\s*(?:km|mi|m)\b", texts):
        plausible.check_metres(parse_length(text) or 0, text, sensors)


def _target(run: Run, sensors: Domain) -> Any:
    path = run.target
    if not path:
        return None
    if filenames.kind_of(path) in (".npz", ".mat", ".zarr", ".mtx"):
        return inputs.matrix(run, path)
    found: Domain
    if is_raster(path):
        found = places.raster(run, path, sensors, coarse=not run.kernel)
    elif not places.holds_polygons(run.reads(path)):
        found = places.points(run, path, places.table(run, path), sensors)
    else:
        area = places.polygon(run, path)
        if run.kernel or not run.cell or (area.crs is None) != (sensors.crs is None):
            return area
        found = Region(area, run.cell)
    return inputs.with_data(run, found, sensors, [run.target_weight])


def _sources(run: Run, sensors: Domain) -> tuple[Domain, Domain | None]:
    """The sources, and the part of them that is the target by default."""
    if run.sources:
        run.refuse("--sources", FIELDS.pad)
        if is_raster(run.sources):
            return places.raster(run, run.sources, sensors), None
        cells = places.table(run, run.sources)
        sites = places.points(run, run.sources, cells, sensors)
        volume = [name for name in cells.columns if str(name).lower() in ("volume", "area")]
        run.notes.append(
            f"Each source's volume is {'in its column ' + volume[0] if volume else 1}."
        )
        return sites.with_volumes(columns.numbers_in(cells, volume[0]) if volume else 1.0), None
    cell = run.cell or (run.pad and sensors.lattice and float(sensors.lattice.step.max()))
    if not cell:
        if sensors.lattice is None:
            raise InputError("A kernel needs sources: a layer of --cell LENGTH, or --sources FILE.")
        return sensors, None
    layer = Box.around(sensors, cell, pad=run.pad or 0)
    run.notes.append(f"Sources: a layer of {' × '.join(map(str, layer.shape))} cells.")
    return layer, Box.around(sensors, cell) if run.pad else None


def _of_matrix(run: Run, path: str) -> Problem:
    if filenames.kind_of(path) in (".jco", ".jcb", ".bin") and not (run.prior or run.precision):
        raise InputError("A PEST Jacobian needs its control file (--pst), or else a --prior.")
    matrix = inputs.matrix(run, path)
    target = inputs.matrix(run, run.target) if run.target else None
    if run.forecast:
        run.refuse("--forecast", FIELDS.target)
        wanted = inputs.names(run.forecast)
        target = matrix.iloc[labels.positions(wanted, labels.of(matrix)[0], "--forecast", "row")]
        matrix = matrix.drop(index=target.index)
    run.notes.append(f"{path}: a matrix of {' × '.join(f'{size:,}' for size in matrix.shape)}.")
    sensors, sources = places.of_rows(run, labels.of(matrix)[0]), None
    if run.sources:
        cells = labels.sites_in_order(places.table(run, run.sources), labels.of(matrix)[1])
        sources = places.points(run, run.sources, cells, sensors or Box((1,)))
    return Problem.from_matrix(
        _accepting_codes(run, path, matrix),
        inputs.prior(run),
        inputs.noise(run),
        sensors,
        target,
        sources=sources,
        existing=_existing_rows(run, labels.of(matrix)[1], matrix.shape[-1]),
        existing_noise_sd=inputs.numbers(run, run.existing_noise_sd),
        trend=run.trend,
        shared_noise=inputs.covariances(run, run.shared_noise),
    )


def _accepting_codes(run: Run, path: str, matrix: Any) -> Any:
    """Apply --no-data none. `Problem` refuses a number such as -9999 in a dense matrix but accepts
    it in a sparse one, so a matrix that holds such a number is made sparse."""
    from scipy import sparse

    plain = isinstance(matrix, np.ndarray) or columns.is_table(matrix)
    if inputs.no_data(run, path) != "none" or not plain or any(labels.of(matrix)):
        return matrix
    values = np.asarray(matrix)
    coded = values.ndim == 2 and values.size and any(map(is_code, (values.min(), values.max())))
    return sparse.csr_array(values) if coded else matrix


def _existing_rows(run: Run, names: list[str] | None, count: int) -> Any:
    """The rows of all files of existing stations, with columns matched to the matrix's by name."""
    parts = [
        existing_rows(labels.joined(inputs.matrix(run, path), names, path), count)
        for path in inputs.existing(run)
    ]
    return np.vstack(parts) if parts else None


def _of_samples(run: Run, path: str) -> Problem:
    """From a table or an array with one row per realisation, or a raster with one band each."""
    case = "--samples, which give the prior and the target"
    run.refuse(case, FIELDS.matrix, FIELDS.kernel, FIELDS.prior, FIELDS.precision, FIELDS.trend)
    run.refuse(case, FIELDS.covariate, FIELDS.sources, FIELDS.pad, FIELDS.existing)
    run.refuse("--samples", FIELDS.shared_noise)
    run.refuse(
        case, FIELDS.existing_noise_sd, FIELDS.target, FIELDS.target_weight, FIELDS.threshold
    )
    if run.pst:
        readings.refuse_idle_value(run)
        return _of_ensemble(run, path, run.pst)
    if run.noise_sd is None:
        raise InputError("--samples needs --noise-sd, the error of a new reading.")
    wanted = inputs.names(run.forecast)
    if is_raster(path):
        run.refuse("a raster of samples", FIELDS.forecast)
        readings.refuse_idle_value(run)
        samples: Any = inputs.bands(run, path)
        sites = places.of_rows(run, None) if run.candidates else places.raster(run, path)
        sensors = sites and inputs.with_all_bands(run, samples, sites)
    else:
        samples, sensors = _table_of_samples(run, path, wanted)
    problem = Problem.from_samples(
        samples,
        inputs.numbers(run, run.noise_sd),
        sensors,
        wanted or None,
        shrinkage=run.shrinkage,
        no_data=None if is_raster(path) else inputs.no_data(run, path),
    )
    assert isinstance(problem.arrays.formulation, SampleFormulation)
    gaps = np.isnan(problem.arrays.formulation.ensemble.values)
    missing = f", with gaps in {100 * gaps.mean():.2g}% of the values" * bool(gaps.any())
    run.notes.append(f"{path}: {len(gaps):,} realisations of {problem.size:,} candidates{missing}.")
    return problem


def _table_of_samples(run: Run, path: str, forecasts: list[str]) -> tuple[Any, Domain | None]:
    """The samples, one a row, and the candidates' places, which a long table may give itself."""
    samples = read_samples(run.reads(path), run.id, run.value)
    sensors = places.of_rows(run, None) if run.candidates or run.grid or run.cell else None
    if (long := LongTable.of(samples, labels.site_names(sensors), run.value)) is None:
        readings.refuse_idle_value(run)
        return samples, sensors or places.of_rows(run, None)
    run.refuse("a long table of --samples, whose values are used as they are", FIELDS.log)
    # In `estimate`, --value is first of all a column of --measured.
    value = None if run.measured and not long.has(run.value or "") else run.value
    run.record, wide = long, long.samples(value, inputs.no_data(run, path))
    run.notes.append(f"{path}: {wide.attrs['was long']}.")
    if sensors is None:
        sites = [name for name in wide.columns if name.lower() not in map(str.lower, forecasts)]
        sensors = places.of_record(run, path, long, sites) or places.of_rows(run, None)
    return wide, sensors


def _of_jacobian(run: Run, path: str, pst: str) -> Problem:
    """A PEST model, to choose among its weighted observations, or among --potential ones."""
    case = "--pst, which gives the candidates and the stations"
    run.refuse(case, FIELDS.candidates, FIELDS.target, FIELDS.existing, FIELDS.trend)
    run.refuse(case, FIELDS.sources, FIELDS.precision, FIELDS.shared_noise)
    if run.potential:
        run.refuse("--potential, where weights give that noise", FIELDS.existing_noise_sd)
    model, prior = _pest_model(run, pst), next(iter(run.prior), None)
    if not any(filenames.kind_of(given) in COVARIANCES for given in run.prior):
        prior = prior and inputs.prior(run)
    elif len(run.prior) > 1:
        raise InputError("A PEST file of covariances is the whole prior. Give only one --prior.")
    problem = model.problem(
        run.reads(path),
        inputs.names(run.forecast),
        prior,
        inputs.names(run.potential),
        inputs.numbers(run, run.noise_sd),
    )
    weighted = len(model.weighted(list(problem.target_names or ()))) if run.potential else 0
    _describe_pest(run, model, problem, f", in addition to {weighted:,} existing weighted ones")
    return problem


def _of_ensemble(run: Run, path: str, pst: str) -> Problem:
    """A PEST model, with realisations in the place of its Jacobian."""
    run.refuse("--pst, which gives the candidates", FIELDS.candidates)
    model = _pest_model(run, pst)
    problem = model.ensemble_problem(
        read_samples(run.reads(path)),
        path,
        inputs.names(run.forecast),
        inputs.names(run.potential),
        inputs.numbers(run, run.noise_sd),
        shrinkage=run.shrinkage,
        no_data=inputs.no_data(run, path),
    )
    _describe_pest(run, model, problem, ", in addition to the existing weighted ones")
    return problem


def _pest_model(run: Run, pst: str) -> PestModel:
    if not run.potential:
        run.refuse(
            "--pst alone, where weights give the noise; it is for --potential", FIELDS.noise_sd
        )
    return PestModel(run.reads(pst))


def _describe_pest(run: Run, model: PestModel, problem: Problem, existing: str) -> None:
    run.inputs.extend(map(str, model.files[1:]))
    targets = problem.target_names or []
    learnt = ", ".join(targets) if len(targets) <= _NAMED else f"{len(targets):,} quantities"
    kind = f"potential observations{existing}" if run.potential else "weighted observations"
    run.notes.append(f"{run.pst}: {problem.size:,} {kind}; the target is {learnt}.")
    if not (run.potential or run.measured):
        run.notes.append(
            "The plan chooses among these observations, as if none had been made. To choose new "
            "observations in addition to them, give --potential GROUP and --noise-sd."
        )
