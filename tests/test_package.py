import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ptadensity as pta
from tests import dense

ROOT = Path(__file__).resolve().parents[1]


@pytest.mark.parametrize(
    ("package", "absent"),
    [
        ("ptadensity", "samplers blackjax optax matplotlib pyarrow h5py scipy.linalg chardet"),
        ("samplers", "ptadensity"),
    ],
)
def test_import_is_light_and_changes_no_setting(package, absent):
    script = f"""
import os, sys, jax
before = dict(jax.config.values), dict(os.environ)
import {package}
assert all(jax.config.values[key] == value for key, value in before[0].items()) and before[1] == dict(os.environ)
assert not set({absent.split()}) & set(sys.modules), set({absent.split()}) & set(sys.modules)
jax.config.update("jax_num_cpu_devices", 2)  # fails if the import started the backend
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


def test_readme_example(tmp_path, monkeypatch):
    """In an empty folder, and with x64 on, as discovery would leave it. Both samplers find the truth, and agree."""
    monkeypatch.setenv("XLA_FLAGS", os.environ["XLA_FLAGS"].replace("level=0", "level=2"))  # it takes many steps
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    script = "import jax; jax.config.update('jax_enable_x64', True)\n" + "".join(examples)
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=400, capture_output=True)
    converged, ours, by_blackjax = done.stdout.decode().split()
    assert converged == "True"
    assert float(ours) == pytest.approx(-14, abs=0.4)
    assert float(by_blackjax) == pytest.approx(float(ours), abs=0.1)
    assert pta.read_run(tmp_path / "background").summary("gw_log10_A")["median"] == pytest.approx(float(ours))


@pytest.mark.long
def test_parallel_tempering_example():
    """The hottest chain has the prior, and the coldest the posterior of a dense calculation."""
    example = runpy.run_path(str(ROOT / "examples/parallel_tempering.py"))
    amplitudes, grid = example["sample"](), np.linspace(-17, -12, 101)
    log_posterior = dense.common_only(example["PULSARS"], grid, 13 / 3, 4, "hd")
    weights = np.exp(log_posterior - log_posterior.max())
    mean = np.average(grid, weights=weights)
    deviation = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    assert amplitudes[:, -1].mean() == pytest.approx(mean, abs=0.2 * deviation)
    assert amplitudes[:, -1].std() == pytest.approx(deviation, rel=0.15)
    assert np.quantile(amplitudes[:, 0], [0.1, 0.5, 0.9]) == pytest.approx([-16.5, -14.5, -12.5], abs=0.25)


def test_funnel_example():
    """y is N(0, 9). The standardized chain must find that, and the direct one must miss the throat."""
    example = runpy.run_path(str(ROOT / "examples/funnel.py"))
    methods = example["sample"]()
    assert np.quantile(methods["standardized"]["y"], [0.025, 0.5, 0.975]) == pytest.approx([-5.88, 0, 5.88], abs=0.5)
    assert np.quantile(methods["direct"]["y"], 0.025) > -4.5
    assert len(example["plot"](methods).axes) == 4
