import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import gpxpy
import openpyxl
import pytest
from commands import FIELD, result_of, run

import oedsur as od

NAMES = ['<b>&"', "=SUM(A1)", "$x^$ [red]", "Ünï"]


@pytest.fixture
def awkward(sites):
    sites.loc[:3, "id"] = NAMES
    sites.iloc[:4].to_csv("sites.csv", index=False)
    job = f"sites.csv {FIELD} --crs 28992"
    printed = run(
        f"choose {job} -n 4 -o p.csv -o p.xlsx -o p.gpx -o p.json -o p.geojson --report p.html"
    )
    return job, printed.stdout


def test_names_stay_text_everywhere(awkward):
    job, printed = awkward
    assert ", ".join(NAMES) in printed
    assert [point.name for point in gpxpy.parse(Path("p.gpx").read_text()).waypoints] == NAMES
    cells = openpyxl.load_workbook("p.xlsx").active["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in NAMES]
    assert "'=SUM(A1)" in Path("p.csv").read_text()
    assert "<td>&lt;b&gt;&amp;&#34;</td>" in Path("p.html").read_text()
    for kind in ("csv", "xlsx", "gpx", "json", "geojson"):
        assert result_of(f"score {job} --plan p.{kind}")["indices"] == [0, 1, 2, 3]


def test_the_record_loads_back(awkward):
    import hashlib

    record = od.load("p.json")
    assert record.names == NAMES
    assert record.inputs == {
        "sites.csv": hashlib.sha256(Path("sites.csv").read_bytes()).hexdigest()
    }
    assert record.command.startswith("oedsur choose sites.csv --prior")
    assert record.design.value == pytest.approx(
        result_of(f"score {awkward[0]} --plan p.json")["value"]
    )


@pytest.mark.parametrize("width", [390, 1100])
def test_the_report_in_a_browser(awkward, width, tmp_path):
    browser = shutil.which("chromium")
    if browser is None:
        reason = "Chromium is not installed"
        pytest.fail(reason) if os.environ.get("OEDSUR_STRICT") else pytest.skip(reason)
    page = Path("p.html").read_text()
    assert not re.findall(r'(?:src|href)="(?!data:)|url\(|@import', page)
    # A frame gives the page a phone's width, which a headless window cannot have.
    Path("frame.html").write_text(
        f'<iframe src="p.html" width="{width}" onload="const d = this.contentDocument;'
        "const drawn = [...d.images].filter(i => i.naturalWidth && "
        "i.src.startsWith('data:')).length;"
        "document.title = [drawn, d.images.length, d.documentElement.scrollWidth <= this.width,"
        "d.querySelectorAll('td b, script').length].join(' ')\"></iframe>"
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *flags.split(),
        f"--user-data-dir={tmp_path}/profile",
        (tmp_path / "frame.html").as_uri(),
    ]
    assert (
        "<title>5 5 true 0</title>"
        in subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    )


def test_a_run_that_is_killed_while_it_writes_leaves_the_earlier_file_whole(sites):
    Path("plan.csv").write_text("earlier")
    script = "import os; os.fsync = lambda _: os._exit(9); from oedsur.cli import main; main()"
    job = f"choose sites.csv -n 3 {FIELD} -o plan.csv --overwrite".split()
    assert subprocess.run([sys.executable, "-c", script, *job], check=False).returncode == 9
    assert Path("plan.csv").read_text() == "earlier"


def test_a_control_character_in_a_name_leaves_an_svg_well_formed(sites):
    Path("m.csv").write_text("name,k1,k2\na\x01b,1,0\nc,0,1\nd,1,1\n")
    run("choose --matrix m.csv -n 3 -o plan.svg")
    assert ElementTree.parse("plan.svg").getroot().tag.endswith("svg")
