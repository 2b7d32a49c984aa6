"""PEST's files mean what they mean to pyemu, which writes most of them here."""

import contextlib
import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import crossed
from commands import error_of, result_of, run

import oedsur as od

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import pyemu

# pyemu leaves files open, and uses what pandas is retiring.
pytestmark = pytest.mark.filterwarnings("ignore")

PARAMETERS, READ, UNREAD = ["ka", "kb", "sy", "rch"], ["h1", "h2", "h3", "q1"], ["flow", "lag"]
RNG = np.random.default_rng(0)
JACOBIAN, ROOT = RNG.normal(size=(6, 4)), RNG.normal(size=(4, 4))


@pytest.fixture
def pst(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyemu.Jco(JACOBIAN, READ + UNREAD, PARAMETERS).to_binary("m.jcb")
    with contextlib.redirect_stdout(io.StringIO()):
        pst = pyemu.Pst.from_par_obs_names([*PARAMETERS, "fix"], READ + UNREAD)
    parameters, observations = pst.parameter_data, pst.observation_data
    parameters["partrans"] = parameters.parnme.map({"sy": "none", "fix": "fixed"}).fillna("log")
    parameters["parlbnd"], parameters["parubnd"] = [0.1, 0.2, 0.01, 0.5, 0.3], [9.0, 3, 50, 2, 4]
    observations["weight"] = observations.obsnme.map(dict(zip(READ, [2, 5, 1, 0.5], strict=True)))
    observations["weight"] = observations.weight.fillna(0.0)
    pst.pestpp_options["forecasts"] = "flow,lag"
    pst.write("m.pst")
    return pst


def add(*lines):
    with open("m.pst", "a") as file:
        file.write("\n".join(["", *lines, ""]))


def edit(old, new):
    text = Path("m.pst").read_text()
    assert old in text
    Path("m.pst").write_text(text.replace(old, new))


def assert_as_pyemu(ours=None, jacobian="m.jcb", **theirs):
    """The forecasts' variance before and after all weighted observations."""
    problem = od.read_pest(jacobian, "m.pst", **ours or {})
    schur = pyemu.Schur("m.jcb", pst="m.pst", forecasts=UNREAD, **theirs)
    found = od.score(problem, READ)
    assert (list(problem.names), problem.target_names) == (READ, UNREAD)
    assert found.baseline == pytest.approx(sum(schur.prior_forecast.values()))
    assert found.value == pytest.approx(sum(schur.posterior_forecast.values()))


@pytest.mark.parametrize("version", [1, 2])
def test_both_versions(pst, version):
    pst.pestpp_options |= {"par_sigma_range": 6, "ies_num_reals": 50}
    pst.write("m.pst", version=version)
    assert_as_pyemu(sigma_range=6)


@pytest.mark.parametrize("layout", ["to_coo", "to_dense", "to_ascii"])
def test_each_layout_of_a_jacobian(pst, layout):
    getattr(pyemu.Jco(JACOBIAN, READ + UNREAD, PARAMETERS), layout)("other.jcb")
    assert_as_pyemu(jacobian="other.jcb")


WRITERS = {"P.cov": "to_ascii", "p.mat": "to_ascii", "p.jcb": "to_binary", "p.unc": "to_uncfile"}


@pytest.mark.parametrize(
    ("name", "option", "diagonal"),
    crossed(
        WRITERS,
        ["parcov", "parameter_covariance", None],
        [False, True],
        quick=[
            ("P.cov", "parcov", False),
            ("P.cov", None, True),
            ("p.mat", None, False),
            ("p.jcb", "parameter_covariance", False),
            ("p.jcb", "parcov", True),
            ("p.unc", None, False),
            ("p.unc", "parcov", True),
        ],
    ),
)
def test_priors_from_files(pst, name, option, diagonal):
    write = WRITERS[name]
    values = np.arange(1.0, 5)[:, None] if diagonal else ROOT @ ROOT.T
    # pyemu misreads a diagonal matrix file within a .unc, so that one lists its sds.
    listed = {"covmat_file": None} if diagonal and write == "to_uncfile" else {}
    getattr(pyemu.Cov(values, PARAMETERS[::-1], isdiagonal=diagonal), write)(name, **listed)
    add(*[f"++{option}({name})"] * bool(option))
    assert_as_pyemu({} if option else {"prior": name}, parcov=name)


def test_an_uncertainty_file_of_several_blocks(pst):
    pyemu.Cov(np.array([[2.0, 1], [1, 3]]), ["ka", "kb"]).to_ascii("k.cov")
    Path("p.unc").write_text(
        "START STANDARD_DEVIATION\nstd_multiplier 3\nsy 0.1\nRCH 2\nEND STANDARD_DEVIATION\n\n"
        "START COVARIANCE_MATRIX\nfile k.cov\nvariance_multiplier 0.5\nEND COVARIANCE_MATRIX\n"
    )
    assert_as_pyemu({"prior": "p.unc"}, parcov="p.unc")
    job = "choose --matrix m.jcb --pst m.pst --prior p.unc -n 4"
    assert result_of(job)["baseline"] == pytest.approx(
        sum(pyemu.Schur("m.jcb", pst="m.pst", parcov="p.unc").prior_forecast.values())
    )
    assert od.read_matrix("p.unc").loc["kb", "ka"] == 0.5


def test_noise_from_a_file(pst):
    names = READ + UNREAD
    pyemu.Cov(np.arange(1.0, 7)[:, None], names, isdiagonal=True).to_ascii("r.cov")
    add("++obscov(r.cov)")
    assert_as_pyemu(obscov="r.cov")
    pyemu.Cov(np.eye(6) + 0.1, names).to_ascii("r.cov")
    with pytest.raises(od.InputError, match=r"obscov\(r.cov\) makes .* correlated"):
        od.read_pest("m.jcb", "m.pst")


def test_a_potential_observation_must_not_share_its_error_with_a_weighted_one(pst):
    covariance = np.eye(6)
    covariance[0, -1] = covariance[-1, 0] = 0.9
    pyemu.Cov(covariance, READ + UNREAD).to_ascii("r.cov")
    add("++obscov(r.cov)")
    with pytest.raises(od.InputError, match="correlated"):
        od.read_pest("m.jcb", "m.pst", forecasts="flow", potential=["lag"])
    own_noise = od.read_pest("m.jcb", "m.pst", forecasts="flow", potential=["lag"], noise_sd=1)
    assert own_noise.size == 1


@pytest.mark.parametrize("written", ["par_sigma_range(6)", "PAR_SIGMA_RANGE = 6"])
def test_a_keyword_may_be_written_as_an_option(pst, written):
    pst.write("m.pst", version=2)
    before = od.score(od.read_pest("m.jcb", "m.pst"), []).value
    edit("* parameter groups", f"{written}\n* parameter groups")
    assert od.score(od.read_pest("m.jcb", "m.pst"), []).value == pytest.approx(before * 16 / 36)


def test_the_column_standard_deviation(pst):
    pst.observation_data["standard_deviation"] = pst.observation_data.obsnme.map({"h2": 7.0})
    pst.parameter_data["standard_deviation"] = pst.parameter_data.parnme.map({"sy": 0.3})
    pst.write("m.pst", version=2)
    assert_as_pyemu()


def test_scale_is_left_out_of_the_prior_with_a_note(pst, caplog):
    pst.parameter_data["scale"] = 10.0
    pst.write("m.pst")
    assert_as_pyemu(scale_offset=False)
    assert "prior of sy follows" in caplog.text


@pytest.mark.parametrize(
    "line",
    [
        "++#forecasts(h1)",
        "++ # parcov(no.unc)",
        "++max_n_super(3) #forecasts(h1)",
        "++ --- options ---",
    ],
)
def test_comments_are_not_obeyed(pst, line):
    add(line)
    assert od.read_pest("m.jcb", "m.pst").target_names == UNREAD


def test_forecasts_from_a_file_beside_the_control_file(pst, tmp_path, monkeypatch):
    Path("Wanted.txt").write_text("LAG\n")
    edit("flow,lag", "wanted.txt")
    monkeypatch.chdir(tmp_path.parent)
    assert od.read_pest(tmp_path / "m.jcb", tmp_path / "m.pst").target_names == ["lag"]


def test_forecasts_and_regularisation_are_never_candidates(pst):
    pst.observation_data.loc["h3", "obgnme"] = "regul_k"
    pst.write("m.pst")
    assert list(od.read_pest("m.jcb", "m.pst", forecasts="H1").names) == ["h2", "q1"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("++ies_par_en(prior.csv)", r"ies_par_en\(prior.csv\) changes the prior"),
        ("++ies_observation_ensemble(n.csv)", "ies_observation_ensemble.* changes the noise"),
        ("++tie_by_group(true)", "tie_by_group"),
        ("++parcov(lost.unc)", r"parcov\(lost.unc\): the file lost.unc is not there"),
        ("++par_sigma_range(wide)", "par_sigma_range must be a number"),
        ("++parcov(a.unc", "as \\+\\+name"),
    ],
)
def test_an_option_that_is_not_obeyed_is_refused_by_name(pst, line, words):
    add(line)
    with pytest.raises(od.InputError, match=words):
        od.read_pest("m.jcb", "m.pst")


