"""Operators, factored priors and composed problems, against the dense formulas."""

import pickle
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest
from cases import seeds, slow
from oracle import Dense, root_of
from scipy import sparse
from scipy.linalg import block_diag
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import oedsur as od
from oedsur.model.formulations import composing
from oedsur.model.posteriors.linear import ComposedModel
from oedsur.model.posteriors.wide import WideModel
from oedsur.numerics.effort import NORMAL, QUICK


class Counted(LinearOperator):
    def __init__(self, matrix):
        super().__init__(float, matrix.shape)
        self.matrix, self.count = matrix, 0

    def _matvec(self, x):
        self.count += 1
        return self.matrix @ x

    def _rmatvec(self, y):
        self.count += 1
        return self.matrix.T @ y


def with_thresholds(problem, **sizes):
    """The same problem, composed at other thresholds."""
    formulation = attrs.evolve(problem.arrays.formulation, sizes=composing.Thresholds(**sizes))
    return attrs.evolve(problem, arrays=attrs.evolve(problem.arrays, formulation=formulation))


def chain(size, reach=3.0):
    """The precision of a smooth random line."""
    steps = sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(size - 1, size))
    half = reach**2 * steps.T @ steps + sparse.eye_array(size)
    return sparse.csr_array(half @ half)


def random_case(rng):
    size, each, width = int(rng.integers(5, 8)), int(rng.choice([1, 2])), 60
    matrix = rng.normal(size=(size * each, width)) * (rng.random((size * each, width)) < 0.3)
    if rng.random() < 0.3:
        matrix[1], matrix[2] = matrix[0], 0
    unit = 10.0 ** rng.choice([-6, 0, 6])
    kind, mean = rng.choice(["white", "precision", "dense precision", "root", "thin"]), 2 * unit
    root = np.linalg.inv(np.linalg.cholesky(chain(width).toarray())).T * unit
    if kind == "white":
        root = np.diag(rng.lognormal(size=width)) * unit
    elif kind == "thin":
        root = rng.normal(size=(width, 4)) * unit
    as_given = rng.choice([np.array, sparse.csr_array, aslinearoperator])
    prior = {
        "white": lambda: od.White(root.diagonal(), mean=mean),
        "precision": lambda: od.Precision(chain(width) / unit**2, mean=mean),
        "dense precision": lambda: od.Precision(chain(width).toarray() / unit**2, mean=mean),
    }.get(kind, lambda: od.Root(as_given(root), mean=mean))()
    target = rng.normal(size=(int(rng.choice([2, 9, 50])), width)) if rng.random() < 0.6 else None
    if target is not None and rng.random() < 0.4:
        target = np.vstack([target, target[0] + target[1]])
    old = rng.normal(size=(int(rng.integers(1, 3)), width)) if rng.random() < 0.5 else None
    trend, noise = rng.choice([None, "constant"]), unit * rng.choice([0.01, 1, 10])
    problem = od.Problem.from_matrix(
        aslinearoperator(matrix),
        prior,
        noise,
        target=None if target is None else as_given(target),
        existing=None if old is None else as_given(old),
        trend=trend,
        readings=each,
    )
    dense = Dense(
        matrix.reshape(size, each, width),
        np.full((size, each), noise),
        root,
        np.eye(width) if target is None else target,
        None if old is None else old / noise,
        None if trend is None else np.full((width, 1), unit),
    )
    return (
        with_thresholds(problem, composed_from=rng.choice([0, 0, 1e9]), joint_targets=5),
        dense,
        mean,
    )


