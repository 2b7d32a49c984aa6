"""How an option that is declared as an attrs field becomes a flag of a command.

The field's annotation gives the flag's type, its default the flag's default, and its metadata are
the other attributes of a `Flag`. That holds for the fields of the library's `Settings` and `Rules`,
and for those that `single`, `several` and `switch` declare.
"""

from __future__ import annotations

import functools
import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import attrs
import click
import cloup

from oedsur.support.options import declared


@attrs.frozen(eq=False)
class Flag:
    """Everything that the command line needs to know about an option.

    Attributes:
        name: Its key in config files and records.
        kind: The type of one value: bool, int, float, or str for any other.
        default: Its value if it is not given.
        description: Its help.
        placeholder: A word for its value, which also says how a config file is read. FILE is a path
            from the config file's folder, and so may be the source of a TERM. A placeholder that
            begins like ``[GROUP=]`` lets a TOML table give a value for each key.
        repeatable: Whether it takes several values.
        choices: The only texts that it takes, in any case.
        built_in: The names of the built-in strategies that it takes, among others.
        keyword: The library's name for it.
        spellings: How it is typed. One without a dash is an argument.
        type: What checks a value, if its `kind` is not enough.
        required: Whether it must be given.
        or_file: Whether a value that names a file beside the config file means that file.
        per_scenario: Whether it may differ between scenarios.
        needs_table: Whether a config file sets it only under the name of the command.
        separator: What joins the items of a TOML list into one value, even if it is `repeatable`.
        whole: Whether its text holds integers, so that a config file's 4326.0 means 4326.
        named_columns: If it may name a table of sites, the fewest columns that need a header.
        callback: Called with its value before any other option is read.
    """

    name: str
    kind: Any
    default: Any
    description: str
    placeholder: str | None
    repeatable: bool = False
    choices: Sequence[str] = ()
    built_in: Sequence[str] = ()
    keyword: str = attrs.field()
    spellings: Sequence[str] = attrs.field()
    type: Any = None
    required: bool = False
    or_file: bool = False
    per_scenario: bool = False
    needs_table: bool = False
    separator: str | None = None
    whole: bool = False
    named_columns: int = 0
    callback: Callable[..., Any] | None = None

    @keyword.default
    def _own_name(self) -> str:
        return self.name

    @spellings.default
    def _with_dashes(self) -> list[str]:
        return ["--" + self.name.replace("_", "-")]

    def __str__(self) -> str:
        return self.spellings[-1]

    @property
    def is_path(self) -> bool:
        """Whether every value names a file."""
        return (self.placeholder or "").startswith("FILE")

    def spelt(self, value: object) -> str:
        """The flag as it is typed with this value. For None and ``...``, the flag alone."""
        if self.kind is bool and value is False:
            return f"no {self}" if self.default is False else f"--no-{str(self)[2:]}"
        if self.kind is bool or value is None or value is ...:
            return str(self)
        items = value if isinstance(value, list | tuple) else [value]
        return f"{self} {shlex.quote(','.join(map(str, items)))}"

    def parameter(self, group: cloup.OptionGroup | None) -> click.Parameter:
        """The option or argument for click."""
        if not str(self).startswith("-"):
            return click.Argument([self.name], required=False)
        names, about = [*self.spellings], dict[str, Any](help=self.description, group=group)
        if self.kind is bool:
            if self.default is not False:
                names[-1] += f"/{self.spelt(False)}"
            return cloup.Option([*names, self.name], is_flag=True, default=self.default, **about)
        checked = click.Choice(self.choices, case_sensitive=False) if self.choices else self.type
        if self.built_in:
            about["help"] += f" Built in: {', '.join(self.built_in)}."
        if self.repeatable:
            about["help"] += " Repeatable."
        if self.default not in (None, ()):
            about |= {"default": self.default, "show_default": True}
        return cloup.Option(
            [*names, self.name],
            type=checked or self.kind,
            metavar=None if isinstance(checked, click.Choice) else self.placeholder,
            multiple=self.repeatable,
            required=self.required,
            callback=self.callback,
            is_eager=self.callback is not None,
            **about,
        )