def test_a_group_with_a_covariance_file_is_refused(pst):
    edit("* observation groups\nobgnme", "* observation groups\nobgnme heads.cov")
    assert "heads.cov" in error_of("choose --matrix m.jcb --pst m.pst -n 1")


def test_a_table_that_the_control_file_names_is_never_overwritten(pst):
    pst.write("m.pst", version=2)
    assert "one of the inputs" in error_of(
        "choose --matrix m.jcb --pst m.pst -n 1 -o m.obs_data.csv"
    )


def unweighted(pst):
    """h2, h3 and q1 have not been made yet."""
    observations = pst.observation_data
    observations.loc[READ[1:], "weight"] = 0.0
    observations["obgnme"] = ["heads" if name[0] in "hl" else "flux" for name in observations.index]
    pst.write("m.pst")


@pytest.mark.parametrize("prior", [None, "p.cov"])
def test_the_worth_of_new_observations_is_pyemus(pst, prior):
    unweighted(pst)
    pyemu.Cov(ROOT @ ROOT.T + np.eye(4), PARAMETERS).to_ascii("p.cov")
    schur = pyemu.Schur("m.jcb", pst="m.pst", forecasts=UNREAD, parcov=prior)
    worth = schur.get_added_obs_importance(
        {"h2": "h2", "h3": "h3"}, ["h1"], reset_zero_weight=1 / 0.3
    )
    stated = "--matrix m.jcb --pst m.pst --potential HEADS --noise-sd 0.3"
    found = result_of(f"choose {stated} -n 1" + f" --prior {prior}" * bool(prior))
    best = worth.drop("base").sum(axis=1).idxmin()
    assert found["names"] == [best] and found["baseline"] == pytest.approx(worth.loc["base"].sum())
    for each in found["forecasts"]:
        expected = worth.loc[["base", best], each["name"]] ** 0.5
        assert [each["sd_before"], each["sd_after"]] == pytest.approx(expected.tolist())
    assert [each["name"] for each in found["forecasts"]] == UNREAD


