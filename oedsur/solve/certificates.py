"""Write a solve as a certificate for `oedsur.proofs`: its model, rules, design and best witness.

A *witness* holds the free parameters of the inequality behind a bound. A solve keeps only its
`Evidence`, and the arrays are made when a certificate is asked for. The certificate reports the
bound that the checker computes from them, and not the solver's own.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np
import scipy.linalg

from oedsur.model.constraints import Budget, Constraints, OneEach, Spacing
from oedsur.model.constraints.polytope import Polytope
from oedsur.model.constraints.spacing import SpacedBundles
from oedsur.model.criteria.g_optimal import WorstObjective
from oedsur.model.criteria.model_objective import ModelObjective
from oedsur.model.criteria.objective import Witness
from oedsur.model.domains.base import has_own_distance
from oedsur.model.formulations.field import FieldFormulation
from oedsur.model.posteriors import CovarianceModel, FieldModel, LinearModel
from oedsur.model.posteriors.base import site_blocks
from oedsur.model.posteriors.maps import MapModel
from oedsur.model.priors import Exponential, Matern, Prior, Spherical, SquaredExponential
from oedsur.model.priors.base import covariance
from oedsur.model.priors.stationary import Nugget, stretch_of, structures
from oedsur.model.problem import ArrayProblem
from oedsur.model.routes import Route
from oedsur.model.scenarios import ArrayScenarios
from oedsur.numerics import linalg
from oedsur.proofs.file import MOST, VERSION, File, RefusalError, require_room
from oedsur.proofs.model import model_of
from oedsur.proofs.rules import Rules
from oedsur.proofs.verdict import Verdict, plane_of, verdict_on
from oedsur.solve.assessment import Assessment
from oedsur.solve.state import Proof, SolveState
from oedsur.support.arrays import EPS, Array, Indices, indicator, sum_of_largest
from oedsur.support.errors import InputError, LimitError

Arrays = dict[str, Any]
_PRIORS: dict[type[Prior], str] = {
    Exponential: "exponential",
    Matern: "matern",
    Nugget: "white",
    Spherical: "spherical",
    SquaredExponential: "squared-exponential",
}


@attrs.frozen(eq=False)
class Evidence:
    """What a solve keeps so that a certificate can be made later.

    That is its `proofs`, each with any witness, and the `objective` that the witnesses refer to.
    """

    objective: ModelObjective
    proofs: Sequence[Proof]

    @property
    def bound(self) -> float:
        """The best bound that has a witness."""
        return max((proof.value for proof in self.proofs if proof.witness), default=-math.inf)

    @classmethod
    def of(cls, state: SolveState) -> Evidence | None:
        """The evidence of a solve; None if the checker does not support this kind of problem."""
        route, given = state.route.parts[0], state.setup.direct("a certificate").parts[0].exact
        objective = route.exact
        if why_uncovered(state.setup.problem) or not isinstance(objective, ModelObjective):
            return None
        model = objective.model
        model = model.source if isinstance(model, CovarianceModel) else model
        assert isinstance(given, ModelObjective)
        if isinstance(model, LinearModel) and isinstance(own := given.model, LinearModel):
            # If the route only copied the problem's rows, keep the original and free the copy.
            model = own if (own.width, own.n_targets) == (model.width, model.n_targets) else model
        proofs = [
            attrs.evolve(proof, weights=None, witness=_lifted(proof, route, proof is state.relaxed))
            for proof in state.proofs
        ]
        return cls(objective.on(model), proofs)


def _lifted(proof: Proof, route: Route, leads: bool) -> Witness | None:
    """Convert a proof's witness from a low-rank model to the exact model; None if that fails.

    If the gain depends only on eigenvalues, the low-rank model's tangent plane equals the
    rank-aware ("spectral") bound with a last slope of 1. That form is far quicker to check. So it
    is used if the proof `leads`, that is, if it is the best bound that has weights.
    """
    witness, reduced, name = proof.witness, route.directions, "witness_spectral_directions"
    if witness is None or reduced is None:
        return witness
    if reduced.axes or math.prod(reduced.whole.rows.shape) > MOST:
        return None if name in witness else witness
    if leads and route.tail is not None and "witness_tangent_weights" in witness:
        gram = reduced.reduced.rows.gram(witness["witness_tangent_weights"])
        signals, vectors = linalg.eigen(gram)
        slopes = route.tail.spectral.slopes(signals.clip(0))
        witness = {name: vectors, "witness_spectral_slopes": slopes, "witness_spectral_last": 1.0}
    if name not in witness:
        return witness
    return witness | {name: linalg.dot(reduced.basis, witness[name])}


def why_uncovered(problem: ArrayProblem) -> str | None:
    """Why no design for this problem has a certificate, or None if one may."""
    if isinstance(problem, ArrayScenarios):
        return "A certificate states one model, and not scenarios. Ask for one of each scenario."
    if problem.formulation.rows_are_estimated:
        return "A certificate states the model's rows, and those of this operator are estimated."
    return None


@np.errstate(all="ignore")
def best_certificate(
    evidence: Evidence | None, assessment: Assessment, bound: float, method: str
) -> tuple[Arrays, Verdict]:
    """The arrays of the best certificate, and the checker's verdict on them.

    `bound` and `method` are what the solve reported. If the certificate proves clearly less, they
    are stored in it as a claim. If no certificate can be made, an `InputError` says why.
    """
    if evidence is None or evidence.objective.measure.assumed_convex:
        own = "A certificate covers the criteria A, D, E, G and I, and no other."
        raise InputError(why_uncovered(assessment.problem) or own)
    best: tuple[Arrays, Verdict] | None = None
    try:
        stated, refusal = _statement(evidence.objective, assessment), ""
        for promise, witness in _witnesses(evidence, assessment):
            if best and assessment.gap(best[1].bound) <= assessment.gap(promise) + 1e-5:
                break
            try:
                arrays = _completed(stated | witness, evidence.objective)
                verdict = verdict_on(File(arrays))
                best = best if best and best[1].bound >= verdict.bound else (arrays, verdict)
            except RefusalError as error:
                refusal = refusal or str(error)
    except (RefusalError, LimitError) as error:
        refusal = str(error).rstrip(".")
    if best is None:
        advice = " Use fewer candidates or targets." if "too large" in refusal else ""
        raise InputError(f"No certificate can be made, since {refusal}.{advice}")
    if best[1].gap <= assessment.gap(bound) + 1e-4:
        return best
    claim = {"claimed_bound": np.array(bound), "claimed_by": np.array(method[:100])}
    return best[0] | claim, best[1].on(File(best[0] | claim))


def _witnesses(evidence: Evidence, assessment: Assessment) -> Iterator[tuple[float, Witness]]:
    """The witnesses to try, best first, each with the bound that it is expected to prove."""
    objective, rules = evidence.objective, assessment.constraints
    for proof in sorted(evidence.proofs, key=lambda proof: -proof.value):
        if proof.witness is not None:
            yield from ((proof.value, each) for each in _with_margins(proof.witness))
            if assessment.offers.bundles is not None and rules.n is None:
                # A bound that was found on the bundles' members had a limit on their number as a
                # rule. So also try the witness with that rule's multiplier left free.
                yield proof.value, proof.witness | {"for_all": None}
        elif proof.name == "simple" and not proof.named:
            floor = assessment.route.exact.floor(rules.most)
            if floor.lone_gains is not None:
                yield proof.value, _lone_gains(objective, floor.lone_gains, rules)
            if floor.value > 0:
                rank = assessment.route.exact.readings(rules.most)
                yield floor.value, {"witness_interlacing_rank": rank}
    is_map = isinstance(objective.model, MapModel)
    if not is_map and not any(proof.witness for proof in evidence.proofs):
        design = indicator(assessment.offers.readings(assessment.chosen), objective.size)
        yield assessment.value, objective.evaluate(design).witness()
    # With no witness, a variance is still at least 0.
    yield -math.inf if objective.measure.summed_variances is None else 0.0, {}


def _with_margins(witness: Witness) -> Iterator[Witness]:
    """Yield the witness, and then versions that move more variance from the noise to the signal.

    The checker computes the signal's covariance K in its own way. If the stations hardly determine
    a trend, its K differs from the solver's by more than the allowance for rounding error.
    """
    yield witness
    signs = {"patches_spare": 1, "spectral_shift": -1, "tangent_shift": -1}
    for name, sign in signs.items():
        for margin in (1e-6, 1e-4, 1e-2) if (key := f"witness_{name}") in witness else ():
            yield witness | {key: witness[key] + sign * margin}


def _lone_gains(objective: ModelObjective, gains: Array, rules: Constraints) -> Witness:
    """The witness that each candidate gains no more than it does alone."""
    model, last = objective.model, np.sort(gains)[::-1][: max(rules.most, 1)].min()
    by_count = sum_of_largest(gains, rules.most) < -rules.cheapest(-gains).total
    found: Witness = {"for_all": last * rules.most if by_count else 0.0}
    if not objective.measure.is_trace:
        return found | {"witness_fischer_block": model.per_site}
    turn = np.linalg.eigh(site_blocks(model))[1]
    arrays = {"last": 1.0, "alone": np.ones(model.n_rows), "turn": turn}
    return found | {f"witness_spectral_{name}": array for name, array in arrays.items()}


def _statement(objective: ModelObjective, assessment: Assessment) -> Arrays:
    """The arrays that state the model, the rules and the design."""
    model, measure, offers = objective.model, objective.measure, assessment.offers
    letter = "G" if isinstance(objective, WorstObjective) else "E"
    letter = "A" if measure.is_trace else "D" if measure.log_det_dimension is not None else letter
    copy_of = np.arange(model.n_rows) // model.per_site
    site_of = copy_of // (offers.copied.size // offers.problem.size)
    arrays: Arrays = {
        "version": VERSION,
        "criterion": letter,
        "design": assessment.chosen,
        "owner": copy_of if offers.bundles is None else offers.bundles.owner[copy_of],
        "site": offers.problem.positions(site_of),
        "offset": getattr(objective, "constant", 0.0),
        "dimension": (measure.log_det_dimension or 1) * math.isinf(objective.baseline),
    }
    if isinstance(model, LinearModel):
        arrays |= _of_rows(model, with_target=not objective.is_information)
        arrays["offset"] += model.unseen * measure.is_trace
    elif isinstance(formulation := offers.problem.formulation, FieldFormulation):
        field = model.field if isinstance(model, MapModel) else model
        assert isinstance(field, FieldModel)
        given = formulation.for_designs()
        arrays |= _of_field(field, given, site_of, with_target=not objective.is_information)
    else:
        raise RefusalError("the model is given neither by rows nor as a field")
    if (spacing := assessment.rules.spacing(offers.problem.places)) is not None:
        arrays |= _of_spacing(spacing, site_of, offers.problem.positions)
    return arrays | _of_rules(assessment)


def _of_spacing(
    spacing: Spacing, site_of: Indices, numbers: Callable[[Indices], Indices]
) -> Arrays:
    """A spacing in straight lines is stated by the places, any other by the pairs it forbids."""
    if not has_own_distance(spacing.domain):
        return {"spacing": spacing.distance, "spacing_places": spacing.points[site_of]}
    sites = range(len(spacing.domain))
    later = [(near := spacing.conflicts(site))[near > site] for site in sites]
    require_room(sum(counts := list(map(len, later))), 2)
    return {"too_close": numbers(np.column_stack([np.repeat(sites, counts), np.hstack(later)]))}


def _of_rows(model: LinearModel, *, with_target: bool) -> Arrays:
    require_room(model.n_rows, model.width)
    proper = model.width - model.flat
    if not model.flat and (table := model.rows.tabulated()) is not None:
        arrays: Arrays = {"table": table.values, "table_scale": table.scale}
        arrays |= {"table_rows": table.rows, "table_columns": table.columns}
    else:
        rows = model.rows.dense()
        arrays = {"rows": rows[:, :proper], "flat_rows": rows[:, proper:]}
    if with_target and model.target.ndim == 1:
        arrays["target_scale"] = model.target
    elif with_target:
        require_room(model.n_targets, model.width)
        target = model.target_matrix()
        arrays |= {"target": target[:, :proper], "flat_target": target[:, proper:]}
    return arrays


def _of_field(field: FieldModel, given: MapModel, site_of: Indices, *, with_target: bool) -> Arrays:
    """The arrays that state a field.

    `field` has the readings and the target that the solve used. The trend is taken from the `given`
    model, which is not conditioned on the stations.
    """
    sites, stations, targets = given.field.sites[site_of], given.stations, given.field.targets
    places, trend = [sites.points, stations.points], [sites.flat, stations.flat]
    arrays: Arrays = {"noise_sd": field.noise_sd, "station_noise_sd": given.station_noise_sd}
    if with_target:
        scale = np.ones(len(targets)) if targets.scale is None else targets.scale
        if targets is given.field.sites:
            arrays["target_places"] = np.unique(site_of, return_index=True)[1]
        else:
            arrays["target_places"] = len(sites) + len(stations) + np.arange(len(targets))
            places, trend = [*places, targets.points], [*trend, targets.flat / scale[:, None]]
        combine = field.combine
        arrays |= {"target_scale": scale} if combine is None else {"target": combine * scale}
    prior, points, arrays["trend"] = field.prior, np.vstack(places), np.vstack(trend)
    if not (terms := structures(prior)) or sites.shared:
        require_room(len(points), len(points))
        matrix, read = covariance(prior, points, points), sites.then(stations)
        if read.shared:
            matrix[: len(read), : len(read)] += read.shared.covariance(read.shared)
        return arrays | {"prior": "matrix", "prior_matrix": matrix}
    columns: Arrays = {
        "": [_PRIORS[type(term)] for term in terms],
        "_sd": [term.sd for term in terms],
        "_nu": [getattr(term, "nu", 0.0) for term in terms],
        "_stretch": [stretch_of(term, points.shape[1]) for term in terms],
    }
    for suffix, (first, *others) in columns.items():
        arrays |= {f"prior{suffix}": first} | ({f"nested{suffix}": others} if others else {})
    return arrays | {"places": points}


def _of_rules(assessment: Assessment) -> Arrays:
    rules = assessment.constraints
    arrays: Arrays = {"included": rules.included, "excluded": ~rules.allowed}
    arrays |= {} if rules.n is None else {"count": rules.n}
    if budget := rules.rule(Budget):
        arrays |= {"cost": budget.cost, "budget": budget.total}
    others = attrs.evolve(rules, rules=tuple(rule for rule in rules.rules if rule is not budget))
    if (linear := others.inequalities) is not None:
        entries = linear.matrix.tocoo()
        arrays |= {"linear_at": np.column_stack(entries.coords), "linear_values": entries.data}
        arrays["linear_limits"] = linear.limits
    unstated = set(rules.rules) - set(rules.linear_part().rules)
    on_pairs = sum(isinstance(rule, Spacing | SpacedBundles | OneEach) for rule in unstated)
    one_each = rules.rule(OneEach) is not None
    return arrays | {"one_each": one_each, "unstated_rules": len(unstated) - on_pairs}


def _completed(arrays: Arrays, objective: ModelObjective) -> Arrays:
    """Convert the witness to the certificate's coordinates, and add the rules' multipliers."""
    seen, for_all = arrays.pop("seen", None), arrays.pop("for_all", 0.0)
    if seen is not None:
        del arrays["witness_patches_directions"]
    has_trend = any(np.size(arrays.get(name, ())) for name in ("trend", "flat_rows"))
    if has_trend and any(name.startswith("witness_") for name in arrays):
        arrays |= _wide_prior(File(_plain(arrays)), objective)
    if seen is not None:
        arrays["witness_patches_directions"] = _directions(File(_plain(arrays)), seen)
    if len(cliques := arrays.get("witness_cliques_at", ())):
        arrays["witness_clique_multipliers"] = np.zeros(cliques[:, 0].max() + 1)
    if len(cliques) or "linear_limits" in arrays or "budget" in arrays:
        arrays |= _multipliers(File(_plain(arrays)), for_all)
    return _plain(arrays)


def _plain(arrays: Arrays) -> dict[str, Array]:
    """Convert each value to an array, and drop the witness's empty arrays."""
    found = {name: np.asarray(array) for name, array in arrays.items()}
    return {name: x for name, x in found.items() if x.size or not name.startswith("witness_")}


