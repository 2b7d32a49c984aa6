import os
import signal

import attrs
import numpy as np
import pylops
import pytest
from commands import result_of
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import oedsur as od
from oedsur.numerics.effort import NORMAL, QUICK, Effort

RNG = np.random.default_rng(0)
MATRIX = RNG.integers(-5, 6, (60, 7)) * (RNG.random((60, 7)) < 0.6)


def mapped(tmp_path):
    np.save(tmp_path / "m.npy", MATRIX)
    return np.load(tmp_path / "m.npy", mmap_mode="r")


FORMS = {
    "integers": lambda _: MATRIX,
    "float32": lambda _: MATRIX.astype(np.float32),
    "fortran": lambda _: np.asfortranarray(MATRIX),
    "list": lambda _: MATRIX.tolist(),
    "unmasked": lambda _: np.ma.array(MATRIX),
    "mapped": mapped,
    "coo": lambda _: sparse.coo_matrix(MATRIX),
    "csc": lambda _: sparse.csc_array(MATRIX),
    "operator": lambda _: aslinearoperator(MATRIX * 1.0),
    "pylops": lambda _: pylops.MatrixMult(MATRIX * 1.0),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("streamed", [False, True])
def test_every_form_of_a_matrix_gives_the_same_design(form, streamed, tmp_path):
    expected = od.design(od.Problem.from_matrix(MATRIX * 1.0, noise_sd=3), 3)
    effort = Effort(stored_readings=10, copied_entries=10) if streamed else NORMAL
    found = od.design(od.Problem.from_matrix(FORMS[form](tmp_path), noise_sd=3), 3, effort=effort)
    assert found.indices.tolist() == expected.indices.tolist()
    assert found.value == pytest.approx(expected.value)


def test_an_operator_with_a_wrong_adjoint_is_refused():
    wrong = LinearOperator(
        MATRIX.shape, lambda x: MATRIX @ x, lambda y: 1.01 * MATRIX.T @ y, dtype=float
    )
    with pytest.raises(od.InputError, match="dot test"):
        od.Problem.from_matrix(wrong)
    with pytest.raises(od.InputError, match="adjoint"):
        od.Problem.from_matrix(LinearOperator(MATRIX.shape, lambda x: MATRIX @ x, dtype=float))


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_dask_cluster_gives_the_same_design_and_survives_losing_a_worker(tmp_path, monkeypatch):
    import dask.array
    from distributed import Client, LocalCluster

    from oedsur.numerics.rows.foreign import DaskRows

    matrix = np.random.default_rng(1).normal(size=(40_000, 8))
    dask.array.from_array(matrix, chunks=(5000, 4)).to_zarr(tmp_path / "F.zarr")
    streaming = attrs.evolve(QUICK, copied_entries=10)
    expected = od.design(od.Problem.from_matrix(matrix), 20, "D", effort=streaming)
    taken, take = [], DaskRows.take
    monkeypatch.setattr(
        DaskRows, "take", lambda self, rows: taken.append(take(self, rows)) or taken[-1]
    )
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "threads_per_worker": 1,
        "silence_logs": 60,
    }
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill_a_worker(progress):
            if progress.gap is not None and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        problem = od.Problem.from_matrix(dask.array.from_zarr(tmp_path / "F.zarr"))
        found = od.design(problem, 20, "D", effort="quick", progress=kill_a_worker)
        command = (
            f"choose --matrix {tmp_path}/F.zarr --noise-sd 1 -n 20 --criterion D --effort quick"
        )
        shared = result_of(f"{command} --scheduler {cluster.scheduler_address}")
    assert not victims
    assert found.indices.tolist() == expected.indices.tolist()
    assert (found.value, found.bound) == pytest.approx((expected.value, expected.bound), rel=1e-6)
    assert max(map(len, taken)) < 5000
    assert shared["indices"] == expected.indices.tolist()
