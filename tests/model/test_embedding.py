"""The examples that put a model in other packages, against the real ones and a dense posterior."""

import ast
import importlib.util
import runpy
import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy import stats

import ptadensity as pta
from tests import dense
from tests.arrays import awkward_array
from tests.test_package import ROOT
from tests.workflows.compare.test_evidence import PULSARS

GRID = np.linspace(-16, -12, 401)
BACKGROUND = [pta.common_process(pta.power_law(log10_A=pta.uniform(-16, -12), gamma=4), frequencies=2)]


def example(name):
    return runpy.run_path(str(ROOT / f"examples/with_{name}.py"))


def assert_posterior(draws, log_prior=0):
    values = dense.common_only(PULSARS, GRID, 4, 2, "hd") + log_prior
    weights = np.exp(values - values.max())
    mean = np.average(GRID, weights=weights)
    deviation = np.sqrt(np.average((GRID - mean) ** 2, weights=weights))
    assert (draws.mean(), draws.std()) == pytest.approx((mean, deviation), abs=0.2 * deviation)


@pytest.mark.parametrize("name", ["blackjax", "numpyro"])
def test_an_extra_prior(name):
    draws = example(name)["sample"](pta.build_model(PULSARS, BACKGROUND), -13.5, 0.1)
    assert_posterior(draws, stats.norm.logpdf(GRID, -13.5, 0.1))


def test_ptmcmcsampler(tmp_path):
    core = example("ptmcmc")["sample"](pta.build_model(PULSARS, BACKGROUND), str(tmp_path), 6000)
    assert_posterior(core("gw_log10_A"))


def test_a_flat_vector_is_in_the_order_of_its_names_and_needs_no_x64():
    with jax.enable_x64():
        model = pta.build_model(pulsars := awkward_array(2), dtype=np.float64)
    flat = pta.FlatPosterior(model)
    named = dict(zip(flat.names, point := [3.0, -14.0, 2.0, -13.5, 4.0, -14.2], strict=True))
    matrix, phi = dense.ng15_like(pulsars, model.from_named(named)[0], 30, 14)
    assert flat.log_likelihood(point) == pytest.approx(dense.log_ratio(pulsars, matrix @ phi @ matrix.T), abs=1e-7)
    assert flat.log_prior(flat.sample_prior(0)) == pytest.approx(-np.log(63**2 * 49))
    assert flat.log_prior([8.0, *point[1:]]) == -np.inf
    with pytest.raises(pta.InputError, match="6 parameters"):
        flat.log_likelihood(point[1:])


@pytest.mark.skipif(not importlib.util.find_spec("discovery"), reason="discovery is not on PyPI, and is not installed")
def test_discovery(shared):
    paths = sorted((shared / "data/originals").glob("v1p1*.feather"))
    command = [sys.executable, ROOT / "examples/with_discovery.py", *paths]
    found = ast.literal_eval(subprocess.run(command, check=True, capture_output=True, text=True, timeout=200).stdout)
    assert abs(found["discovery"][-1]) > 0.1
    assert found["ptadensity"] == pytest.approx(found["discovery"], abs=1e-4)
