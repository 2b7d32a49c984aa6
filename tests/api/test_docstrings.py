"""`help()` is enough to use and extend oedsur: the examples in the docstrings run as shown."""

import ast
import doctest
import inspect
import re
import runpy

import pytest
from manual import ROOT

import oedsur as od
import oedsur.sklearn

REFERENCE = runpy.run_path(str(ROOT / "docs/reference.py"))
DOCUMENTED = ast.Module | ast.ClassDef | ast.FunctionDef
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def docstrings_with_examples():
    for path in sorted((ROOT / "oedsur").rglob("*.py")):
        if ">>> " not in (source := path.read_text("utf-8")):
            continue
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, DOCUMENTED) and ">>> " in (text := ast.get_docstring(node) or ""):
                name = f"{path.relative_to(ROOT / 'oedsur').as_posix()}:{getattr(node, 'name', '')}"
                line = node.body[0].lineno - 1
                yield doctest.DocTestParser().get_doctest(text, {}, name, str(path), line)


@pytest.mark.parametrize("example", list(docstrings_with_examples()), ids=lambda test: test.name)
def test_an_example_runs_by_itself_in_an_empty_folder(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("oedsur.support.registry._registered", {})
    example.globs["__name__"] = "__main__"
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=FLAGS)
    assert not runner.run(example, out=report.append).failed, "".join(report)


def undescribed(function, text):
    """The arguments that have no entry in a docstring. An entry `**options` stands for those that
    `design` describes."""
    text += od.design.__doc__ if "**options:" in text else ""
    names = set(inspect.signature(function).parameters) - {"self"}
    return [x for x in names if x[0] != "_" and not re.search(rf"^ +\**{x}:", text, re.MULTILINE)]


@pytest.mark.parametrize(
    "module", [od, od.plot, oedsur.sklearn, od.testing], ids=lambda module: module.__name__
)
def test_every_public_name_has_an_example_and_describes_every_argument(module):
    for name in set(module.__all__) - {"__version__"}:
        item = getattr(module, name)
        assert ">>> " in item.__doc__, name
        if inspect.isfunction(item) or REFERENCE["is_built_by_users"](item):
            assert not undescribed(item, item.__doc__), name
        for member in REFERENCE["shown"](item) if inspect.isclass(item) else ():
            if callable(method := getattr(item, member)):
                assert not undescribed(method, method.__doc__), (name, member)


OF_MODELS = ["Kernel", "Prior", "Domain", "Criterion", "Constraint"]
OF_METHODS = ["Decomposition", "Relaxer", "Rounding", "Search", "Bound"]


@pytest.mark.parametrize("name", OF_MODELS + OF_METHODS)
def test_a_base_class_shows_a_subclass_and_the_line_that_verifies_it(name):
    text = getattr(od, name).__doc__
    subclass = re.search(rf">>> class (\w+)\(od\.{name}\):", text)[1]
    assert re.search(rf">>> od\.testing\.check_{name.lower()}\(({subclass}\(|\w+[,)])", text)
