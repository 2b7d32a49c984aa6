"""Options: each is declared once, and is named in messages as its user would write it.

An option is a field of an attrs class. Its annotation and default are the field's own, its
converter checks it, and its metadata come from `declared`. Signatures, docstrings, commands, config
files and records are all made from those fields.
"""

from __future__ import annotations

import contextlib
import contextvars
import inspect
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeAlias, TypeVar, get_type_hints

import attrs

_Documented = TypeVar("_Documented", bound=Callable[..., Any])


def declared(description: str, placeholder: str | None = None, **more: Any) -> dict[str, Any]:
    """The metadata of an option's field.

    Args:
        description: What the option does. It is shown in docstrings and in the commands' help, so
            it must suit both. Its first sentence must stand alone, since brief help shows only
            that.
        placeholder: A word for its value, such as ``"SECONDS"``. An option that has none, and is
            not True or False, cannot be typed as text, and so is for Python alone.
        **more: `choices`, the only texts that it accepts; `built_in`, the names of the built-in
            strategies that it accepts among others; and `repeatable`, if it takes several values.
    """
    return {"description": description, "placeholder": placeholder, **more}


def _entries(fields: Iterable[attrs.Attribute[Any]]) -> str:
    """The fields as the entries of a docstring's section."""
    texts = []
    for field in fields:
        text = f"{field.name}: {field.metadata['description']}"
        for key, words in (("choices", "One of"), ("built_in", "Built in:")):
            if key in field.metadata:
                text += f" {words} {', '.join(map(repr, field.metadata[key]))}."
        texts.append(text)
    wrapper = textwrap.TextWrapper(
        96, initial_indent=4 * " ", subsequent_indent=8 * " ", break_on_hyphens=False
    )
    return "\n".join(map(wrapper.fill, texts))


def _add_to_docstring(item: Any, text: str) -> None:
    """Insert the text ahead of any ``Returns:``, ``Raises:`` and ``Examples:``."""
    whole = inspect.getdoc(item) or ""
    closing = re.search(r"\n\n(Returns|Raises|Examples):\n", whole)
    at = closing.start() if closing else len(whole)
    item.__doc__ = whole[:at] + text + whole[at:]


def documented(cls: _Documented) -> _Documented:
    """Add an ``Attributes:`` section to the docstring of a class, with an entry for each option."""
    fields = attrs.fields(cls)  # type: ignore[arg-type]
    _add_to_docstring(cls, f"\n\nAttributes:\n{_entries(fields)}")
    return cls


def describes_options(
    sections: Mapping[str, Iterable[attrs.Attribute[Any]]],
) -> Callable[[_Documented], _Documented]:
    """Add options to the arguments in a function's docstring.

    Args:
        sections: The options under each heading. Those under "" continue the function's own
            ``Args:``, and so must come first. The others get a section ``Args (heading):``.
    """

    def decorate(function: _Documented) -> _Documented:
        for heading, fields in sections.items():
            title = f"\n\nArgs ({heading}):" if heading else ""
            _add_to_docstring(function, f"{title}\n{_entries(fields)}")
        return function

    return decorate


def takes_options(*classes: Any) -> Callable[[_Documented], _Documented]:
    """Show the fields of these classes in a function's signature, in place of ``**options``."""

    def decorate(function: _Documented) -> _Documented:
        signature = inspect.signature(function)
        *own, replaced = signature.parameters.values()
        annotations = {k: v for k, v in function.__annotations__.items() if k != replaced.name}
        for cls in classes:
            stated = inspect.signature(cls).parameters
            # A converter may take more types than its field holds.
            types = get_type_hints(cls) | get_type_hints(cls.__init__)
            for field in attrs.fields(cls):
                if field.name not in signature.parameters:
                    own.append(stated[field.name])
                    annotations[field.name] = types[field.name]
        function.__annotations__ = annotations
        function.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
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
