"""What import-linter cannot hold: no circles, however lazy, and what is loaded at run time."""

import ast
import graphlib
import subprocess
import sys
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


def test_there_is_no_circle():
    graph = {name: set(imported_by(path)) for name, path in MODULES.items()}
    assert sum(map(len, graph.values())) > len(graph)
    graphlib.TopologicalSorter(graph).prepare()


def python(script):
    command = [sys.executable, "-c", script]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout


def test_the_framework_solves_a_problem_with_nothing_above_it():
    loaded = python("""
import sys
import numpy as np
from oedsur.model.domains import Box
from oedsur.model.formulations.composing import formulation
from oedsur.model.formulations.linear import Sensing
from oedsur.model.formulations.unknowns import Unknowns
from oedsur.model.priors import White
from oedsur.model.problem import ArrayProblem
from oedsur.model.rules import ArrayRules
from oedsur.numerics.rows import DenseRows
from oedsur.solve.settings import Settings
from oedsur.solve.solution import solution_of

sensing = Sensing(DenseRows(np.diag([1.0, 3, 2])), 1, np.ones(3), np.zeros((0, 3)), np.zeros(0))
model = formulation(Unknowns(3, None, White(), None), sensing)
problem = ArrayProblem(formulation=model, size=3, sensors=Box.around([[0, 0], [3, 1]], 1))
assert solution_of(problem, 2, Settings(), ArrayRules.none(3)).indices.tolist() == [1, 2]
print(*sys.modules)
""").split()
    above = ("oedsur.survey", "oedsur.api", "pandas", "pyproj", "shapely", "matplotlib", "click")
    assert not [name for name in loaded if name.startswith(above)]


def test_threads_may_be_the_first_to_use_any_name():
    found = python("""
from concurrent.futures import ThreadPoolExecutor
import oedsur

names = ["design", "testing", "plot", "compare"]
print(*(each.__name__ for each in ThreadPoolExecutor(4).map(oedsur.__getattr__, names)))
""")
    assert found.split() == ["design", "oedsur.testing", "oedsur.plot", "compare"]
