"""What a client reads is true, and has its unit where the model fixes it."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from commands import FIELD, result_of, run

import oedsur as od
from oedsur.survey.report.breakdown import figures

GRID = od.Box((4, 4), [(0, 400), (0, 400)])


class LogDensity(od.Gravity):
    def __call__(self, x, y):
        return 2670 * super().__call__(x, y)


@pytest.mark.parametrize(
    ("kernel", "target", "has_unit"),
    [(od.Gravity, None, True), (LogDensity, None, False), (od.Gravity, np.ones((1, 16)), False)],
    ids=["density", "a subclass", "a target matrix"],
)
def test_only_the_density_under_gravity_is_in_kg_per_cubic_metre(kernel, target, has_unit):
    problem = od.Problem.from_kernel(
        kernel(100, 50), GRID, GRID, od.White(100), 0.01, target=target
    )
    best = od.design(problem, 2, effort="quick")
    assert ("density falls from 100 kg/m³ to" in best._repr_html_()) == has_unit
    assert ("kg/m³" in best._repr_html_()) == has_unit


def test_the_error_of_a_logarithm_is_given_as_a_factor(sites):
    job = f"choose sites.csv {FIELD} -n 4 --effort quick --log --value zinc"
    factor = f"a factor of {math.exp(result_of(job)['rms_sd']):.3g}, against 2.72 before"
    said = run(job).stdout
    assert "of ln(zinc) falls" in said and factor in said and "sensor" not in said
    best = od.design(od.Problem.from_field(od.Exponential(1, 300), sites, 0.2), 4, effort="quick")
    best.save("plan.html", units="ln(mg/kg)")
    assert factor in Path("plan.html").read_text(encoding="utf-8")


def test_under_d_the_summary_opens_with_the_information_in_bits(sites):
    # Each reading leaves a quarter of one unknown's variance, and so halves its sd: one bit.
    np.save("F.npy", math.sqrt(3) * np.eye(20))
    lines = run("choose --matrix F.npy --noise-sd 1 -n 2 --criterion D").stdout.partition("\n\n")[2]
    assert lines.splitlines()[1].startswith("The plan gains 2 bits of information.")
    assert "It can stay high" in lines


def test_under_g_it_gives_the_largest_sd(sites):
    job = f"choose sites.csv {FIELD} -n 3 --criterion G --effort quick"
    told = re.search(r"least certain target\) falls from 1 to ([\d.]+)\.", run(job).stdout)
    assert float(told[1]) == pytest.approx(result_of(job)["value"] ** 0.5, abs=1e-4)


def test_a_lower_bound_is_rounded_down():
    assert figures([1, 0.59999, 0.59999, -0.59991], bound=2) == ["1", "0.6", "0.5999", "-0.5999"]
    assert figures([-0.59991], bound=0) == ["-0.6"]


def test_an_assumed_bound_is_never_called_proven_nor_a_users_criterion_a_built_in_one(sites):
    class D(od.Criterion):
        def value(self, covariance):
            return (covariance**2).sum()

        def gradient(self, covariance):
            return 2 * covariance

    best = od.design(od.Problem.from_matrix(np.diag([1.0, 2, 3]), od.White(1)), 1, D())
    best.save("plan.json")
    for view in best._repr_html_(), od.load("plan.json").design._repr_html_():
        assert "is the best possible" in view and "assumes that your own criterion" in view
        assert "bits" not in view and "log-determinant" not in view


def test_a_unit_that_the_model_fixes_is_not_overruled_and_needs_all_kernels_to_agree(sites):
    job = "choose sites.csv --cell 200 --prior white:sd=100 --noise-sd 0.02 -n 2 --effort quick"
    gravity = "--kernel gravity:depth=300,thickness=100"
    said = run(f"{job} {gravity} --units mGal")
    assert "100 kg/m³" in said.stdout and "mGal" not in said.stdout and "'mGal'" in said.stderr
    assert "is not used" not in run(f"{job} {gravity} --units kg/m3").stderr
    assert "kg/m³" not in run(f"{job} {gravity} --kernel blur:width=200").stdout


def test_units_that_are_a_logarithm_already_get_no_second_one(sites):
    sites[:2].assign(zinc=[1.5, 2.5]).to_csv("read.csv", index=False)
    job = f"estimate sites.csv {FIELD} --measured read.csv --value zinc --units 'ln(mg/kg)'"
    for said in run(job).stdout, run(f"{job} --log").stdout:
        assert re.search(r"itself ranges from \S+ to \S+ mg/kg,", said) and "ln(ln" not in said
        assert "in ln(" not in said


def test_large_figures_have_no_exponent():
    assert figures([1500.2, 12.34, 1.5e-7], 3) == ["1500", "12.3", "1.5e-07"]


def test_the_worst_sd_is_called_weighted_where_it_is(sites):
    problem = od.Problem.from_field(od.Exponential(1, 300), GRID, 0.2)
    weighted = problem.weighted(np.arange(1.0, 17))
    assert "(weighted sd of" in od.design(weighted, 2, "G")._repr_html_()
    assert "(sd of" in od.design(problem, 2, "G")._repr_html_()


def test_a_curve_shows_no_share_of_an_unlimited_error(sites):
    Path("job.toml").write_text(
        "".join(f'[[scenario]]\nprior = "exponential:sd={sd},length=300"\n' for sd in (1, 5))
    )
    job = "curve sites.csv -n 2,4 --config job.toml --noise-sd 0.2 --relative --criterion D"
    assert "typical error" in run(job).stdout
    assert "typical error" not in run(f"{job} --trend constant").stdout


def test_a_threshold_has_the_unit_that_it_is_given_in(sites):
    sites[:2].assign(zinc=[1.5, 2.5]).to_csv("read.csv", index=False)
    job = "estimate sites.csv --measured read.csv --value zinc --threshold 2"
    assert "exceed 2 mg/kg" in run(f"{job} {FIELD} --log --units 'ln(mg/kg)'").stdout
    gravity = "--kernel gravity:depth=300,thickness=100 --cell 200 --prior white:sd=5000"
    assert "exceed 2 kg/m³" in run(f"{job} {gravity} --noise-sd 0.2 --units mGal").stdout
