"""Turn a TOML file into a command's defaults."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import click

from oedsur.errors import InputError
from oedsur.problem.terms import Term
from oedsur.registry import nearest

_PATHS = {"candidates", "region", "existing", "target", "sources", "matrix", "pst", "measured"}
_PATHS |= {"stations", "output", "report"}
_PATHS_OR_VALUES = {"prior", "noise_sd", "existing_noise_sd", "cost", "include", "exclude", "plan"}
_PATHS_OR_VALUES |= {"groups", "target_weight", "covariate"}


def use_config(context: click.Context, parameter: click.Parameter, path: str | None) -> str | None:
    """Top-level keys serve every command that has them; a table named for a command, that one."""
    if path is None:
        return None
    from oedsur.io.config import read_config

    group, content = context.find_root().command, read_config(path)
    assert isinstance(group, click.Group)
    known = {p.name or "" for c in group.commands.values() for p in c.params} - {"config"}
    own = {p.name: p for p in context.command.params}
    tables = {
        name: content.pop(name) for name in group.commands if isinstance(content.get(name), dict)
    }
    defaults = {}
    for section in (content, tables.get(context.info_name or "", {})):
        names = [key.strip().lstrip("-").lower().replace("-", "_") for key in section]
        for name, (key, value) in zip(names, section.items(), strict=True):
            if name not in known:
                raise InputError(
                    f"{path}: there is no option {key!r}. {nearest(name, sorted(known))}"
                )
            if names.count(name) > 1:
                raise InputError(f"{path}: the option {name!r} is given twice. Keep one.")
            if name in own:
                defaults[name] = _default(own[name], value, path)
    context.default_map = defaults
    return path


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
    from oedsur.filenames import is_file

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
    beside = os.path.join(Path(path).parent, os.path.expanduser(text.replace("\\", os.sep)))
    return beside if name in _PATHS or (name in _PATHS_OR_VALUES and is_file(beside)) else text
