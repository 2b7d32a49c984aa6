"""Turn a TOML file into a command's defaults."""

from __future__ import annotations

import html
import json
import os
import re
import tomllib
from pathlib import Path
from typing import Any

import attrs
import click

from oedsur.support.errors import InputError, nearest
from oedsur.support.scalars import as_number
from oedsur.survey.filenames import PathLike
from oedsur.survey.files.source import read_nested
from oedsur.survey.sites.covariates import Term

# Options from a TOML file.


def read_config(path: PathLike) -> dict[str, Any]:
    """The file's keys and values."""
    advice = (
        "Write key = value, with text in straight quotes, a decimal point, and forward slashes in "
        "paths."
    )
    return dict(read_nested(path, tomllib.loads, "TOML", advice))


_PATHS = {"candidates", "region", "existing", "target", "sources", "matrix", "pst", "measured"}
_PATHS |= {"stations", "output", "report", "samples", "precision", "distances", "closed"}
_PATHS_OR_VALUES = {"prior", "noise_sd", "existing_noise_sd", "cost", "include", "exclude", "plan"}
_PATHS_OR_VALUES |= {"groups", "target_weight", "covariate", "potential", "together"}
#: The options that may differ between scenarios.
_OF_A_MODEL = {"prior", "precision", "trend", "covariate", "noise_sd", "existing_noise_sd"}
_OF_A_MODEL |= {"existing", "target", "target_weight", "kernel", "sources", "pad", "matrix"}
_OF_A_MODEL |= {"samples", "shrinkage", "pst", "potential", "forecast", "threshold", "value", "log"}


@attrs.frozen
class _Scenario:
    """A ``[[scenario]]`` table."""

    name: str
    weight: float | None
    options: dict[str, Any]


def scenarios_in_use() -> list[_Scenario]:
    """Those of the running command's config file."""
    return list(click.get_current_context().meta.get("scenarios", ()))


def use_config(context: click.Context, parameter: click.Parameter, path: str | None) -> str | None:
    """Top-level keys serve every command that has them; a table named for a command, that one."""
    if path is None:
        return None

    group, content = context.find_root().command, read_config(path)
    assert isinstance(group, click.Group)
    known = {p.name or "" for c in group.commands.values() for p in c.params} - {"config"}
    own = {p.name: p for p in context.command.params}
    tables = {
        name: content.pop(name) for name in group.commands if isinstance(content.get(name), dict)
    }
    context.meta["scenarios"] = _scenarios(content.pop("scenario", []), context, path)
    context.default_map = {
        name: _default(own[name], value, path)
        for section in (content, tables.get(context.info_name or "", {}))
        for name, value in _by_option(section, known, path).items()
        if name in own
    }
    return path


def _option(key: str) -> str:
    return key.strip().lstrip("-").lower().replace("-", "_")


def _by_option(section: dict[str, Any], known: set[str], who: str) -> dict[str, Any]:
    """The values under their options' own names."""
    found = {}
    for key, value in section.items():
        if (name := _option(key)) not in known:
            raise InputError(f"{who}: there is no option {key!r}. {nearest(name, sorted(known))}")
        if name in found:
            raise InputError(f"{who}: the option {name!r} is given twice. Keep one.")
        found[name] = value
    return found


def _scenarios(tables: Any, context: click.Context, path: str) -> list[_Scenario]:
    if not (isinstance(tables, list) and all(isinstance(table, dict) for table in tables)):
        raise InputError(f"{path}: begin each scenario with [[scenario]], in double brackets.")
    own, found = {p.name: p for p in context.command.params}, {}
    for number, table in enumerate(tables, 1):
        who = f"{path}, scenario {number}"
        for key in table:
            if _option(key) in own.keys() - _OF_A_MODEL:
                raise InputError(f"{who}: {key} is the same for all scenarios. Put it above them.")
        given = _by_option(table, {"name", "weight", *_OF_A_MODEL}, who)
        name, weight = str(given.pop("name", number)), given.pop("weight", None)
        if name in found:
            raise InputError(f"{who}: the name {name!r} is taken. Give each its own.")
        options = {
            key: own[key].type_cast_value(context, _default(own[key], value, path))
            for key, value in given.items()
            if key in own
        }
        weight = None if weight is None else as_number(weight, f"{who}: weight")
        found[name] = _Scenario(name, weight, options)
    return list(found.values())


def _default(parameter: click.Parameter, value: Any, path: str) -> Any:
    name = parameter.name or ""
    if isinstance(value, bool) != getattr(parameter, "is_flag", False):
        wanted = "true or false, without quotes" if not isinstance(value, bool) else "a value"
        raise InputError(f"{path}: {name} must be {wanted}, not {value!r}.")
    if isinstance(value, bool):
        return value
    if isinstance(value, dict) and name in ("at_least", "at_most", "crs", "columns"):
        value = [f"{key}={_joined(item)}" for key, item in value.items()]
    elif name == "columns" and "=" not in str(value):
        value = _joined(value)
    items = [_text(name, item, path) for item in (value if isinstance(value, list) else [value])]
    return items if parameter.multiple else ("x" if name == "grid" else ",").join(items)


def _joined(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def _text(name: str, value: Any, path: str) -> str:
    from oedsur.survey.filenames import is_file

    if isinstance(value, dict):
        if "name" not in value:
            raise InputError(f'{path}: the table {name} needs a name, as in name = "exponential".')
        options = {k: "/".join(map(str, v)) if isinstance(v, list) else v for k, v in value.items()}
        return f"{options.pop('name')}:" + ",".join(
            f"{key}={item}" for key, item in options.items()
        )
    if isinstance(value, float) and value.is_integer() and name in ("n", "seed", "threads", "crs"):
        value = int(value)
    text = str(value).strip()
    if name == "covariate" and (term := Term.of(text)).function:
        return f"{term.function}({_text(name, term.source, path)})"
    beside = os.path.join(Path(path).parent, _expanded(text.replace("\\", os.sep)))
    return beside if name in _PATHS or (name in _PATHS_OR_VALUES and is_file(beside)) else text


def _expanded(path: str) -> str:
    """A path with the home folder in the place of ``~``, which `as_typed` can undo."""
    tilde = path.partition(os.sep)[0]
    if (home := os.path.expanduser(tilde)) not in (tilde, os.sep):
        click.get_current_context().meta.setdefault("homes", {})[home] = tilde
    return os.path.expanduser(path)


def as_typed(content: bytes) -> bytes:
    """A record or a report with ``~`` again wherever a config file had it, so that a file which is
    passed on does not tell the user's folders."""
    for home, tilde in click.get_current_context().meta.get("homes", {}).items():
        for spelt in {home, json.dumps(home)[1:-1], html.escape(home).replace("&#x27;", "&#39;")}:
            whole = rb"(?<![\w./~-])%s(?=[/\\])" % re.escape(os.fsencode(spelt))
            content = re.sub(whole, tilde.encode(), content)
    return content
