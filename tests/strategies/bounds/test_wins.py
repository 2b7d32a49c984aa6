"""Each bound, and each part of one, leads on a case of the corpus by a clear share of the gain."""

import runpy
from pathlib import Path

import attrs
import numpy as np
import pytest
from cases import only, slow

import oedsur as od
from oedsur.numerics.effort import NORMAL
from oedsur.strategies.bounds import (
    composite,
    directions,
    fischer,
    patch_shapes,
    patch_split,
    rank_aware,
    sketch,
)
from oedsur.strategies.bounds.linx import Linx
from oedsur.strategies.bounds.patch_shapes import Sizing
from oedsur.strategies.bounds.patches import Patches
from oedsur.strategies.bounds.rank_aware import RankAware
from oedsur.strategies.bounds.with_target import RankAwareWithTarget
from oedsur.strategies.task import Plane

CORPUS = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "corpus.py"))
CASES = CORPUS["CASES"] | CORPUS["APART"]
AS_A_MAP = attrs.evolve(NORMAL, mapped_from=0)
ON_DEMAND = attrs.evolve(NORMAL, stored_readings=100)


def solved(case, **options):
    return CASES[case].solve(search=None, exact=False, **options)


def lead(found, bound, other):
    return (bound - other) / (found.baseline - found.value)


@pytest.mark.parametrize(
    ("name", "case", "margin", "options"),
    [
        ("simple", "two kinds, D", 0.5, {}),
        ("relaxation", "500 × 20, D", 0.3, {}),
        ("rank-aware", "decaying spectrum, D", 0.3, {}),
        ("rank-aware with a target", "snapshots", 0.15, {}),
        ("diagonal shift", "forecasts, D", 0.3, {}),
        ("linx", "most sites, D", 0.005, {}),
        ("patches", "field, A", 0.03, {"bounds": ["rank-aware-with-target"]}),
        slow("fischer", "time series", 0.02, {}),
        slow("mean variance", "field, G", 0.1, {}),
        slow("rank-aware", "covariance on demand", 0.03, {}),
        slow("torus", "raster", 0.5, {}),
        slow("lattice patches", "raster with stations", 0.02, {}),
        slow("rank-aware with a target", "scattered map", 0.2, {}),
        slow("patches", "sites in pairs", 0.03, {"effort": AS_A_MAP}),
    ],
)
def test_a_bound_leads_all_others(name, case, margin, options):
    found = solved(case, **options)
    others = [bound for method, bound in found.bounds.items() if method != found.bound_method]
    assert found.bound_method.removesuffix(" + diagonal shift") == name
    assert lead(found, found.bound, max(others)) > margin


def test_the_tangent_at_the_design_is_the_only_bound_with_no_prior_and_no_time():
    assert list(solved("quadratic in 3 factors", time_limit=1e-9).bounds) == [
        "tangent at the design"
    ]


@pytest.mark.parametrize(
    ("case", "even", "margin"),
    [("lines", None, 0.01), ("uneven noise", False, 0.01), ("snapshots", True, 0.02)],
)
def test_the_shift_leads_none_or_one_of_the_other_shape(case, even, margin, monkeypatch):
    found, find_shift = solved(case), sketch.find_shift

    def other(signal, **_):
        if even is None:
            return sketch.Shift(np.zeros(len(signal)), np.linalg.cholesky(signal))
        return find_shift(signal, even=even)

    monkeypatch.setattr(sketch, "find_shift", other)
    assert lead(found, found.bound, solved(case).bound) > margin


def test_a_wide_prior_brings_the_tighter_bounds_to_unknowns_with_none():
    modes = solved("mode shapes")
    assert modes.bound_method == "fischer"
    assert modes.gap < 0.6 * modes.assessment.gap(modes.bounds["relaxation"])
    sites = np.random.default_rng(0).random((200, 2))
    for noise_sd in (0.2, 1e-5):
        field = od.Problem.from_field(od.Exponential(1, 0.3), sites, noise_sd, trend="linear")
        found = od.design(field, 12, "D")
        assert found.bound_method == "rank-aware + diagonal shift"
        assert found.gap < 0.01


def test_a_second_sketch_reaches_the_bound_that_needs_none(monkeypatch):
    found, whole = (
        CASES["high rank"].solve(search="swap", bounds=bounds)
        for bounds in ([], [RankAware(fewest_directions=400, cutoff=1e-9)])
    )
    monkeypatch.setattr(rank_aware._Averaged, "resketched", lambda same, *_: same)
    once = CASES["high rank"].solve(search="swap")
    left = [found.value - each.bound for each in (found, whole, once)]
    assert left[0] < 1.05 * left[1] and left[2] > 1.25 * left[1]


def test_weak_readings_are_better_bounded_apart():
    found = solved("noisy time series")
    plain = solved("noisy time series", bounds=[RankAware(weak_share=1e-30)])
    assert lead(found, found.bound, plain.bound) > 0.03


@pytest.mark.parametrize("lesser", [Patches(radii=()), Patches(sizing=Sizing(steps=1))])
def test_patches_gain_by_discs_and_by_their_sizing(lesser):
    found = solved("field, A")
    assert lead(found, found.bound, solved("field, A", bounds=[lesser]).bound) > 0.01


def single_places(patches, conflicts):
    return np.diff(patches.indptr) == 1


def each_alone(self, task):
    self._one_by_one(task, task.constraints)


#: For each part of a bound: its case, its lead, and a stand-in that takes it out.
PARTS = {
    "weak sensors": ("two kinds, A", 0.1, patch_split.Field, "weak", np.False_),
    "count": (
        "two kinds, A",
        0.01,
        directions.DirectionCount,
        "_is_full",
        lambda *_: 1,
    ),
    "narrow patches": ("spacing", 0.004, patch_shapes, "are_narrow", single_places),
    "cliques": ("tight spacing", 0.004, patch_shapes, "with_cliques", lambda rules, _: rules),
    "response": ("time series", 0.002, fischer, "Plane", lambda *given: Plane(*given[:3])),
    "shared weights": ("two sets of forecasts", 0.03, composite._OfParts, "minimise", each_alone),
}


@pytest.mark.parametrize("part", only(["shared weights", "weak sensors"], PARTS))
def test_a_bound_is_looser_without_a_part(part, monkeypatch):
    case, margin, *stand_in = PARTS[part]
    found = solved(case)
    monkeypatch.setattr(*stand_in)
    assert lead(found, found.bound, solved(case).bound) > margin


def test_linx_gains_by_new_scales():
    found, once = (solved("most sites, D", bounds=[x]) for x in (Linx(), Linx(rounds=1)))
    assert lead(found, found.bound, once.bound) > 5e-4


@pytest.mark.slow
def test_the_leading_part_of_what_landmarks_miss_is_far_less_than_all_of_it(monkeypatch):
    options = {"effort": ON_DEMAND, "bounds": [RankAwareWithTarget(landmarks=500)]}
    found = solved("many lines", **options)
    monkeypatch.setattr(sketch.Projection, "largest_residuals", lambda *_: (np.inf, False))
    assert lead(found, found.bound, solved("many lines", **options).bound) > 0.02


@pytest.mark.parametrize("case", [slow("field, A"), slow("paper, 20")])
def test_thorough_is_tighter(case):
    normal, thorough = (solved(case, effort=effort) for effort in ("normal", "thorough"))
    best = CASES[case].solve().value
    assert best - thorough.bound < 0.97 * (best - normal.bound)


def test_a_bound_refuses_a_bad_option():
    with pytest.raises(od.InputError, match="fewest_directions"):
        solved("field, A", bounds=["patches:fewest_directions=0"])
