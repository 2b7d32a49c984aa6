"""The problems that a PEST control file describes."""

from __future__ import annotations

from oedsur.api.pest import COVARIANCES, PestModel
from oedsur.api.problem import Problem
from oedsur.cli import given, per_file
from oedsur.cli.run import Run
from oedsur.survey import filenames
from oedsur.survey.files.matrices import read_samples

_NAMED = 8


def from_jacobian(run: Run) -> Problem:
    """Among the weighted observations, or with --potential beside them."""
    others = ("candidates", "target", "existing", "trend", "sources", "precision")
    run.refuse("--pst, which gives the candidates and the stations", *others)
    if run["potential"]:
        run.refuse("--potential, where weights give that noise", "existing_noise_sd")
    model, prior = _model(run), run["prior"]
    if prior is not None and filenames.kind_of(prior) not in COVARIANCES:
        prior = given.prior(run)
    problem = model.problem(
        run.reads(run["matrix"]),
        given.names(run, "forecast"),
        prior,
        given.names(run, "potential"),
        given.numbers(run, "noise_sd"),
    )
    weighted = len(model.weighted(list(problem.target_names or ()))) if run["potential"] else 0
    _describe(run, model, problem, f", beside {weighted:,} weighted ones that exist")
    return problem


def from_ensemble(run: Run) -> Problem:
    """The same for the realisations of --samples."""
    run.refuse("--pst, which gives the candidates", "candidates")
    model = _model(run)
    problem = model.ensemble_problem(
        read_samples(run.reads(run["samples"])),
        run["samples"],
        given.names(run, "forecast"),
        given.names(run, "potential"),
        given.numbers(run, "noise_sd"),
        shrinkage=run["shrinkage"],
        no_data=per_file.no_data(run, run["samples"]),
    )
    _describe(run, model, problem, ", beside the weighted ones that exist")
    return problem


def _model(run: Run) -> PestModel:
    if not run["potential"]:
        run.refuse("--pst alone, where weights give the noise; it is for --potential", "noise_sd")
    return PestModel(run.reads(run["pst"]))


def _describe(run: Run, model: PestModel, problem: Problem, beside: str) -> None:
    run.inputs.extend(map(str, model.files[1:]))
    targets = problem.target_names or []
    learnt = ", ".join(targets) if len(targets) <= _NAMED else f"{len(targets):,} quantities"
    kind = f"potential observations{beside}" if run["potential"] else "weighted observations"
    run.notes.append(f"{run['pst']}: {problem.size:,} {kind}; the target is {learnt}.")
    if not (run["potential"] or run["measured"]):
        run.notes.append(
            "This chooses among those, as if none had been made. For the worth of new ones beside "
            "them, give --potential GROUP and --noise-sd."
        )
