"""A design's certificate is saved and verified, and a file that proves nothing is refused."""

import io
import pickle
import shutil
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path

import attrs
import numpy as np
import pytest
from numpy.lib import format as npy

import oedsur as od
from oedsur.numerics.effort import QUICK

MATRIX = np.random.default_rng(0).normal(size=(14, 5))
ROWS = od.Problem.from_matrix(MATRIX, od.White(), 0.5)
FIELD = od.Problem.from_field(od.Exponential(1, 0.3), od.Box((7, 7)), 0.3)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def best():
    return od.design(FIELD, 4, exact=False, effort="quick")


@pytest.fixture
def arrays(best):
    """Those of proof.npz, which is saved in the working folder."""
    best.certificate.save("proof.npz")
    with np.load("proof.npz", allow_pickle=False) as file:
        return dict(file)


def refusal(path="proof.npz", kind=od.InputError):
    with pytest.raises(kind) as caught:
        od.verify(path)
    assert str(caught.value).startswith(f"{path}: ") and type(caught.value) is kind
    return str(caught.value)


@pytest.mark.parametrize("criterion", "ADEG")
@pytest.mark.parametrize("problem", [ROWS, FIELD], ids=["rows", "field"])
def test_a_saved_certificate_proves_what_the_design_states(problem, criterion):
    best = od.design(problem, 6, criterion, exact=False, effort="quick")
    best.certificate.save("proof.npz")
    found = od.verify("proof.npz")
    for name in ("value", "bound", "gap", "baseline"):
        assert getattr(found, name) == pytest.approx(getattr(best, name), rel=1e-3, abs=1e-4)
    assert str(found) == str(best.certificate) and f"Criterion: {criterion}" in str(found)
    assert not found.is_weaker and "less" not in repr(found) and found.method in repr(found)


def test_after_branching_it_says_that_it_is_weaker():
    best = od.design(ROWS, 3, exact=True)
    best.certificate.save("proof.npz")
    for found in (best.certificate, od.verify("proof.npz")):
        assert found.is_weaker and found.bound < best.bound
        assert "less than the solve states" in repr(found) and best.bound_method in str(found)


def test_on_a_map_it_says_how_to_get_a_tighter_one(caplog):
    problem = od.Problem.from_field(od.Exponential(1, 0.2), od.Box((65, 65)), 0.3)
    assert od.design(problem, 30, effort="quick", search=None).certificate.is_weaker
    assert "effort='thorough'" in caplog.text


def test_naming_patches_gives_a_map_a_checked_bound():
    best = od.design(FIELD, 4, effort=attrs.evolve(QUICK, mapped_from=0), bounds=["patches"])
    assert best.certificate.method == "patches" and not best.certificate.is_weaker


def test_each_design_of_a_curve_has_its_own():
    designs = od.curve(FIELD, [2, 5], exact=False, effort="quick").designs
    gaps = [design.certificate.gap for design in designs]
    assert gaps == pytest.approx([design.gap for design in designs], abs=1e-3)


class Doubled(od.AOptimal):
    def value(self, covariance):
        return 2 * np.trace(covariance)

    def gradient(self, covariance):
        return 2 * np.eye(len(covariance))


def loaded(best):
    best.save("plan.json")
    return od.load("plan.json").design


@pytest.mark.parametrize(
    ("solve", "why"),
    [
        (lambda: loaded(od.design(ROWS, 2)), "record"),
        (lambda: od.design(od.Scenarios({"a": ROWS, "b": ROWS}), 2), "scenarios"),
        (lambda: od.design(ROWS, 2, Doubled()), "A, D, E, G and I"),
    ],
    ids=["loaded", "scenarios", "own criterion"],
)
def test_a_design_that_has_none_says_why_once(solve, why, caplog):
    design = solve()
    assert design.certificate is None and design.certificate is None
    assert caplog.text.count(why) and len(caplog.records) == 1


