"""`help()` is enough to use and extend oedsur: the examples in the docstrings run as shown."""

import ast
import doctest

import pytest
from manual import ROOT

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
