"""A new objective is one class, and a new stage one function."""

import itertools
import math

import attrs
import numpy as np
import pytest

import oedsur as od
from oedsur.model.criteria import Evaluation, Objective
from oedsur.model.criteria.of_model import objective_of
from oedsur.solve import recipes
from oedsur.solve.settings import Settings
from oedsur.solve.setup import Setup

PROBLEM = od.Problem.from_matrix(np.random.default_rng(0).normal(size=(13, 4)))


@attrs.frozen(eq=False)
class Sum(Objective):
    terms: list

    @property
    def size(self):
        return self.terms[0].size

    def evaluate(self, weights):
        return SumEvaluation(self, weights)

    def subset(self, sites):
        return attrs.evolve(self, terms=[term.subset(sites) for term in self.terms])


class SumEvaluation(Evaluation):
    def __init__(self, objective, weights):
        super().__init__(objective, weights)
        self.parts = [term.evaluate(weights) for term in objective.terms]

    @property
    def value(self):
        return sum(part.value for part in self.parts)

    def _gradient(self):
        return sum(part.gradient for part in self.parts)

    def rounding(self, linear):
        return sum(part.rounding(linear) for part in self.parts)


class APlusD(od.Criterion):
    value = gradient = None

    def _objective(self, model):
        terms = [objective_of(criterion, model) for criterion in (od.AOptimal(), od.DOptimal())]
        return Sum(sum(term.baseline for term in terms), terms)


def test_a_sum_of_objectives_has_no_model_and_runs_through_every_stage():
    designs = itertools.combinations(range(13), 3)
    optimum = min(sum(od.score(PROBLEM, d, c).value for c in "AD") for d in designs)
    found = od.design(PROBLEM, 3, APlusD(), exact=False, effort="quick")
    assert -math.inf < found.bound <= optimum == pytest.approx(found.value)
    assert od.design(PROBLEM, 3, APlusD(), exact=True).bound == pytest.approx(optimum)
    assert found.ranking.values[-1] == pytest.approx(found.value)


def test_a_new_stage():
    def first_rows(state):
        state.offer("first rows", np.arange(state.constraints.most))

    setup = Setup.of(PROBLEM.arrays, Settings(), od.Rules().in_arrays(PROBLEM), 3, math.inf)
    state = recipes.start(setup, setup.rules.feasible_set(PROBLEM.arrays, 3))
    assert state.run("first rows", first_rows) == state.designs
    recipes.close(state)
    assert (state.best.method, state.ledger[0].name) == ("first rows", "first rows")
    assert state.bound < state.value == pytest.approx(od.score(PROBLEM, [0, 1, 2]).value)