def _wide_prior(file: File, objective: ModelObjective) -> Arrays:
    """The wide prior that the bounds gave to the trend, as arrays of the witness.

    The solve's model of a field is already conditioned on the stations. So for a field, the prior
    is recovered by least squares from the trend's covariances with the readings and the target.
    """
    folded = objective.on(objective.model.for_any_criterion)
    if not (count := folded.model.n_flat):
        wide = folded
    elif "witness_interlacing_rank" in file:
        # That bound has taken the trend as known.
        wide = folded.on(folded.model.widened(np.zeros((count, count))))
    elif isinstance(folded.model, LinearModel):
        return {"witness_wide": folded.wide_prior()}
    else:
        wide = folded.widened()
    if not isinstance(field := wide.model, FieldModel) or field.n_flat:
        return {}
    trend = model_of(file, np.arange(field.n_rows)).trend
    readings, target = field.sites.lift / field.noise_sd[:, None], field.target_lift()
    # Readings and targets are in different units.
    unit = np.linalg.norm(trend.readings) / (np.linalg.norm(trend.target) or 1.0) or 1.0
    seen = np.vstack([readings, unit * target[: len(trend.target)]])
    found = scipy.linalg.lstsq(np.vstack([trend.readings, unit * trend.target]), seen)[0]
    arrays = {"witness_wide": scipy.linalg.rq(found, mode="r")}
    if objective.is_information and math.isinf(objective.baseline):
        arrays["offset"] = wide.baseline - 2 * np.linalg.slogdet(found)[1]
    return arrays


