"""An option is declared once, and named in messages as its user would write it."""

import inspect
import re

import attrs
import numpy as np
import pytest

import oedsur as od
from oedsur.solve.settings import Settings
from oedsur.support import registry
from oedsur.support.options import declared, describes_options, option, spelt_by, takes_options

PROBLEM = od.Problem.from_field("exponential:sd=1,length=0.3", od.Box((4, 4)), 0.3)


def test_a_field_gives_a_keyword_with_its_type_default_and_description():
    @attrs.frozen(kw_only=True)
    class More:
        patience: int = attrs.field(default=3, metadata=declared("How long to go on.", "N"))

    @describes_options({"": attrs.fields(More)})
    @takes_options(More)
    def solve(problem, **options: object):
        """Solve.

        Args:
            problem: What to solve.

        Returns:
            Nothing.
        """

    assert str(inspect.signature(solve)) == "(problem, *, patience: int = 3)"
    assert "What to solve.\n    patience: How long to go on.\n\nReturns:" in solve.__doc__


def test_the_help_of_design_describes_each_argument_once_and_sets_the_rules_apart():
    sections = re.findall(r"^Args.*:\n(?: .*\n)+", od.design.__doc__.split("Returns:")[0], re.M)
    described = [re.findall(r"^ {4}(\w+):", section, re.M) for section in sections]
    every = [name for names in described for name in names]
    assert sorted(every) == sorted(inspect.signature(od.design).parameters)
    assert list(attrs.fields_dict(od.Rules)) in described


@pytest.mark.parametrize(
    "kind", ["criterion", "relaxer", "rounding", "decomposition", "search", "bound"]
)
def test_the_help_of_design_names_the_built_in_strategies(kind):
    entry = re.search(rf"^    {kind}s?: .*\n(?: {{8}}.*\n)*", od.design.__doc__, re.M)[0]
    names = [registry.name_of(strategy) for strategy in registry.built_in(kind)]
    assert names and all(repr(name) in entry for name in names)


def test_a_record_holds_every_setting(tmp_path):
    od.design(PROBLEM, 2, time_limit=60, decomposition="hilbert").save(tmp_path / "plan.json")
    settings = od.load(tmp_path / "plan.json").settings
    assert settings.keys() == attrs.fields_dict(Settings).keys() - {"progress", "decomposition"}
    assert settings["time_limit"] == 60 and "Hilbert()" in settings["rounding"]


def test_python_spells_an_option_as_a_keyword():
    spelt = option("n"), option("crs", ...), option("no_data", "none"), option("log", python="ln")
    assert option("crs", 4326, of="Points") == "crs=4326 of Points"
    assert spelt == ("n", "crs=", "no_data='none'", "ln")


def test_a_front_end_spells_only_its_own_options_and_only_while_it_runs():
    def refusal():
        with pytest.raises(od.InputError) as caught:
            od.design(PROBLEM, 2, time_limit=-1)
        return str(caught.value)

    with spelt_by(lambda name, value: "TIME" if name == "time_limit" else None):
        assert refusal().startswith("TIME must not") and option("seed", 1) == "seed=1"
    assert refusal().startswith("time_limit must not")


def test_a_decomposition_may_hold_an_array():
    @attrs.frozen
    class InOrder(od.Decomposition):
        order: np.ndarray

        def partition(self, domain):
            return od.Partition.from_order(self.order)

    assert od.design(PROBLEM, 3, decomposition=InOrder(np.arange(16))).n == 3


def test_a_record_holds_the_rules_that_are_numbers_or_words(tmp_path):
    rules = {"min_spacing": 0.3, "repeats": 2, "cost": 1.5, "budget": 9}
    od.design(PROBLEM, 2, exclude=[0], **rules).save(tmp_path / "plan.json")
    settings = od.load(tmp_path / "plan.json").settings
    assert {k: v for k, v in settings.items() if k in attrs.fields_dict(od.Rules)} == rules


def test_a_scored_plan_is_not_told_to_change_n():
    judged = od.score(PROBLEM, [0, 1], groups=np.arange(16) % 2, at_least=2)
    with pytest.raises(od.InfeasibleError, match="Raise the plan's size, or lower at_least"):
        _ = judged.bound
