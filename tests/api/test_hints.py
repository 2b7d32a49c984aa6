"""Public signatures have real types, and tools can read them at run time."""

import inspect
import typing

import attrs
import pytest

import oedsur as od
import oedsur.sklearn
from oedsur.solve.settings import Settings


def functions():
    """Each public function, and each public class's constructor, methods and properties."""
    for module in (od, od.plot, oedsur.sklearn, od.testing):
        for name in module.__all__:
            item = getattr(module, name)
            if not callable(item):
                continue
            if not inspect.isclass(item):
                yield pytest.param(item, id=f"{module.__name__}.{name}")
                continue
            if attrs.has(item):
                yield pytest.param(item, id=name)
            # These two inherit most of what they show.
            bases = item.__mro__[:-1] if item in (od.Problem, od.Design) else [item]
            for key, member in (pair for base in bases for pair in vars(base).items()):
                member = getattr(member, "fget", getattr(member, "__func__", member))
                written = key == "__init__" and not attrs.has(item)
                if inspect.isfunction(member) and (written or not key.startswith("_")):
                    yield pytest.param(member, id=f"{name}.{key}")


@pytest.mark.parametrize("function", list(functions()))
def test_annotations_resolve_and_none_is_any(function):
    hints = typing.get_type_hints(function)
    if function in (od.Relaxer.relax, od.Rounding.round):
        del hints["rules"]  # They only hand these on. `Rules` has their types.
    for name, hint in hints.items():
        options = typing.get_args(hint) if typing.get_origin(hint) is typing.Union else [hint]
        assert not [option for option in options if option in (typing.Any, object)], name


def test_score_and_curve_take_the_keywords_of_design_with_the_same_defaults():
    def keywords(function):
        found = inspect.signature(function).parameters.values()
        return {each.name: each.default for each in found if each.kind is each.KEYWORD_ONLY}

    declared = attrs.fields_dict(Settings) | attrs.fields_dict(od.Rules)
    defaults = {name: field.default for name, field in declared.items() if name != "criterion"}
    assert keywords(od.design) == defaults
    assert keywords(od.score) == {"counts": None, "kinds": None} | defaults
    assert keywords(od.curve) == {"until_sd": None} | defaults
    assert all(f"    {name}: " in od.design.__doc__ for name in declared)