@pytest.mark.parametrize("seed", seeds(40, quick=range(20)))
def test_every_composition_agrees_with_the_dense_formulas(seed):
    rng = np.random.default_rng(seed)
    problem, dense, mean = random_case(rng)
    for criterion in "ADG":
        best, optimum = od.design(problem, 3, criterion), dense.optimum(3, criterion)
        true = dense.of(best.indices, criterion)
        # Beside an open trend, a wide model's D lacks a constant.
        wide = isinstance(problem.arrays.model, WideModel)
        shift = true - best.value if wide and criterion == "D" and np.isinf(best.baseline) else 0
        if not best.value_is_exact:
            shift = true - best.value
            assert abs(shift) < 0.2 * true and best.baseline + shift == pytest.approx(
                dense.of([], "A"), rel=1e-6
            )
        assert best.value + shift == pytest.approx(true, rel=1e-6, abs=1e-6 * (criterion == "D"))
        assert true == pytest.approx(optimum, rel=1e-6, abs=1e-6 * (criterion == "D"))
        assert best.bound + shift <= optimum + 1e-6 * abs(optimum)
    weights = np.isin(np.arange(problem.size), best.indices) * 1.0
    sds = np.linalg.norm(dense.factor(weights), axis=1)
    error = 0.35 if problem.arrays.formulation.variance_is_estimated else 1e-5
    assert best.assessment.sd_of(np.arange(len(sds)))[1] == pytest.approx(sds, rel=error)
    assert best.rms_sd == pytest.approx(np.sqrt(np.mean(sds**2)), rel=error / 3)

    rows = dense.matrix[best.indices].reshape(-1, len(dense.root)) / dense.noise[0, 0]
    rows = rows if dense.existing is None else np.vstack([rows, dense.existing])
    truth = mean + dense.root @ rng.normal(size=dense.root.shape[1])
    read = np.split(rows @ truth * dense.noise[0, 0], [3 * dense.matrix.shape[1]])
    found = od.estimate(problem, best.indices, read[0], existing_values=read[1])
    spread = attrs.evolve(dense, target=np.eye(len(truth))).factor(weights)
    expected = dense.target @ (mean + spread @ (rows @ spread).T @ (rows @ (truth - mean)))
    assert found.sd == pytest.approx(sds, rel=error)
    assert np.abs(found.mean - expected).max() < 1e-4 * sds.max()
    draws = found.samples(3000) - found.mean
    assert draws.std(axis=0) == pytest.approx(sds, rel=0.08)


@pytest.mark.parametrize("seed", seeds(12, quick=range(4)))
def test_stations_that_update_many_rows_agree_with_the_dense_formulas(seed):
    rng, width = np.random.default_rng(seed), 6 if seed % 4 < 2 else 200
    matrix, sds = rng.normal(size=(9, width)) * 0.8 ** np.arange(width), rng.lognormal(size=width)
    target = sparse.csr_array(rng.normal(size=(width + 3, width))) if seed % 3 == 0 else None
    old = rng.normal(size=(int(rng.integers(target is None, 3)), width))
    trend = "constant" if seed % 2 and len(old) else None
    stated = od.White(sds, mean=1), 0.5, None, target
    whole = od.Problem.from_matrix(aslinearoperator(matrix), *stated, existing=old, trend=trend)
    problem = with_thresholds(whole, composed_from=0, multiplied_out=0, spanned_readings=0)
    assert isinstance(problem.arrays.model, ComposedModel)
    reduced = {"reduced_from": 3, "stored_readings": 3, "streamed_unknowns": 3, "most_rank": 5}
    reduced["copied_entries"] = 3
    for criterion in "ADEG" if width < 100 else "AD":
        exact, best = (od.design(each, 3, criterion) for each in (whole, problem))
        assert (best.value, best.baseline, best.rms_sd) == pytest.approx(
            (exact.value, exact.baseline, exact.rms_sd), rel=1e-7
        )
        rough = od.design(problem, 3, criterion, exact=False, effort=attrs.evolve(QUICK, **reduced))
        assert rough.bound - 1e-9 <= exact.value <= rough.value + 1e-9
    read = {"values": [1.0, 2.0], "existing_values": np.ones(len(old))}
    found, expected = (od.estimate(each, [2, 5], **read) for each in (problem, whole))
    assert np.hstack([found.mean, found.sd]) == pytest.approx(
        np.hstack([expected.mean, expected.sd])
    )


