import os
import zlib
from collections import defaultdict
from pathlib import Path

import hypothesis
import pytest
import threadpoolctl

hypothesis.settings.register_profile("quick", deadline=None, derandomize=True, database=None)
hypothesis.settings.load_profile("quick")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test that is `sampled`, all cases but an arbitrary few are slow. Fuzzing takes all."""
    cases = defaultdict(list)
    for item in items:
        if (mark := item.get_closest_marker("sampled")) and "OEDSUR_FUZZ" not in os.environ:
            cases[item.path, item.originalname, *mark.args].append(item)
    for (*_, count), own in cases.items():
        for item in sorted(own, key=lambda item: zlib.crc32(item.name.encode()))[count:]:
            item.add_marker("slow")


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
