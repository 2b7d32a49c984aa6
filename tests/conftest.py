import os
from pathlib import Path

import hypothesis
import pytest
import threadpoolctl
from cases import examples

pytest.register_assert_rewrite("drawn")
hypothesis.settings.register_profile("oedsur", examples(100))
hypothesis.settings.load_profile("oedsur")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """The tests run in several processes, whose BLAS threads would only compete."""
    import scipy.linalg  # noqa: F401

    with threadpoolctl.threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of real survey files, which are not part of the project."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("OEDSUR_DATA", default)).resolve()
    if not (folder / "meuse.txt").exists():
        reason = f"the real survey files are not in {folder}; set OEDSUR_DATA"
        pytest.fail(reason) if os.environ.get("OEDSUR_STRICT") else pytest.skip(reason)
    return folder
