import contextlib
import gc
import os
from pathlib import Path

import hypothesis
import pytest

from samplers.runtime.parallel import single_threaded_blas
from tests.compilation import QUICK_FLAGS, as_users_compile

SHARED = Path(__file__).resolve().parents[2] / "shared"

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
hypothesis.settings.load_profile("seeded")

os.environ.setdefault("XLA_FLAGS", QUICK_FLAGS)  # subprocesses inherit them
# JAX's caches keep millions of objects alive, which Python's collector would otherwise walk again and again.
gc.set_threshold(100_000, 20, 50)


@pytest.fixture(autouse=True)
def optimized_where_marked(request):
    with as_users_compile() if request.node.get_closest_marker("optimized") else contextlib.nullcontext():
        yield


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """The test workers already fill the cores."""
    with single_threaded_blas():
        yield


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Commands that run as processes leave the user's cache alone."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip("the real data and reference values (../shared) are absent")
    return SHARED
