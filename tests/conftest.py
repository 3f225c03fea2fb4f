import os

import pytest

os.environ["MPLBACKEND"] = "agg"


@pytest.fixture(scope="session", autouse=True)
def _kernel_cache(tmp_path_factory):
    """One fresh cache for the whole run, shared by its workers and subprocesses."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ.setdefault("SWEEPS_CACHE", str(shared / "kernels"))
