"""Public signatures have real types, and tools can read them at run time."""

import inspect
import typing

import attrs
import pytest

import oedsur as od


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