@pytest.mark.parametrize("sizes", [{}, {"composed_from": 0, "joint_targets": 0}])
def test_the_manuals_pde_gains_what_the_dense_formula_says(sizes):
    page, manual = Path(__file__).parents[2] / "docs/simulators.md", {}
    exec(page.read_text().split('title="plume.py"')[1].split("```")[0], manual)
    model, precision, areas = manual["plume"](side=12)
    target, root = np.diag(np.sqrt(areas)), root_of(np.linalg.inv(precision.toarray()))
    stated = od.Precision(precision), 0.1, manual["SITES"], sparse.csr_array(target)
    problem = with_thresholds(od.Problem.from_matrix(model, *stated, readings=5), **sizes)
    dense = Dense((model @ np.eye(144)).reshape(100, 5, 144), np.full((100, 5), 0.1), root, target)
    for criterion in "AD":
        found = od.score(problem, sites := np.arange(3, 100, 10), criterion)
        gain = dense.of([], criterion) - dense.of(sites, criterion)
        assert found.baseline - found.value == pytest.approx(gain, rel=1e-8)


def test_an_estimated_prior_variance_leaves_gain_and_gap_exact():
    matrix = np.random.default_rng(0).normal(size=(25, 400))
    problem = od.Problem.from_matrix(aslinearoperator(matrix), od.Precision(chain(400)), 0.3)
    exact = od.design(problem, 4)
    wide = od.design(with_thresholds(problem, composed_from=0, solved_variances=0), 4)
    assert exact.value_is_exact and not wide.value_is_exact
    assert wide.indices.tolist() == exact.indices.tolist()
    assert wide.baseline - wide.value == pytest.approx(exact.baseline - exact.value, rel=1e-9)
    assert wide.baseline != exact.baseline == pytest.approx(wide.baseline, rel=0.05)
    assert "estimated from draws" in wide._repr_html_()


@pytest.mark.parametrize("zeros", [0, 30])
def test_weights_on_all_unknowns_need_no_covariance_under_d(zeros):
    rng = np.random.default_rng(0)
    matrix, weights = rng.normal(size=(8, 90)), rng.random(90) * (np.arange(90) >= zeros)
    stated = od.Precision(chain(90)), 0.3, None, sparse.diags_array(weights)
    problem = od.Problem.from_matrix(aslinearoperator(matrix), *stated)
    wide = with_thresholds(problem, composed_from=0, joint_targets=5)
    assert wide.arrays.model.determined == (not zeros)
    assert od.score(wide, [1, 5], "D").value == pytest.approx(od.score(problem, [1, 5], "D").value)


def test_a_station_beside_a_hundred_thousand_unknowns_needs_no_square():
    rng = np.random.default_rng(0)
    entries = rng.normal(size=820), (np.arange(820) // 20, rng.integers(0, 300, 820) * 333)
    matrix = sparse.csr_array(entries, shape=(41, 100_000))
    problem = od.Problem.from_matrix(matrix[1:], od.White(2), 0.5, existing=matrix[[0]])
    best = od.design(problem, 3)
    rows = matrix[[0, *best.indices + 1]].toarray() * 2 / 0.5
    signals = np.linalg.eigvalsh(rows @ rows.T)
    assert best.value == pytest.approx(4 * (100_000 - (signals / (1 + signals)).sum()), rel=1e-12)
    assert best.value_is_exact and best.status == "optimal"
    assert best.baseline - best.bounds["simple"] < 1.01 * (best.baseline - best.value)
    assert od.curve(problem, until_sd=best.rms_sd * (1 + 1e-9)).enough.n == 3
    with pytest.raises(od.LimitError, match="whole covariance of the 100,000 targets"):
        od.design(problem, 3, "E")


def test_many_rows_that_hardly_overlap_need_no_search():
    strengths = np.random.default_rng(0).permutation(np.linspace(1, 2, 300))
    matrix = sparse.csr_array(sparse.diags_array(strengths, shape=(300, 400)))
    problem = od.Problem.from_matrix(aslinearoperator(matrix), existing=np.eye(400)[-1])
    problem = with_thresholds(problem, composed_from=0, multiplied_out=0, spanned_readings=0)
    sizes = {"reduced_from": 9, "stored_readings": 9, "streamed_unknowns": 9, "most_rank": 9}
    sizes["copied_entries"] = 9
    best = od.design(problem, 5, effort=attrs.evolve(NORMAL, **sizes))
    assert set(best.indices) == set(np.argsort(strengths)[-5:]) and best.status == "converged"
    assert not {"greedy", "swap", "bound: relaxation"} & {stage.name for stage in best.stages}


@pytest.mark.parametrize(
    ("shape", "rank", "most"),
    [
        ((300, 500), 12, 50),
        slow((500, 300), 12, 50),
        slow((120, 500), 120, 124),
        slow((500, 120), 120, 124),
        ((120, 500), 55, 124),
        ((20, 500), 20, 24),
    ],
)
def test_solves_are_few_and_made_once(shape, rank, most):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(shape[0], rank)) @ rng.normal(size=(rank, shape[1]))
    sds, noise = rng.lognormal(0, 8, shape[1]), rng.lognormal(3, 1, shape[0])
    operator, others = Counted(matrix / sds), (od.White(sds), noise)
    problem = od.Problem.from_matrix(operator, *others)
    assert operator.count == problem.solves == 4
    best = od.design(problem, 2, "D", effort="quick")
    od.curve(problem, [1, 3], effort="quick")
    od.estimate(problem, best, [1.0, -1.0])
    assert operator.count == problem.solves == best.solves <= most
    assert best.bound_kind == ("estimated" if rank == 12 else "proven")
    stored = od.Problem.from_matrix(matrix / sds, *others)
    for sites in (best.indices, np.arange(15)):
        values = [od.score(each, sites, "D").value for each in (problem, stored)]
        assert values[0] == pytest.approx(values[1], rel=1e-8)


