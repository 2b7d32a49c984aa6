"""Options: each is declared once, and is named in messages as its user would write it.

An option is a field of an attrs class. Its annotation and default are the field's own, its
converter checks it, and its metadata come from `declared`. Signatures, docstrings, commands, config
files and records are all made from those fields.
"""

from __future__ import annotations

import contextlib
import contextvars
import inspect
import textwrap
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias, TypeVar, get_type_hints

import attrs

_Documented = TypeVar("_Documented", bound=Callable[..., Any])


def declared(description: str, placeholder: str | None = None, **more: Any) -> dict[str, Any]:
    """The metadata of an option's field.

    Args:
        description: What the option does, for every help text.
        placeholder: A word for its value, such as ``"SECONDS"``. An option that has none, and is
            not True or False, cannot be typed as text, and so is for Python alone.
        **more: `choices`, the only texts that it takes; and `repeatable`, if it takes several.
    """
    return {"description": description, "placeholder": placeholder, **more}


def _entries(fields: list[attrs.Attribute[Any]]) -> str:
    """The fields as entries of a docstring's section."""
    texts = []
    for field in fields:
        choices = ", ".join(map(repr, field.metadata.get("choices", ())))
        ending = f" One of {choices}." if choices else ""
        texts.append(f"{field.name}: {field.metadata['description']}{ending}")
    wrapper = textwrap.TextWrapper(96, initial_indent=4 * " ", subsequent_indent=8 * " ")
    return "\n".join(map(wrapper.fill, texts))


def documented(cls: _Documented) -> _Documented:
    """List the options of a class at the end of its docstring."""
    fields = list(attrs.fields(cls))  # type: ignore[arg-type]
    cls.__doc__ = f"{inspect.getdoc(cls) or ''}\n\nAttributes:\n{_entries(fields)}"
    return cls


def takes_options(*classes: Any, described: bool = True) -> Callable[[_Documented], _Documented]:
    """Show the fields of these classes in the place of a function's ``**options``: in its
    signature, and if they are to be `described`, after the arguments that end its docstring."""

    def decorate(function: _Documented) -> _Documented:
        signature = inspect.signature(function)
        *own, replaced = signature.parameters.values()
        annotations = {k: v for k, v in function.__annotations__.items() if k != replaced.name}
        added = []
        for cls in classes:
            stated = inspect.signature(cls).parameters
            # A converter may take more types than its field holds.
            types = get_type_hints(cls) | get_type_hints(cls.__init__)
            for field in attrs.fields(cls):
                if field.name not in signature.parameters:
                    own.append(stated[field.name])
                    added.append(field)
                    annotations[field.name] = types[field.name]
        function.__annotations__ = annotations
        function.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
        if described and function.__doc__:
            function.__doc__ = f"{inspect.getdoc(function)}\n{_entries(added)}"
        return function

    return decorate


#: How a front end writes an option with a value; None if it has no such option.
_Spelling: TypeAlias = Callable[[str, object], str | None]
_spelling: contextvars.ContextVar[_Spelling | None] = contextvars.ContextVar(
    "spelling", default=None
)


def option(name: str, value: object = None, *, of: str = "", python: str | None = None) -> str:
    """An option for a message, as the user would write it.

    In Python, ``option("min_spacing")`` is ``min_spacing``, ``option("crs", ...)`` is ``crs=``, and
    ``option("overwrite", True)`` is ``overwrite=True``. Another front end, such as the command
    line, uses `spelt_by`.

    Args:
        name: The keyword.
        value: A value to show with it.
        of: In Python, what takes the keyword, if that may not be the function that was called.
        python: What to say there instead, where Python has another way than this keyword.
    """
    if (spelling := _spelling.get()) and (spelt := spelling(name, value)):
        return spelt
    if python is not None:
        return python
    keyword = name if value is None else f"{name}=" if value is ... else f"{name}={value!r}"
    return f"{keyword} of {of}" if of else keyword


@contextlib.contextmanager
def spelt_by(spelling: _Spelling) -> Iterator[None]:
    """Let this function spell each `option` that it knows, for as long as the context lasts."""
    outer = _spelling.get() or (lambda name, value: None)
    token = _spelling.set(lambda name, value: spelling(name, value) or outer(name, value))
    try:
        yield
    finally:
        _spelling.reset(token)