def single(placeholder: str, description: str, default: Any = None, **more: Any) -> Any:
    """The field of an option that takes one value. `more` are attributes of its `Flag`."""
    return attrs.field(default=default, metadata=declared(description, placeholder, **more))


def several(placeholder: str, description: str, **more: Any) -> Any:
    """The field of an option that may be repeated."""
    return single(placeholder, description, (), repeatable=True, **more)


def switch(description: str, default: bool = False, **more: Any) -> Any:
    """The field of an option that is on or off."""
    return attrs.field(default=default, metadata=declared(description, **more))


def _kind(annotation: Any) -> type:
    """The type of one value: int for ``int``, ``int | None`` and ``tuple[int, ...]`` alike."""
    if get_origin(annotation) in (Union, UnionType, tuple, list, Sequence):
        kinds = {_kind(each) for each in get_args(annotation) if each not in (NoneType, ...)}
        return kinds.pop() if len(kinds) == 1 else str
    return annotation if annotation in (bool, int, float) else str


@functools.cache
def flags_of(cls: type[Any]) -> dict[str, Flag]:
    """By name, the declared fields of a class that have a placeholder, or are True or False."""
    found, annotations = {}, get_type_hints(cls)
    for field in attrs.fields(cls):
        kind = _kind(annotations[field.name])
        if field.metadata and (field.metadata["placeholder"] or kind is bool):
            default = None if hasattr(field.default, "factory") else field.default
            found[field.name] = Flag(field.name, kind, default, **field.metadata)
    return found


def first_sentence(text: str) -> str:
    """The text up to the first full stop that ends a sentence, on one line."""
    return re.split(r"(?<=\.) ", " ".join(text.split()), maxsplit=1)[0]


class Command(cloup.Command):
    """A command whose parameters are made from flags.

    ``--help`` shows all options, in their `groups`. ``-h`` shows only the `common` ones, each with
    the first sentence of its help. If no option is named as common, ``-h`` shows all too.
    """

    def __init__(
        self,
        name: str,
        groups: Mapping[cloup.OptionGroup | None, Sequence[Flag]],
        common: Sequence[str] = (),
        **more: Any,
    ) -> None:
        params = [flag.parameter(group) for group, flags in groups.items() for flag in flags]
        super().__init__(name, params=params, short_help=first_sentence(more["help"]), **more)
        self.flags = {flag.name: flag for flags in groups.values() for flag in flags}
        by_spelling = {spelling: each for each in params for spelling in each.opts}
        self.common = [by_spelling[spelling] for spelling in common]

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        # click treats -h and --help as one option, and does not say which was typed.
        ctx.meta["short help"] = "-h" in args and "--help" not in args
        return super().parse_args(ctx, args)

    def format_params(self, ctx: click.Context, formatter: Any) -> None:
        """Write the options. Those that have no group are the command's own, and come first."""
        if not (self.common and ctx.meta.get("short help")):
            for group in [self.get_default_option_group(ctx, True), *self.option_groups]:
                formatter.write_section(self.make_option_group_help_section(group, ctx))
            return
        rows = []
        for option in self.common:
            usage, text = option.get_help_record(ctx) or ("", "")
            note = re.search(r"  \[(default|required).*\]$", text)
            summary = first_sentence(self.flags[str(option.name)].description)
            rows.append((usage, summary + (note[0] if note else "")))
        formatter.write_section(cloup.HelpSection("Common options", rows))
        formatter.write_paragraph()
        formatter.write_text(f"`oedsur {self.name} --help` shows all options, in full.")


def commands_of(context: click.Context) -> dict[str, Command]:
    """All commands of the program, by name."""
    program = context.find_root().command
    assert isinstance(program, click.Group)
    return {name: each for name, each in program.commands.items() if isinstance(each, Command)}


def as_flag(context: click.Context, keyword: str, value: object) -> str | None:
    """An option of the library for a message, as it is typed on the command line.

    A flag that the running command lacks is named with a command that has it, `choose` if
    possible. If none has it, the result is None.
    """
    commands, running = commands_of(context), context.find_root().invoked_subcommand
    for name in sorted(commands, key=lambda name: (name != running, name != "choose")):
        for flag in commands[name].flags.values():
            if flag.keyword == keyword:
                return flag.spelt(value) + ("" if name == running else f" (of `oedsur {name}`)")
    return None
