"""Criterion G, and a user's criterion with kinks."""

import attrs
import numpy as np
import pytest
from cases import seeds
from oracle import random_case
from scipy.special import logsumexp, softmax

import oedsur as od

FIELD = od.Problem.from_field(od.Matern(1, 0.3), od.Box((9, 9)), 0.1)


@attrs.frozen
class Soft(od.Criterion):
    width: float

    def value(self, covariance):
        heat = self.width / np.log(len(covariance) + 1)
        return heat * logsumexp(covariance.diagonal() / heat)

    def gradient(self, covariance):
        return np.diag(softmax(covariance.diagonal() * np.log(len(covariance) + 1) / self.width))


class Worst(od.GOptimal):
    def value(self, covariance):
        return covariance.diagonal().max()


class Helped(Worst):
    def smoothed(self, width):
        return Soft(width)

    def floor(self):
        return 0


def test_three_points_give_a_quadratic_its_classical_worst_variance():
    rows = np.vander(np.linspace(-1, 1, 41), 3)
    best = od.design(od.Problem.from_matrix(rows, od.Flat(), target=rows), 3, "G")
    assert best.indices.tolist() == [0, 20, 40] and best.value == pytest.approx(1)


def test_g_beats_the_design_for_a_and_its_bound_is_at_least_the_mean():
    total, worst = (od.design(FIELD, 6, criterion, effort="quick") for criterion in "AG")
    assert worst.value < min(od.score(FIELD, total, "G").value, worst.references.even)
    assert worst.bound_kind == "proven" and 0.98 * total.bound / 81 <= worst.bound < worst.value


def test_g_never_forms_the_covariance_of_its_targets(monkeypatch):
    monkeypatch.setattr("oedsur.model.posteriors.field.FieldModel.target_covariance", None)
    problem = od.Problem.from_field(od.Matern(1, 0.3), od.Box((6, 6)), target=od.Box((30, 30)))
    best = od.design(problem, 8, "G", effort="quick")
    assert best.value == pytest.approx(
        od.estimate(problem, best, np.zeros(8), mean=0).sd.max() ** 2
    )


@pytest.mark.parametrize("seed", seeds(20))
def test_the_gains_of_additions_are_exact(seed):
    problem, dense = random_case(np.random.default_rng(seed), size=9, strength=3)
    weights = 1.0 * (np.arange(9) < 5)
    evaluation = problem.arrays.objective(od.GOptimal()).evaluate(weights)
    after = [dense.of([*range(5), site], "G") for site in range(5, 9)]
    found = evaluation.value - evaluation.additions(weights == 0)[5:]
    assert found == pytest.approx(after, rel=1e-6)


def test_a_users_kinks_get_no_negative_bound_and_a_smoothing_tightens_it():
    plain, helped = (od.design(FIELD, 12, c, effort="quick") for c in (Worst(), Helped()))
    relaxed = od.InteriorPoint().relax(FIELD, 12, "G", tolerance=1e-4)
    assert 0 < plain.bound < 0.9 * relaxed.bound < helped.bounds["relaxation"] <= relaxed.value
    assert helped.bound_kind == "assumed"


@pytest.mark.parametrize("seed", seeds(8))
def test_a_smoothing_keeps_the_bound_below_the_optimum(seed):
    problem, dense = random_case(np.random.default_rng(seed), size=8, strength=1)
    found = od.design(problem, 4, Helped(), exact=False, effort="quick")
    assert max(found.bounds.values()) <= dense.optimum(4, "G") * (1 + 1e-8)
    assert found.value == pytest.approx(dense.of(found.indices, "G"))


@pytest.mark.parametrize(
    ("method", "words"),
    [
        ({"floor": lambda self: 0.9}, "below its floor"),
        ({"floor": lambda self: "0"}, "must return a number"),
        ({"smoothed": lambda self, width: Soft(30 * width)}, "within the width"),
        ({"smoothed": lambda self, width: width}, "must return a Criterion"),
    ],
)
def test_a_false_floor_or_smoothing_is_named(method, words):
    with pytest.raises(od.StrategyError, match=f"Faulty.*{words}"):
        od.design(FIELD, 12, type("Faulty", (Worst,), method)())


def test_fields_of_those_names_are_not_taken_for_the_methods():
    mine = type("Mine", (Worst,), {"floor": 5.0, "smoothed": True})()
    assert od.design(FIELD, 2, mine, effort="quick").bound < 1