def test_a_direction_that_one_row_alone_sees_is_not_lost():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(400, 5)) @ rng.normal(size=(5, 600))
    matrix[123] += 1e-3 * rng.normal(size=600)
    problems = [od.Problem.from_matrix(each) for each in (aslinearoperator(matrix), matrix)]
    values = [od.score(each, np.arange(120, 130), "D").value for each in problems]
    assert values[0] == pytest.approx(values[1], rel=1e-9) and problems[0].solves < 40


def test_a_long_series_of_few_unknowns_takes_as_few_solves():
    operator = Counted(np.random.default_rng(0).normal(size=(400, 3)))
    od.design(od.Problem.from_matrix(operator, readings=40, noise_cov=np.eye(40) + 1), 2)
    assert operator.count == 4 + 3


def test_a_root_of_few_columns_takes_as_few_solves():
    rng = np.random.default_rng(0)
    operator = Counted(rng.normal(size=(80, 200)))
    od.design(od.Problem.from_matrix(operator, od.Root(rng.normal(size=(200, 6)))), 2)
    assert operator.count == 4 + 6


def test_an_operator_that_is_too_large_to_keep_is_used_as_it_is():
    matrix = np.random.default_rng(0).normal(size=(50, 70))
    problem = with_thresholds(od.Problem.from_matrix(aslinearoperator(matrix)), solved_entries=3000)
    assert od.design(problem, 2).value == pytest.approx(
        od.design(od.Problem.from_matrix(matrix), 2).value
    )


def test_an_operator_may_work_in_place():
    matrix, result = np.random.default_rng(0).normal(size=(9, 9)), {}

    def product(factor, x):
        kept = result.setdefault(x.shape, np.empty(x.shape))
        kept[:], x[:] = factor @ x, 0
        return kept

    class InPlace:
        shape = matrix.shape

        def matmat(self, x):
            return product(matrix, x)

        def rmatmat(self, y):
            return product(matrix.T, y)

    values = [od.score(od.Problem.from_matrix(m), [1, 4]).value for m in (InPlace(), matrix)]
    assert values[0] == pytest.approx(values[1])


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("shared", [True, False])
def test_correlated_errors_agree_with_generalised_least_squares(form, shared):
    rng = np.random.default_rng(0)
    matrix, old, roots = (rng.normal(size=size) for size in [(18, 4), (3, 4), (6, 3, 3)])
    noise = (roots @ roots.swapaxes(1, 2) + 0.1 * np.eye(3))[[0] * 6 if shared else slice(None)]
    problem = od.Problem.from_matrix(
        form(matrix),
        sensors=od.Points(np.arange(12.0).reshape(6, 2), within=(1, 0, 99, 99)),
        readings=3,
        noise_cov=noise[0] if shared else noise,
        existing=old,
        existing_noise_sd=None if shared else 2.0,
    )
    rows = np.vstack([matrix[12:15], matrix[3:6], old])
    weight = np.linalg.inv(block_diag(noise[4], noise[1], noise[0] if shared else 4 * np.eye(3)))
    covariance, read = np.linalg.inv(np.eye(4) + rows.T @ weight @ rows), rng.normal(size=9)
    assert od.score(problem, [1, 4]).value == pytest.approx(covariance.trace())
    found = od.estimate(problem, [4, 1], read[:6].reshape(2, 3), existing_values=read[6:])
    assert found.mean == pytest.approx(covariance @ rows.T @ weight @ read)
    with pytest.raises(od.InputError, match="one row per site"):
        od.estimate(problem, [4, 1], read[:6].reshape(3, 2), existing_values=read[6:])


