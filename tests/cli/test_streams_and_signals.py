"""Closed streams, full disks and signals end a run with its plan, or with one line."""

import importlib
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from cases import slow
from commands import FIELD, result_of

import oedsur as od

resource = pytest.importorskip("resource", reason="These tests need a POSIX system")
JOB = f"choose sites.csv {FIELD} -n 3 -o plan.csv"


def shell(command):
    line = f'"$0" -m oedsur {command}'
    return subprocess.run(["sh", "-c", line, sys.executable], capture_output=True, text=True)


@pytest.mark.parametrize("streams", ["2>&1 | true", "2>&-", slow("| true")])
def test_the_plan_is_written_though_nobody_listens(sites, streams):
    done = shell(f"{JOB} -v {streams}")
    assert (done.returncode, len(pd.read_csv("plan.csv"))) == (0, 3)
    assert "Error" not in done.stderr


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="There is no /dev/full")
@pytest.mark.parametrize("command", [f"{JOB} --json >/dev/full", "plugins >&-", "-h >/dev/full"])
def test_output_that_is_lost_is_an_error_of_one_line(sites, command):
    done = shell(command)
    notes = [line for line in done.stderr.splitlines() if not line.startswith("sites.csv")]
    assert (done.returncode, len(notes)) == (2, 1) and notes[0].startswith("Error: ")


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "gpkg", "shp"])
def test_a_full_disk_leaves_the_earlier_plan(sites, suffix):
    best = od.design(od.Problem.from_field(od.Exponential(1, 300), sites, noise_sd=0.2), 30)
    best.save(f"plan.{suffix}")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(od.InputError, match="cannot be written"):
            best.save(f"plan.{suffix}")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_ctrl_c_during_the_imports_is_one_line():
    script = (
        "import runpy, signal, sys\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def stop(event, about):\n"
        "    if event == 'import' and about[0] == 'numpy': signal.raise_signal(signal.SIGINT)\n"
        "sys.addaudithook(stop)\n"
        "runpy.run_module('oedsur', run_name='__main__')"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (1, "Aborted!\n")


def test_sigterm_gives_the_best_design_so_far(sites, monkeypatch):
    def terminate(progress):
        if progress.gap is not None:
            os.kill(os.getpid(), signal.SIGTERM)

    def design(*given, progress, **options):
        assert signal.getsignal(signal.SIGTERM) != signal.SIG_DFL
        return od.design(*given, progress=terminate, **options)

    monkeypatch.setattr(importlib.import_module("oedsur.cli.choose"), "design", design)
    assert result_of(JOB)["status"] == "interrupted"
    assert len(pd.read_csv("plan.csv")) == 3
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
