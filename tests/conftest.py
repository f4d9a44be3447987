import os
from pathlib import Path

import hypothesis
import pytest

from samplers.parallel import single_threaded_blas

SHARED = Path(__file__).resolve().parents[2] / "shared"

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
hypothesis.settings.load_profile("seeded")

# The tests are bound by compile time, which this halves. Subprocesses inherit it.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """The test workers already fill the cores."""
    with single_threaded_blas():
        yield


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip("the real data and reference values (../shared) are absent")
    return SHARED
