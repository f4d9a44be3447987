import os
import subprocess
import sys

import pytest

from ptadensity.cli.cache import prune

SCRIPT = """
import jax
from ptadensity.cli import cache
cache.LEAST_SECONDS = 0
cache.use_cache()
print(jax.jit(lambda x: 3 * x)(2))
"""


@pytest.mark.parametrize("case", ["usual", "off", "open to others", "not a folder"])
def test_programs_are_kept_only_where_it_is_wanted_and_safe(tmp_path, case):
    root, environment = tmp_path / "ptadensity", os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    environment["JAX_ENABLE_COMPILATION_CACHE"] = str(case != "off")
    if case == "open to others":
        root.mkdir()
        root.chmod(0o777)
    elif case == "not a folder":
        root.write_text("mine")
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, check=True, timeout=120)
    assert done.stdout.strip() == b"6"
    assert any(tmp_path.rglob("*-cache")) == (case == "usual")


def test_the_oldest_programs_go_first(tmp_path):
    for time, name in enumerate(["notes", "a-cache", "b-cache", "c-cache"]):
        (tmp_path / name).write_bytes(bytes(10))
        os.utime(tmp_path / name, (time, time))
    prune(tmp_path, 25)
    assert sorted(os.listdir(tmp_path)) == ["b-cache", "c-cache", "notes"]