def test_labelled_priors_are_joined_by_name():
    names, rng = list("abcd"), np.random.default_rng(0)
    matrix = pd.DataFrame(rng.normal(size=(5, 4)), columns=names)
    root = pd.DataFrame(rng.normal(size=(4, 4)), index=names)
    precision = pd.DataFrame(np.linalg.inv(root @ root.T), index=names, columns=names)
    turned = precision.iloc[::-1, ::-1]
    priors = root @ root.T, od.Root(root[::-1]), od.Precision(turned)
    priors += (od.Precision(turned.reset_index(drop=True)),)
    values = [od.score(od.Problem.from_matrix(matrix, prior), [0, 3]).value for prior in priors]
    assert values == pytest.approx([values[0]] * 4)


def test_a_precision_serves_a_field_and_survives_pickling():
    places, prior = np.arange(30.0), pickle.loads(pickle.dumps(od.Precision(chain(30))))
    problems = [
        od.Problem.from_field(each, places, 0.1)
        for each in (prior, np.linalg.inv(chain(30).toarray()))
    ]
    assert od.score(problems[0], [3, 20]).value == pytest.approx(
        od.score(problems[1], [3, 20]).value
    )


LAPLACIAN = sparse.csr_array(np.diff(np.eye(50), axis=0).T @ np.diff(np.eye(50), axis=0)) / 3


@pytest.mark.parametrize("form", [sparse.csr_array, lambda matrix: matrix.toarray()])
@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (LAPLACIAN, "not positive definite"),
        (LAPLACIAN - 0.01 * sparse.eye_array(50), "not positive definite"),
        (-chain(50), "diagonal has -"),
        (sparse.csr_array(sparse.triu(chain(50))), "not symmetric"),
        (chain(50)[:40], "square"),
        (chain(50) * np.nan, "NaN"),
    ],
)
def test_a_precision_that_is_none_is_refused(form, matrix, message):
    with pytest.raises(od.InputError, match=message):
        od.Precision(form(matrix))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"readings": 4}, "no multiple of readings=4"),
        ({"sensors": np.arange(3.0)}, "give readings=2"),
        ({"prior": od.Precision(chain(4))}, "there are 3 unknowns"),
        ({"prior": od.Root(np.ones((2, 3)))}, "there are 3 unknowns"),
        ({"noise_cov": np.eye(5)}, "each of the 6 candidates"),
        ({"readings": 2, "noise_cov": np.ones((2, 2))}, "not positive definite"),
        ({"readings": 2, "noise_cov": [[1, 0], [0.5, 1]]}, "not symmetric"),
        ({"readings": 2, "noise_cov": np.eye(2), "noise_sd": 2}, "only one of the two"),
        ({"readings": 2, "noise_cov": np.eye(2), "existing": np.ones(3)}, "existing_noise_sd"),
        ({"prior": aslinearoperator(np.eye(3))}, "covariance to Root"),
        ({"target": LinearOperator((3, 3), lambda x: x[1:], dtype=float)}, "must give 3 numbers"),
        ({"target": sparse.eye_array(4)}, "target has shape"),
        ({"target": LinearOperator((3, 3), lambda x: x, lambda y: -y)}, "target fails the dot"),
    ],
)
def test_what_does_not_fit_is_refused(options, message):
    with pytest.raises(od.InputError, match=message):
        od.Problem.from_matrix(aslinearoperator(np.ones((6, 3))), **options)
