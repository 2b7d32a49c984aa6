"""Every example in the manual runs, page by page, in an empty folder."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import oedsur as od

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("plugins/*/README.md")),
]
LONG = ("extending.md", "first-survey.md", "plugins.md", "samples.md", "scenarios.md")
LONG += ("comparing.md", "files.md", "mapping.md", "paper.md", "rules.md", "scale.md")
LONG += ("in-the-field.md",)


def script_of(page):
    """The page as one Python program: files are written, and commands run in a shell."""
    steps = ["import pathlib, subprocess, sys; sys.path.insert(0, '.')"]
    for language, title, code in BLOCK.findall(page.read_text()):
        if title:
            steps.append(f"pathlib.Path({title!r}).write_text({code!r})")
        elif language == "python":
            steps.append(code)
        elif language == "sh" and page.name != "README.md":
            # A plugin is installed into the folder, and not into the environment.
            code = code.replace(
                "pip install --no-deps .",
                f"{sys.executable} -m pip install -q --no-deps --target site .",
            )
            steps.append(f"subprocess.run(['bash', '-ec', {code!r}], check=True)")
        elif language == "sh" and page.parent != ROOT:
            steps.append(
                f"subprocess.run(['bash', '-ec', {code.split(chr(10), 1)[1]!r}], check=True)"
            )
    return "\n".join(steps) if len(steps) > 1 else None


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page.name in LONG))
        for page in filter(script_of, PAGES)
    ],
    ids=lambda page: f"{page.parent.name}/{page.name}",
)
def test_examples(page, tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "PYTHONPATH": str(tmp_path / "site")}
    ran = subprocess.run(
        [sys.executable, "-c", script_of(page)],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 0, ran.stdout + ran.stderr


def test_every_class_in_the_manual_goes_through_the_kit():
    for page in PAGES:
        text = page.read_text()
        for name in re.findall(r"^class (\w+)\(od\.", text, re.MULTILINE):
            assert re.search(rf"(check_\w+\(|with_checks\(\[){name}\(", text), (page.name, name)


def test_the_table_of_the_papers_results_names_tests_that_exist():
    named = re.findall(r"`(test_\w+)`", (ROOT / "docs/paper.md").read_text())
    tests = "".join(path.read_text() for path in ROOT.glob("tests/**/test_*.py"))
    assert len(named) > 6 and not [name for name in named if f"def {name}(" not in tests]


def test_the_reference_lists_every_public_name():
    listed = set(
        re.findall(r"^::: oedsur\.(\w+)$", (ROOT / "docs/reference.md").read_text(), re.MULTILINE)
    )
    assert listed == {*od.__all__, "plot", "testing"} - {"__version__"}


@pytest.mark.slow
def test_the_benchmarks_run():
    ran = subprocess.run(
        [sys.executable, ROOT / "benchmarks/speed.py", "--smoke"], capture_output=True, text=True
    )
    assert "matrix-product rate" in ran.stdout, ran.stderr


@pytest.mark.slow
@pytest.mark.parametrize("job", ["around", "shares", "plain"])
def test_the_benchmarks_of_maps_run(job):
    command = [sys.executable, ROOT / "benchmarks/maps.py", json.dumps([job, 70, 0.1, 0, 20])]
    assert min(json.loads(subprocess.check_output(command)).values()) > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "job", [["pde", 55], ["low_rank", 5], ["station", 50], ["draws", 3]], ids=str
)
def test_the_benchmarks_of_simulators_run(job):
    command = [sys.executable, ROOT / "benchmarks/simulators.py", json.dumps(job)]
    assert max(json.loads(subprocess.check_output(command))["gaps"]) < 0.15
