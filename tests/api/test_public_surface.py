"""What the manual shows is promised. A change to it is made on purpose, and in the changelog."""

import enum
import inspect
import json
import re
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

import attrs
from commands import result_of

import oedsur as od
import oedsur.sklearn
from oedsur.cli import main

HERE = Path(__file__).parent
REFERENCE = runpy.run_path(str(HERE.parents[1] / "docs/reference.py"))


def parameters(function):
    found = inspect.signature(function).parameters.values()
    marks = {inspect.Parameter.KEYWORD_ONLY: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return " ".join(marks.get(p.kind, "") + p.name for p in found if p.name != "self")


def members(cls, label):
    listed = inspect.getdoc(cls).partition("Attributes:\n")[2]
    attributes = re.findall(r"^ {4}(\w+):", listed, re.MULTILINE)
    if attrs.has(cls):
        described = re.findall(r"^ {4}(\w+):", inspect.getdoc(cls), re.MULTILINE)
        attributes += [name for name in described if name in attrs.fields_dict(cls)]
    shown = [each.value for each in cls] if issubclass(cls, enum.Enum) else REFERENCE["shown"](cls)
    found = {label: " ".join(sorted({*attributes, *shown}))}
    if REFERENCE["is_built_by_users"](cls):
        found[f"{label}()"] = parameters(cls.__init__)
    methods = [name for name in shown if callable(getattr(cls, name, None))]
    return found | {f"{label}.{name}": parameters(getattr(cls, name)) for name in methods}


def surface():
    """What the reference shows of each public name, each command's flags, and the JSON keys."""
    found = {}
    for module in (od, od.plot, oedsur.sklearn, od.testing):
        for name in module.__all__:
            item, label = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isfunction(item):
                found[label] = parameters(item)
            elif inspect.isclass(item):
                found |= members(item, label)
    for name, command in main.commands.items():
        found[f"oedsur {name}"] = " ".join(sorted(flag for p in command.params for flag in p.opts))
    job = "--grid 3x3 --kernel blur"
    for command in (f"choose {job} -n 2", f"score {job} --plan 1,2", f"curve {job} -n 2"):
        found[f"oedsur {command.split()[0]} --json"] = " ".join(sorted(result_of(command)))
    found["oedsur compare --json"] = " ".join(sorted(result_of(f"compare {job} --repeats 1")))
    with tempfile.TemporaryDirectory() as folder:
        result_of(f"choose {job} -n 2 --certificate '{folder}/proof.npz'")
        found["oedsur verify --json"] = " ".join(sorted(result_of(f"verify '{folder}/proof.npz'")))
    return found


def test_names_arguments_flags_and_keys_are_as_pinned():
    assert surface() == json.loads((HERE / "public-surface.json").read_text())


def test_importing_loads_nothing_heavy():
    script = "import sys, oedsur, oedsur.cli; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    heavy = {
        "hypothesis",
        "pandas",
        "matplotlib",
        "pymanopt",
        "pyproj",
        "shapely",
        "dask",
        "jinja2",
        "rich",
        "sklearn",
    }
    assert not heavy & set(loaded.split())


if __name__ == "__main__":
    (HERE / "public-surface.json").write_text(json.dumps(surface(), indent=1) + "\n")
