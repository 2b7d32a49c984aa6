"""Any numbers in a witness give a valid bound or a refusal."""

import collections
import itertools

import drawn
import numpy as np
import pytest
from cases import examples
from hypothesis import given
from hypothesis import strategies as st
from witnesses import bound_of, certificates, solved

import oedsur as od
from oedsur.proofs.file import FORMAT, File

JOBS = drawn.jobs(offers=["plain", *drawn.OFFERS], solvable=True)
WITNESS = [name for name in FORMAT if name.startswith("witness_")]
SCALES = (0, -1, 0.5, 0.9, 1.1, 2, 1e-9, 1e9, 1e17, 1e-160, 1e160, np.nan, np.inf)


def corruptions(array, rng):
    """An array scaled, shifted, shuffled, cut short or redrawn; whole, or in one entry."""
    one = np.arange(array.size).reshape(array.shape) == rng.integers(array.size)
    size = np.abs(array).max() or 1
    for scale in SCALES if array.dtype.kind == "f" else (0, -1, 2):
        yield array * scale
        yield np.where(one, size * scale, array)
    yield from (array + 1, array - 1, rng.permutation(array.ravel()).reshape(array.shape))
    yield (size * rng.normal(size=array.shape)).astype(array.dtype)
    yield (array * rng.lognormal(0, 0.2, array.shape)).astype(array.dtype)
    if array.ndim:
        yield from (array[:1], array[..., :1], array[..., 1:])


@np.errstate(all="ignore")
def corrupted(arrays, rng):
    """The arrays with each one of the witness corrupted or lost in turn, and then all at once."""
    ways = {name: list(corruptions(arrays[name], rng)) for name in WITNESS if name in arrays}
    found = [(name, arrays | {name: wrong}) for name in ways for wrong in ways[name]]
    found += [(name, {key: arrays[key] for key in arrays if key != name}) for name in ways]
    for way in (0, 2, 4, 6, 10):
        found.append(("all", arrays | {name: each[way] for name, each in ways.items()}))
    return found


@given(JOBS, st.integers(0, 2**32))
@examples(4)
def test_no_corrupted_array_gives_a_bound_above_the_optimum(job, seed):
    for proof, arrays, _ in certificates(solved(job)):
        for name, wrong in corrupted(arrays, np.random.default_rng(seed)):
            assert bound_of(wrong) <= job.optimum + job.slack, (proof.name, name)


def with_every_array():
    """Small problems whose certificates hold every array of a witness between them. Each comes with
    its criterion, its bound, its rules, and all designs that keep those."""
    rng, triples = np.random.default_rng(0), list(itertools.combinations(range(9), 3))
    line, cost = np.linspace(0, 1, 9)[:, None], np.array([1, 2, 1, 3, 1, 2, 2, 1, 3])
    prior, tall, wide = od.Exponential(1, 0.4), rng.normal(size=(9, 5)), rng.normal(size=(9, 2, 20))
    field = od.Problem.from_field(prior, line, [0.1, 1, 0.1] * 3, trend="constant")
    spaced = {"min_spacing": 0.2}, [x for x in triples if np.diff(x).min() > 1]
    limit = od.Linear(1.0 * (np.arange(9) < 5), at_most=1)
    ruled = {"cost": cost, "budget": 5, "constraints": [limit]}
    kept = ruled, [x for x in triples if cost[list(x)].sum() <= 5 and x[1] >= 5]
    forecasts = od.Problem.from_matrix(tall, target=rng.normal(size=(4, 5)))
    yield field, "A", "patches", *spaced
    yield od.Problem.from_field(prior, line, 0.3), "E", "diagonal-shift", *kept
    yield forecasts, "A", "rank-aware-with-target", {}, triples
    yield od.Problem.from_matrix(tall), "A", "rank-aware", {}, triples
    yield od.Problem.from_matrix(wide * [[1], [0.1]]), "D", "rank-aware", {}, triples
    yield od.Problem.from_matrix(wide[:, :, :6], od.Flat()), "D", "fischer", {}, triples
    yield od.Problem.from_matrix(tall), "D", "linx", {}, triples