def test_it_is_made_once_and_survives_copies_of_the_design(best):
    assert best.certificate is best.certificate
    renamed = attrs.evolve(best, method="mine")
    for copy in (pickle.loads(pickle.dumps(renamed)), pickle.loads(pickle.dumps(best)), renamed):
        assert copy.certificate.bound == best.certificate.bound
    best.save("plan.json")
    assert "evidence" not in repr(best) + Path("plan.json").read_text() + best._repr_html_()


def test_the_same_design_gives_the_same_bytes(arrays):
    od.design(FIELD, 4, exact=False, effort="quick").certificate.save("again.npz")
    assert Path("again.npz").read_bytes() == Path("proof.npz").read_bytes()
    members = zipfile.ZipFile(io.BytesIO(Path("proof.npz").read_bytes())).infolist()
    assert {member.date_time for member in members} == {(1980, 1, 1, 0, 0, 0)}


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_a_file_that_numpy_saved_again_verifies_and_is_kept(best, arrays, save):
    best.certificate.save("proof.npz")
    save("proof.npz", **dict(sorted(arrays.items())))
    od.verify("proof.npz").save("copy.npz")
    assert str(od.verify("proof.npz")) == str(od.verify("copy.npz")) == str(best.certificate)
    with pytest.raises(od.InputError, match=r"not an unchanged certificate .*overwrite=True"):
        best.certificate.save("proof.npz")
    best.certificate.save("proof.npz", overwrite=True)


def test_a_bad_path_is_refused_and_nothing_is_left(best):
    for path, why in [("proof", ".npz file"), ("a.npz:b", ".npz file"), ("no/p.npz", "folder")]:
        with pytest.raises(od.InputError, match=why):
            best.certificate.save(path)
    assert not list(Path().iterdir())
    with pytest.raises(od.InputError, match="by its path"):
        od.verify(best)


def test_the_checker_runs_alone_on_numpy_and_scipy(best, arrays):
    shutil.copytree(Path(od.__file__).parent / "proofs", "proofs")
    script = """
import runpy, sys
from importlib.metadata import packages_distributions
for name in {"oedsur", *packages_distributions()} - {"numpy", "scipy", *sys.stdlib_module_names}:
    sys.modules[name] = None
runpy.run_module("proofs", run_name="__main__")
"""
    ran = subprocess.run(
        [sys.executable, "-X", "utf8", "-c", script, "proof.npz"], capture_output=True, text=True
    )
    assert (ran.returncode, ran.stdout.strip()) == (0, str(best.certificate)), ran.stderr


