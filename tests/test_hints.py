"""Public signatures have real types, and tools can read them at run time."""

import inspect
import typing

import attrs
import pytest

import oedsur as od
from oedsur.api.rules import RuleKeywords
from oedsur.solve.settings import Options, Settings


def functions():
    """Each public function, and each public class's constructor, methods and properties."""
    for module in (od, od.plot, od.testing):
        for name in module.__all__:
            item = getattr(module, name)
            if not callable(item):
                continue
            if not inspect.isclass(item):
                yield pytest.param(item, id=f"{module.__name__}.{name}")
                continue
            if attrs.has(item):
                yield pytest.param(item, id=name)
            for key, member in vars(item).items():
                member = getattr(member, "fget", getattr(member, "__func__", member))
                written = key == "__init__" and not attrs.has(item)
                if inspect.isfunction(member) and (written or not key.startswith("_")):
                    yield pytest.param(member, id=f"{name}.{key}")


@pytest.mark.parametrize("function", list(functions()))
def test_annotations_resolve_and_none_is_any(function):
    for name, hint in typing.get_type_hints(function).items():
        options = typing.get_args(hint) if typing.get_origin(hint) is typing.Union else [hint]
        assert not [option for option in options if option in (typing.Any, object)], name


def test_score_and_curve_take_the_keywords_of_design_with_the_same_defaults():
    def keywords(function):
        found = inspect.signature(function).parameters.values()
        return {each.name: each.default for each in found if each.kind is each.KEYWORD_ONLY}

    passed_on = keywords(Settings.of)
    assert keywords(od.design) == passed_on | {"time_limit": None}
    assert Options.__annotations__.keys() == passed_on.keys() | RuleKeywords.__annotations__.keys()
    assert RuleKeywords.__annotations__.keys() == keywords(od.Rules).keys()