def test_every_array_of_a_witness_is_corrupted_and_no_bound_passes_the_optimum():
    met, rng = set(), np.random.default_rng(0)
    for problem, criterion, bound, rules, designs in with_every_array():
        values = [od.score(problem, list(x), criterion).value for x in designs]
        best = od.design(problem, 3, criterion, exact=False, bounds=[bound], **rules)
        for proof, arrays, verdict in certificates(best):
            if met >= arrays.keys():
                continue
            met |= arrays.keys()
            assert verdict.bound > proof.value - 1e-6 * abs(proof.value)
            for name, wrong in corrupted(arrays, rng):
                assert bound_of(wrong) <= min(values) + 1e-10 * abs(min(values)), name
    assert met >= set(WITNESS)


@st.composite
def witness_for(draw, file, kind):
    """Drawn numbers in the shapes that a file leaves open, for one kind of witness."""
    readings, width = file.sizes["N"], drawn.pick(draw, 1, 1, 2, 3)
    block = drawn.pick(draw, *(size for size in (1, 2, 4) if readings % size == 0))
    open_ = int((file["excluded"][file["owner"]] == 0).sum())
    sizes = file.sizes | dict.fromkeys("jkCg", width) | {"z": 4, "h": 2, "a": open_}
    sizes |= {"S": readings // block, "b": block}
    names = [x for x in WITNESS if x.split("_")[1] == kind and not drawn.pick(draw, *[0] * 5, 1)]
    names += [x for x in WITNESS[:4] if drawn.sometimes(draw)] + ["witness_wide"]
    found = {}
    for name in names:
        shape = [sizes[letter] for letter in FORMAT[name][1]]
        numbers = np.resize(drawn.numbers(draw, 3, 23), shape) * drawn.pick(draw, 0.1, 1, 0.01, 30)
        found[name] = np.abs(numbers) if len(shape) < 2 and not drawn.sometimes(draw) else numbers
        if FORMAT[name][0] == "i":
            pairs = np.abs(32 * np.resize(drawn.numbers(draw, 1, 8), shape)).astype(int)
            found[name] = pairs % [width, open_] if shape else np.array(block + (kind[0] == "i"))
    return found


KINDS = {"tangent": "ADEG", "interlacing": "AE", "target": "AEG", "patches": "AEG"}
KINDS |= {"spectral": "ADEG", "fischer": "D", "linx": "D"}


@pytest.mark.parametrize("kind", KINDS)
def test_a_drawn_witness_gives_no_bound_above_the_optimum(kind):
    cases = drawn.matrices(units=[1]) if kind == "target" else drawn.problems(units=[1])
    accepted = collections.Counter()

    @given(
        drawn.jobs(cases, KINDS[kind], offers=["plain", *drawn.OFFERS], solvable=True), st.data()
    )
    @examples(6)
    def holds(job, data):
        arrays = job.design(exact=False, search=None, effort="quick")._certified()[0]
        stated = {name: array for name, array in arrays.items() if name not in WITNESS}
        for _ in range(4):
            witness = data.draw(witness_for(File(stated), kind))
            bound = bound_of(stated | witness)
            assert bound <= job.optimum + job.slack
            accepted[bound > -np.inf and any(kind in name for name in witness)] += 1

    holds()
    assert accepted[True]


def test_patches_too_faint_to_be_squared_explain_nothing_for_free():
    rows, each = np.random.default_rng(0).normal(size=(8, 4)), np.ones(8)
    best = od.design(od.Problem.from_matrix(rows, od.White(1e-9), noise_sd=1e-9), 3)
    stated = {name: x for name, x in best._certified()[0].items() if name not in WITNESS}
    patches = {"at": np.column_stack([np.arange(8)] * 2), "values": 1e-162 * each, "slopes": each}
    patches |= {"scales": 1e160 * each, "response": rows * 1e155, "lent": each / 2}
    patches |= {"threshold": np.array(1e-40), "share": np.array(1.0), "directions": np.eye(4)}
    witness = {f"witness_patches_{name}": array for name, array in patches.items()}
    assert -np.inf < bound_of(stated | witness) <= best.value
