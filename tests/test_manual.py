"""Every example in the manual runs, page by page, in an empty folder."""

import json
import re
import runpy
import subprocess
import sys

import pytest
from cases import slow
from manual import ROOT, pages_of, run_page, script_of

from oedsur.proofs.file import FORMAT, VERSION

PAGES = pages_of(ROOT)
QUICK = (
    "README.md",
    "bounds.md",
    "certificates.md",
    "method.md",
    "models.md",
    "reading-the-gap.md",
)


@pytest.mark.parametrize(
    "page",
    [
        page if page.name in QUICK and "plugins" not in page.parts[-3:] else slow(page)
        for page in filter(script_of, PAGES)
    ],
    ids=lambda page: f"{page.parent.name}/{page.name}",
)
def test_examples(page, tmp_path):
    run_page(page, tmp_path)


def test_every_class_in_the_manual_goes_through_the_kit():
    for page in PAGES:
        text = page.read_text()
        for name in re.findall(r"^class (\w+)\(od\.", text, re.MULTILINE):
            assert re.search(rf"(check_\w+\(|with_checks\(\[){name}\(", text), (page.name, name)


def test_the_table_of_the_papers_results_names_tests_that_exist():
    named = re.findall(r"`(test_\w+)`", (ROOT / "docs/paper.md").read_text())
    tests = "".join(path.read_text() for path in ROOT.glob("tests/**/test_*.py"))
    assert len(named) > 6 and not [name for name in named if f"def {name}(" not in tests]


def test_the_page_on_certificates_gives_the_type_and_shape_of_every_array():
    text = (ROOT / "docs/certificate-format.md").read_text("utf-8")
    rows = re.findall(r"^\| `(\w+)` \| (float|int|text) \| \((.*?)\) \| \S", text, re.MULTILINE)
    kinds = {"float": "f", "int": "i", "text": "U"}
    assert {name: [kinds[kind], shape.replace(", ", "")] for name, kind, shape in rows} == FORMAT
    assert f"# The certificate format, version {VERSION}\n" in text


def test_the_reference_is_up_to_date():
    made = runpy.run_path(str(ROOT / "docs/reference.py"))["page"]()
    assert made == (ROOT / "docs/reference.md").read_text("utf-8"), "Run docs/reference.py."


@pytest.mark.slow
def test_the_benchmarks_run():
    ran = subprocess.run(
        [sys.executable, ROOT / "benchmarks/speed.py", "--smoke"], capture_output=True, text=True
    )
    assert "matrix-product rate" in ran.stdout, ran.stderr


@pytest.mark.slow
def test_the_corpus_runs_beside_the_last_release():
    command = [sys.executable, ROOT / "benchmarks/solver.py", "50 × 5, A"]
    assert "loses   0.00%" in subprocess.check_output(command, text=True)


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
