"""Which sampler a run takes, and what guards the fast one."""

import json
from dataclasses import fields, replace

import numpy as np
import pytest

import ptadensity as pta
from ptadensity.analysis.options import RunOptions, sampler_settings
from ptadensity.analysis.routes import with_route
from ptadensity.blocks import declaration
from tests.arrays import awkward_array

PULSARS = awkward_array(3)[::2]
DEFAULT = RunOptions(**dict.fromkeys(f.name for f in fields(RunOptions)) | {"seed": 0, "checkpoint_every": 10})
RED = pta.red_noise(frequencies=2)


@pytest.mark.parametrize(
    ("processes", "given", "expected"),
    [
        ([RED, pta.common_process(frequencies=2)], {"chains": 3, "warmup": 50}, "sweeps"),
        ([RED], {"target_acceptance": 0.9}, "nuts"),
        ([RED], {"sampler": "smc"}, "smc"),
        ([pta.red_noise(pta.free_spectrum(log10_rho=pta.uniform(-9, -5)), frequencies=7)], {}, "nuts"),
        ([RED, pta.common_process(frequencies=2, orf="monopole")], {}, "nuts"),
    ],
)
def test_the_default_sampler(processes, given, expected):
    assert with_route(replace(DEFAULT, **given), pta.build_model(PULSARS, processes), None).sampler == expected


def test_a_checkpoint_s_sampler_comes_first_and_unused_options_are_named(tmp_path):
    model = pta.build_model(PULSARS, [RED])
    np.savez(tmp_path / "checkpoint.npz", header=json.dumps({"settings": {"sampler": "nuts"}}))
    assert with_route(replace(DEFAULT, resume=True), model, tmp_path / "checkpoint.npz").sampler == "nuts"
    with pytest.warns(pta.InputWarning, match="sampler nuts is ignored: target_acceptance"):
        assert (
            sampler_settings(model, replace(DEFAULT, sampler="sweeps", target_acceptance=0.9, warmup=7))["warmup"] == 7
        )


def test_sweeps_that_lose_their_digits_say_so(monkeypatch):
    """Residuals of minutes, over TOAs that are good to a microsecond."""
    loud = pta.red_noise(pta.power_law(log10_A=pta.uniform(-7, -5), gamma=4.0), frequencies=2)
    pulsars = pta.simulate(0, [loud], values={"red_noise_log10_A": -5.5}, pulsars=1).pulsars
    model = pta.build_model(pulsars, [loud], allow_suspect=True)
    assert with_route(DEFAULT, model, None).sampler == "nuts"
    monkeypatch.setattr(declaration, "LOUDEST", np.inf)
    with pytest.warns(pta.ConvergenceWarning, match="NOT CONVERGED: rounding moves the log-density of sweeps"):
        pta.analysis.run(model, warmup=20, max_draws=10, progress=False)
