"""Turn a TOML file into a command's defaults and its scenarios.

Each value becomes the text that would be typed for it, by what its `Flag` declares.
"""

from __future__ import annotations

import html
import json
import os
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import attrs
import click

from oedsur.cli.flags import Flag, commands_of
from oedsur.support.errors import InputError, nearest
from oedsur.support.scalars import as_number
from oedsur.survey.filenames import PathLike, is_file
from oedsur.survey.files.source import read_nested
from oedsur.survey.sites.covariates import Term


@attrs.frozen
class Scenario:
    """A ``[[scenario]]`` table."""

    name: str
    weight: float | None
    options: dict[str, Any]


def read_config(path: PathLike) -> dict[str, Any]:
    """The file's keys and values."""
    advice = (
        "Write key = value, with text in straight quotes, a decimal point, and forward slashes in "
        "paths."
    )
    return dict(read_nested(path, tomllib.loads, "TOML", advice))


def use_config(context: click.Context, parameter: click.Parameter, path: str | None) -> str | None:
    """Make a config file's values the running command's defaults. Top-level keys apply to every
    command that has the option. A table named after a command applies to that command only."""
    if path is None:
        return None
    commands, content = commands_of(context), read_config(path)
    known = {name for each in commands.values() for name in each.flags} - {parameter.name}
    own = commands[context.info_name or ""].flags
    tables = {name: content.pop(name) for name in commands if isinstance(content.get(name), dict)}
    context.meta["scenarios"] = _scenarios(content.pop("scenario", []), context, path)
    context.default_map = {
        name: _default(own[name], value, path)
        for section in (content, tables.get(context.info_name or "", {}))
        for name, value in _by_option(section, known, path).items()
        if name in own and not (own[name].needs_table and section is content)
    }
    return path


def scenarios_in_use() -> list[Scenario]:
    """The scenarios of the running command's config file."""
    return list(click.get_current_context().meta.get("scenarios", ()))


def _scenarios(tables: Any, context: click.Context, path: str) -> list[Scenario]:
    if not (isinstance(tables, list) and all(isinstance(table, dict) for table in tables)):
        raise InputError(f"{path}: begin each scenario with [[scenario]], in double brackets.")
    commands, found = commands_of(context), {}
    varying = {f.name for each in commands.values() for f in each.flags.values() if f.per_scenario}
    own = commands[context.info_name or ""].flags
    parameters = {each.name: each for each in context.command.params}
    for number, table in enumerate(tables, 1):
        who = f"{path}, scenario {number}"
        for key in table:
            if _option(key) in own.keys() - varying:
                raise InputError(f"{who}: {key} is the same for all scenarios. Put it above them.")
        given = _by_option(table, {"name", "weight", *varying}, who)
        name, weight = str(given.pop("name", number)), given.pop("weight", None)
        if name in found:
            raise InputError(f"{who}: the name {name!r} is taken. Give each its own.")
        options = {
            key: parameters[key].type_cast_value(context, _default(own[key], value, path))
            for key, value in given.items()
            if key in own
        }
        weight = None if weight is None else as_number(weight, f"{who}: weight")
        found[name] = Scenario(name, weight, options)
    return list(found.values())


def _option(key: str) -> str:
    return key.strip().lstrip("-").lower().replace("-", "_")


def _by_option(section: dict[str, Any], known: Collection[str], who: str) -> dict[str, Any]:
    """The values under their options' own names."""
    found = {}
    for key, value in section.items():
        if (name := _option(key)) not in known:
            raise InputError(f"{who}: there is no option {key!r}. {nearest(name, sorted(known))}")
        if name in found:
            raise InputError(f"{who}: the option {name!r} is given twice. Keep one.")
        found[name] = value
    return found


def _default(flag: Flag, value: Any, path: str) -> Any:
    """A value of the config file at `path`, as click takes it."""
    if isinstance(value, bool) != (flag.kind is bool):
        wanted = "true or false, without quotes" if not isinstance(value, bool) else "a value"
        raise InputError(f"{path}: {flag.name} must be {wanted}, not {value!r}.")
    if isinstance(value, bool):
        return value
    if isinstance(value, dict) and re.match(r"\[\w+=\]", flag.placeholder or ""):
        value = [f"{key}={_joined(item, ',')}" for key, item in value.items()]
    elif flag.repeatable and flag.separator and "=" not in str(value):
        value = _joined(value, flag.separator)
    items = [_text(flag, item, path) for item in (value if isinstance(value, list) else [value])]
    return items if flag.repeatable else _joined(items, flag.separator or ",")


def _joined(value: Any, separator: str) -> str:
    return separator.join(map(str, value)) if isinstance(value, list) else str(value)


def _text(flag: Flag, value: Any, path: str) -> str:
    """One value as text: a table as NAME:KEY=VALUE,..., and a file by its path from here."""
    if isinstance(value, dict):
        if "name" not in value:
            raise InputError(
                f'{path}: the table {flag.name} needs a name, as in name = "exponential".'
            )
        parts = {key: _joined(item, "/") for key, item in value.items()}
        return f"{parts.pop('name')}:" + ",".join(f"{key}={item}" for key, item in parts.items())
    if isinstance(value, float) and value.is_integer() and (flag.kind is int or flag.whole):
        value = int(value)
    text = str(value).strip()
    if flag.placeholder == "TERM" and (term := Term.of(text)).function:
        return f"{term.function}({_text(flag, term.source, path)})"
    beside = os.path.join(Path(path).parent, _expanded(text.replace("\\", os.sep)))
    return beside if flag.is_path or (flag.or_file and is_file(beside)) else text


def _expanded(path: str) -> str:
    """A path with the home folder in the place of ``~``, which `as_typed` can undo."""
    tilde = path.partition(os.sep)[0]
    if (home := os.path.expanduser(tilde)) not in (tilde, os.sep):
        click.get_current_context().meta.setdefault("homes", {})[home] = tilde
    return os.path.expanduser(path)


def as_typed(content: bytes) -> bytes:
    """A record or a report with ``~`` again wherever a config file had it, so that a file which is
    passed on does not reveal the user's home folder."""
    for home, tilde in click.get_current_context().meta.get("homes", {}).items():
        for spelt in {home, json.dumps(home)[1:-1], html.escape(home).replace("&#x27;", "&#39;")}:
            whole = rb"(?<![\w./~-])%s(?=[/\\])" % re.escape(os.fsencode(spelt))
            content = re.sub(whole, tilde.encode(), content)
    return content