def test_what_is_no_certificate_is_refused(arrays):
    whole = Path("proof.npz").read_bytes()
    for content in (b"", b"x,y\n1,2\n", whole[:100], whole[: len(whole) // 2], whole[:-60]):
        Path("bad.npz").write_bytes(content)
        assert "damaged, or is not an .npz file. Ask for a fresh copy" in refusal("bad.npz")
    np.save("plain.npy", MATRIX)
    assert "not an .npz file" in refusal("plain.npy")
    np.savez("other.npz", F=MATRIX, version=1)
    assert "not a certificate" in refusal("other.npz")
    assert "cannot be read" in refusal("missing.npz") and "cannot be read" in refusal(".")


def test_a_flipped_bit_is_refused_or_changes_nothing():
    od.design(ROWS, 3, exact=False).certificate.save("proof.npz")
    whole, words = Path("proof.npz").read_bytes(), str(od.verify("proof.npz"))
    # The list of members has no checksum, so each byte of one of its entries is tried.
    entry, refused = whole.rindex(b"PK\1\2", 0, whole.rindex(b"PK\1\2")), 0
    for at in [*range(0, len(whole), 53), *range(entry, entry + 46)]:
        Path("bad.npz").write_bytes(whole[:at] + bytes([whole[at] ^ 128]) + whole[at + 1 :])
        try:
            assert str(od.verify("bad.npz")) == words, at
        except od.InputError:
            refused += 1
    assert refused > 50


class Trap:
    """Unpickling it makes a file."""

    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        (
            {"version": 2, "novelty": 1},
            "version is 2, and only version 1 can be read. Upgrade oedsur.",
        ),
        ({"version": "1"}, "it has no version"),
        ({"version": None}, "not a certificate"),
        ({"design": None}, "not a certificate"),
        ({"owner": None}, "array owner is missing"),
        ({"prior": None}, "not state exactly one model"),
        ({"rows": np.ones((49, 49))}, "not state exactly one model"),
        ({"noise_sd": None}, "nothing is proven"),
        ({"notes": "mine"}, "an array 'notes'"),
        ({"design": np.array([Trap()])}, "design has the wrong type, object"),
        ({"design": np.arange(4.0)}, "design has the wrong type, float64"),
        ({"noise_sd": np.ones(49, complex)}, "noise_sd has the wrong type, complex128"),
        ({"noise_sd": np.full(49, np.nan)}, "noise_sd holds NaN or infinity"),
        ({"noise_sd": np.ones(48)}, "noise_sd has the shape (48,)"),
        ({"noise_sd": np.ones((49, 1))}, "noise_sd has the shape (49, 1)"),
        ({"design": [-1, 2, 3, 4]}, "design holds a negative number"),
        ({"design": [1, 2, 3]}, "design has the wrong number of sites"),
        ({"criterion": "A\nVerified"}, "criterion is not plain text"),
    ],
    ids=lambda given: "" if isinstance(given, str) else "+".join(given),
)
def test_wrong_arrays_are_refused(arrays, changes, why):
    np.savez("proof.npz", **{k: v for k, v in (arrays | changes).items() if v is not None})
    assert why in refusal() and not Path("unpickled").exists()


def save_with(arrays, name, shape, megabytes, packing=zipfile.ZIP_DEFLATED):
    """With one array's header declaring this shape, before so many zeros."""
    np.savez("proof.npz", **{key: array for key, array in arrays.items() if key != name})
    with (
        zipfile.ZipFile("proof.npz", "a", packing, compresslevel=1) as archive,
        archive.open(f"{name}.npy", "w") as member,
    ):
        npy.write_array_header_1_0(member, {"descr": "<f8", "fortran_order": False, "shape": shape})
        member.writelines([bytes(10**6)] * megabytes)


@pytest.fixture
def in_little_memory(arrays):
    """The function `refusal`, which must not allocate 10 MB."""

    def measured(kind=od.InputError):
        tracemalloc.start()
        try:
            message = refusal(kind=kind)
            assert tracemalloc.get_traced_memory()[1] < 10e6
        finally:
            tracemalloc.stop()
        return message

    return measured


@pytest.mark.parametrize("shape", [(10**8,), (10**6, 10**6), (2**70,)])
def test_a_header_that_declares_a_vast_array_is_refused(arrays, in_little_memory, shape):
    save_with(arrays, "linear_values", shape, 0)
    assert "too large" in in_little_memory(od.LimitError)


@pytest.mark.parametrize("packing", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2])
def test_what_lies_beyond_an_array_is_never_unpacked(arrays, in_little_memory, packing):
    save_with(arrays, "noise_sd", (49,), 30, packing)
    assert "damaged" in in_little_memory()


def test_a_small_file_that_states_a_vast_field_is_refused(in_little_memory):
    every = np.arange(30_000)
    field = {
        "prior": "exponential",
        "prior_sd": 1,
        "prior_stretch": [[1]],
        "noise_sd": 1 + 0 * every,
    }
    field |= {"places": every[:, None], "owner": every, "excluded": 0 * every, "count": 1}
    np.savez_compressed(
        "proof.npz", version=1, criterion="D", design=[0], witness_fischer_block=1, **field
    )
    assert "too large: 30,000 × 30,000 numbers" in in_little_memory(od.LimitError)


def test_an_array_that_is_listed_twice_is_refused(arrays):
    with zipfile.ZipFile("proof.npz", "a") as archive:
        archive.writestr("design", archive.read("design.npy"))
    assert "damaged" in refusal()