def _directions(file: File, seen: Array) -> Array:
    """The directions V of the target with ``GV = seen``, for a solve that has kept only GGᵀ."""
    model = model_of(file, np.flatnonzero(file["excluded"][file["owner"]] == 0))
    cross = model.widened(file["witness_wide"]).cross if file.sizes["q"] else model.cross
    values, vectors = linalg.eigen(linalg.gram(cross.T))
    vectors = vectors[:, values > 8 * EPS * values[0]]
    inner = linalg.dot(vectors.T, seen) / values[: vectors.shape[1], None]
    return linalg.dot(cross.T, linalg.dot(vectors, inner))


def _multipliers(file: File, for_all: float | None) -> Arrays:
    """The multipliers of the linear rules that give the best bound from the witness's plane.

    The checker has one rule that the solve lacks: a limit on the number of sensors, which follows
    from the budget. The solve's plane has the term `for_all` in its constant instead. So that
    rule's multiplier is `for_all` divided by the limit. If `for_all` is None, it is optimised with
    the other multipliers.
    """
    from scipy.sparse import diags_array

    rules, count = Rules(file), file.sizes["l"]
    prices = np.bincount(file["owner"], plane_of(file, rules)[1].prices)[rules.free]
    multipliers = np.zeros(len(rules.limits))
    multipliers[count + 1] = (for_all or 0.0) / max(rules.most, 1) if rules.slots is None else 0.0
    sizes = abs(rules.matrix).max(axis=1).toarray().ravel()
    sizes[count + 1] *= for_all is None
    own = np.flatnonzero(sizes)
    if len(own) and np.isfinite(prices).all():
        matrix = diags_array(1 / sizes[own]) @ rules.matrix[own]
        limits = rules.limits[own] / sizes[own] - matrix @ rules.included
        free = Polytope(len(prices), rules.slots, matrix[:, np.flatnonzero(rules.free)], limits)
        found = free.multipliers(multipliers[count + 1] - prices)
        multipliers[own] = 0.0 if found is None else found / sizes[own]
    names = (f"witness_{kind}multipliers" for kind in ("", "budget_", "clique_"))
    return dict(zip(names, np.split(multipliers, [count, count + 2]), strict=True))
