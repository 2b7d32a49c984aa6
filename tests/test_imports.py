"""No two modules import each other, however lazily. import-linter holds only the layers."""

import ast
import graphlib
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.glob("oedsur/**/*.py")
}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module in MODULES:
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in MODULES else node.module


def test_there_is_no_circle_but_the_listed_conveniences():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    upward = settings["tool"]["importlinter"]["contracts"][0]["ignored_imports"]
    graph = {
        name: {other for other in imported_by(path) if f"{name} -> {other}" not in upward}
        for name, path in MODULES.items()
    }
    assert sum(map(len, graph.values())) > len(graph)
    graphlib.TopologicalSorter(graph).prepare()