def test_an_estimate_from_new_residuals(pst):
    unweighted(pst)
    Path("read.csv").write_text("name,residual\nh2,0.4\n")
    stated = "--matrix m.jcb --pst m.pst --potential heads --noise-sd 0.3"
    command = f"estimate {stated} --measured read.csv --value residual"
    posterior = pyemu.Schur("m.jcb", pst="m.pst").posterior_parameter.get(PARAMETERS).x
    shared = JACOBIAN @ posterior @ JACOBIAN[1]
    assert result_of(command)["mean"] == pytest.approx(shared[4:] / (shared[1] + 0.09) * 0.4)
    assert "must be residuals" in (told := run(command).stdout) and "lag: " in told


def test_potential_observations_by_group_name_pattern_and_file(pst):
    unweighted(pst)
    Path("new.txt").write_text("Q1\nh3\n")
    cases = {"flux": "q1", "H2": "h2", "h*": "h2 h3", "*": "h2 h3 q1", Path("new.txt"): "h3 q1"}
    for given, names in cases.items():
        found = od.read_pest("m.jcb", "m.pst", potential=given, noise_sd=1)
        assert list(found.names) == names.split()
    command = "choose --matrix m.jcb --pst m.pst -n 1"
    assert "give --potential" in run(command).stdout
    assert "lag" in run(f"{command} --potential h2,q1 --noise-sd 1 --report r.html").stdout
    assert "<td>lag</td>" in Path("r.html").read_text()
    refused = {
        "--potential h1 --noise-sd 1": "counts as already measured",
        "--potential flow --noise-sd 1": "is a forecast",
        "--potential head --noise-sd 1": "Did you mean 'heads'",
        "--potential heads": "Give --noise-sd",
        "--noise-sd 1": "it is for --potential",
        "--potential new.txt --noise-sd 1 -o new.txt": "new.txt",
    }
    for options, message in refused.items():
        assert message in error_of(f"{command} {options}")
    with pytest.raises(od.InputError, match="noise_sd is for potential"):
        od.read_pest("m.jcb", "m.pst", noise_sd=1)


