"""What was written against a release, or stored by it, works with today's package."""

import inspect
import io
import itertools
import json
import operator
import os
import re
import subprocess
import sys
import tarfile

import pytest
from commands import FIELD, result_of
from manual import ROOT, environment_with, pages_of, run_page, script_of

import oedsur as od

pytestmark = pytest.mark.slow
RELEASES = {"0.1.0": "cce38ba", "0.2.0": "2ea1914"}
#: The changelog's upgrade steps, for the files that need one.
UPGRADES = {
    "docs/comparing.md": ("-o runs.png", "-o runs.png --overwrite"),
    "plugins/oedsur-orderings/src/oedsur_orderings/morton.py": (
        "        # About √N cubes",
        "        if dimension == 1:\n"
        "            return od.Partition.from_order(order)\n"
        "        # About √N cubes",
    ),
}


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    """Its files, with the package itself moved into `package`."""
    command = ["git", "-C", ROOT, "archive", RELEASES[request.param]]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode and not os.environ.get("OEDSUR_STRICT"):
        pytest.skip("this needs the git history")
    folder = tmp_path_factory.mktemp(f"release-{request.param}-")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    for name, (old, new) in UPGRADES.items():
        if (page := folder / name).exists():
            page.write_text(page.read_text().replace(old, new))
    (folder / "package").mkdir()
    (folder / "oedsur").rename(folder / "package/oedsur")
    return folder


def python(*arguments, cwd, site):
    command = [sys.executable, *map(str, arguments)]
    ran = subprocess.run(
        command, cwd=cwd, env=environment_with(site), capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran.stdout


@pytest.fixture(scope="module")
def plugins(release):
    """Where its plugins are installed."""
    site, sources = release / "site", sorted(release.glob("plugins/*/"))
    python("-m", "pip", "install", "--no-deps", "--target", site, *sources, cwd=release, site=site)
    return site


def test_its_manual_runs(release, plugins, tmp_path):
    pages = [page for page in pages_of(release) if script_of(page)]
    assert len(pages) > 10
    for number, page in enumerate(pages):
        (folder := tmp_path / str(number)).mkdir()
        run_page(page, folder, plugins)


def test_its_plugins_pass_their_tests(release, plugins):
    where = "import oedsur_physics as p, oedsur; print(p.__file__, oedsur.__file__)"
    plugin, package = python("-c", where, cwd=release, site=plugins).split()
    assert plugin.startswith(str(release)) and not package.startswith(str(release))
    assert " passed" in python("-m", "pytest", "-q", "plugins", cwd=release, site=plugins)


@pytest.mark.parametrize("release", ["0.2.0"], indirect=True)
def test_all_that_its_reference_shows_is_still_there(release):
    """That of 0.2.0 has all that 0.1.0's had."""
    text, checked = (release / "docs/reference.md").read_text("utf-8"), 0
    for name, listed in re.findall(r"```text\n([\w.]+)\((.*?)\)(?: -> [^\n]*)?\n```", text, re.S):
        arguments = re.findall(
            r"(?:^|,)\s*(\*|\w+)(?=[:=,]|$)", re.sub(r"[\[(].*[\])]", "", listed)
        )
        now = inspect.signature(operator.attrgetter(name)(od)).parameters
        by_position = list(itertools.takewhile("*".__ne__, arguments))
        assert [each for each in now if each != "self"][: len(by_position)] == by_position, name
        assert set(arguments) - {"*"} <= set(now), name
        checked += len(arguments)
    for name in re.findall(r"^`([A-Z]\w+\.\w+)`:", text, re.MULTILINE):
        operator.attrgetter(name)(od)
    assert checked > 100


@pytest.mark.parametrize("ids", [True, False])
def test_its_plans_score_as_they_did(release, tmp_path, monkeypatch, ids):
    monkeypatch.chdir(tmp_path)
    rows = [f"{k:03},{180_000 + k * 613 % 997},{330_000 + k * k * 37 % 991}" for k in range(30)]
    lines = [line if ids else line.split(",", 1)[1] for line in ["id,x,y", *rows]]
    (tmp_path / "sites.csv").write_text("\n".join(lines))
    job = f"sites.csv --crs 28992 {FIELD}"
    suffixes = ["csv", "tsv", "xlsx", "geojson", "gpx", "json"]
    has_tours = any((release / "docs" / page).exists() for page in ("in-the-field.md", "tours.md"))
    suffixes += ["kml", "gpkg"] if has_tours else []
    files = [f"plan.{suffix}" for suffix in suffixes]
    command = f"choose {job} -n 5 --json {' '.join(f'-o {name}' for name in files)}".split()
    then = json.loads(python("-m", "oedsur", *command, cwd=tmp_path, site=release / "package"))
    assert json.loads((tmp_path / "plan.json").read_text())["oedsur_version"] in release.name
    for name in files:
        now = result_of(f"score {job} --plan {name} --no-bound")
        assert (now["indices"], now["value"]) == (then["indices"], pytest.approx(then["value"]))
