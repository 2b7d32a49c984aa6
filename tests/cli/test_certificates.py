"""``choose --certificate`` and ``verify``."""

import importlib
import json
from pathlib import Path

import numpy as np
import pytest
from commands import FIELD, error_of, result_of, run

import oedsur as od

JOB = f"choose sites.csv {FIELD} -n 4 --effort quick"
SCENARIOS = '[[scenario]]\nname = "a"\n[[scenario]]\nname = "b"\nnoise-sd = 0.3\n'


def test_what_choose_writes_is_verified(sites):
    said = run(f"{JOB} --no-exact --certificate proof.npz -o plan.json").stdout
    assert "The certificate proves that this plan achieves at least" in said
    assert "Wrote plan.json, proof.npz." in said
    chosen = result_of(f"{JOB} --no-exact --certificate proof.npz")
    verified = result_of("verify proof.npz")
    assert verified.pop("statement") == run("verify proof.npz").stdout.strip()
    assert verified == pytest.approx(chosen["certificate"]) and not verified["is_weaker"]
    assert (verified["value"], verified["bound"]) == pytest.approx(
        (chosen["value"], chosen["bound"]), rel=1e-4
    )
    od.verify("proof.npz").save("proof.npz")
    assert chosen.keys() - result_of(JOB).keys() == {"certificate"}


def test_an_infinite_baseline_is_null(sites):
    said = run(f"{JOB} --trend constant --certificate proof.npz").stdout
    assert "The certificate proves that another plan could remove at most" in said
    assert result_of("verify proof.npz")["baseline"] is None


def test_a_config_file_names_it_from_its_own_folder(sites):
    Path("job").mkdir()
    Path("job/job.toml").write_text('certificate = "proof.npz"\n')
    said = run(f"{JOB} --exact --config job/job.toml").stdout
    assert "The certificate proves less than is stated above" in said
    assert result_of("verify job/proof.npz")["is_weaker"]


def test_on_a_map_it_names_the_flag_that_helps(sites):
    job = "--grid 65x65 --prior exponential:sd=1,length=0.2 --noise-sd 0.3 -n 30 --effort quick"
    said = run(f"choose {job} --search none --certificate proof.npz")
    assert "less than is stated above" in said.stdout and "--effort thorough" in said.stderr


@pytest.mark.parametrize(
    ("command", "why"),
    [
        (f"{JOB} --certificate proof.npz --config job.toml", "not scenarios"),
        (f"{JOB} --certificate proof.npz --criterion phi-p", "Or leave out --certificate."),
        (f"{JOB} --certificate plan.csv", "a certificate is an .npz file"),
        (f"{JOB} --certificate nowhere/proof.npz", "cannot be written"),
        (f"{JOB} --certificate F.npz", "is not an unchanged certificate file"),
        (f"{JOB} --certificate link.npz", "named as an output twice"),
        ("choose --matrix F.npz -n 2 --certificate F.npz", "one of the inputs"),
    ],
    ids=["scenarios", "criterion", "name", "folder", "a user's", "an output", "an input"],
)
def test_it_is_refused_before_the_solve(sites, monkeypatch, command, why):
    Path("job.toml").write_text(SCENARIOS)
    np.savez("F.npz", F=np.eye(3))
    Path("link.npz").symlink_to("plan.csv")
    monkeypatch.setattr(importlib.import_module("oedsur.cli.choose"), "design", None)
    assert why in error_of(f"{command} -o plan.csv")


def test_the_plan_is_written_even_if_no_certificate_can_be_made(sites, monkeypatch):
    monkeypatch.setattr("oedsur.proofs.file.MOST", 10)
    said = run(f"{JOB} --certificate proof.npz -o plan.json", status=2)
    assert "Wrote plan.json." in said.stdout and od.load("plan.json").design.n == 4
    assert "proof.npz was not written" in said.stderr and "too large" in said.stderr
    assert "earlier" not in said.stderr and not Path("proof.npz").exists()
    Path("proof.npz").touch()
    said = run(f"{JOB} --certificate proof.npz --json", status=2)
    assert json.loads(said.stdout)["certificate"] is None and "an earlier one" in said.stderr


def test_verify_names_the_file_the_cause_and_the_next_step(sites):
    assert error_of("verify sites.csv --json") == (
        "Error: sites.csv: nothing is proven, since it is damaged, or is not an .npz file. Ask "
        "for a fresh copy, or write one with --certificate proof.npz (of `oedsur choose`).\n"
    )
    assert "proof.npz: cannot be read" in error_of("verify proof.npz")
    assert "oedsur verify proof.npz" in error_of("verify")