@pytest.mark.parametrize("name", ["m.0.obs.csv", "m.0.obs.jcb"])
def test_an_ensemble_as_pestpp_ies_writes_it(pst, name):
    values = np.random.default_rng(1).normal(size=(12, 4)) @ JACOBIAN.T
    rows = pd.Index([*map(str, range(11)), "base"], name="real_name")
    table = pd.DataFrame(values, rows, READ + UNREAD)
    table.rename(columns=str.upper).to_csv("m.0.obs.csv")
    pyemu.Matrix.from_dataframe(table).to_coo("m.0.obs.jcb")
    noise = 1 / np.array([2, 5, 1, 0.5])
    expected = od.Problem.from_samples(table, noise, forecasts=UNREAD, shrinkage=0)
    found = result_of(f"choose --samples {name} --pst m.pst --shrinkage 0 -n 2")
    assert found["value"] == pytest.approx(od.design(expected, 2).value)
    assert [each["name"] for each in found["forecasts"]] == UNREAD and found["held_out_sd"] > 0
    unweighted(pst)
    found = result_of(f"choose --samples {name} --pst m.pst --potential heads --noise-sd 1 -n 2")
    assert found["names"] == ["h2", "h3"]


JOB = "--pst m.pst --potential heads --noise-sd 0.3 -n 1"


@pytest.mark.parametrize("transform", ["tied", "fixed"])
def test_a_column_of_a_tied_parameter_is_never_dropped(pst, transform):
    pst.parameter_data.loc["kb", ["partrans", "partied"]] = transform, "ka"
    pst.write("m.pst")
    if transform == "tied":
        assert "'kb', which m.pst ties" in error_of("choose --matrix m.jcb --pst m.pst -n 1")
        pyemu.Jco(JACOBIAN * [1, 0, 1, 1], READ + UNREAD, PARAMETERS).to_binary("m.jcb")
    assert od.read_pest("m.jcb", "m.pst").size == 4


@pytest.mark.parametrize("group", ["less_than_head", "l_head", "GREATER", "g_flux", None])
def test_an_inequality_is_no_measurement(pst, group):
    unweighted(pst)
    pst.observation_data.loc["h1", "obgnme" if group else "less_than"] = group or 3.0
    pst.write("m.pst", version=1 if group else 2)
    prior = sum(pyemu.Schur("m.jcb", pst=pst, forecasts=UNREAD).prior_forecast.values())
    assert result_of(f"choose --matrix m.jcb {JOB}")["baseline"] == pytest.approx(prior)


def ensemble(count=40):
    values = np.random.default_rng(1).normal(size=(count, 4)) @ JACOBIAN.T * 5
    return pd.DataFrame(values, pd.RangeIndex(count, name="real_name"), READ + UNREAD)


def baseline(name):
    return result_of(f"choose --samples {name} --shrinkage 0 {JOB}")["baseline"]


def test_a_prior_ensemble_is_updated_with_what_exists_and_a_posterior_is_not(pst):
    unweighted(pst)
    table = ensemble()
    cov = table.cov()
    left = sum(cov[name][name] - cov[name]["h1"] ** 2 / (cov["h1"]["h1"] + 0.25) for name in UNREAD)
    table.to_csv("m.0.obs.csv")
    table.T.to_csv("turned.csv", index_label="var_name")
    pyemu.Matrix.from_dataframe(table.rename(str)).to_dense("m.0.obs.bin")
    failed = pd.concat([table.assign(failed_flag=0), (0 * table[:1] - 1e10).assign(failed_flag=1)])
    failed.assign(phi=3.5).reset_index(drop=True).to_csv("sweep_out.csv", index_label="run_id")
    for name in ("m.0.obs.csv", "turned.csv", "m.0.obs.bin", "sweep_out.csv"):
        assert baseline(name) == pytest.approx(left)
    table.to_csv("m.3.obs.csv")
    table.assign(h1=table.h1 / table.h1.std() / 2).to_csv("posterior.csv")
    for name in ("m.3.obs.csv", "posterior.csv"):
        assert baseline(name) == pytest.approx(table[UNREAD].var().sum())


def test_an_ensemble_that_an_update_would_collapse_is_refused(pst):
    pst.observation_data.loc["h2", ["weight", "obgnme"]] = 0.0, "heads"
    pst.write("m.pst")
    ensemble(7).to_csv("m.0.obs.csv")
    assert "Give the posterior" in error_of(f"choose --samples m.0.obs.csv {JOB}")


def test_a_code_in_a_prior_ensemble_is_refused_before_the_update(pst):
    unweighted(pst)
    table = ensemble()
    table.loc[3, "h1"] = -9999
    table.to_csv("m.0.obs.csv")
    assert "'h1': -9999 stands for no data" in error_of(f"choose --samples m.0.obs.csv {JOB}")
