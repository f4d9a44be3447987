"""A model of the library, written as a model file's tables."""

import json
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest

import ptadensity as pta
from ptadensity.inputs.config.describe import table_of
from ptadensity.inputs.config.setup import set_up
from ptadensity.inputs.config.tables import from_plain

PULSARS = pta.simulate(0, values={"gw_log10_A": -15, "red_noise_log10_A": -15}, pulsars=3, cadence_days=200).pulsars
AMPLITUDE = pta.uniform(-18, -12)
POPULATION = pta.population(0, 7, mean=pta.uniform(1, 6), sigma=0.5)


def background(**options):
    return pta.common_process(frequencies=2, **options)


BUILT_IN = {
    "noise": [
        pta.red_noise(pta.power_law(log10_A=AMPLITUDE, gamma=POPULATION), frequencies=2, span="pulsar"),
        pta.dm_noise(
            pta.turnover(
                log10_A={"SIM0001": np.float64(-14)}, gamma=pta.truncated_normal(3, 1, low=0), lf0=pta.normal(-8, 0.1)
            ),
            frequencies={"SIM0001": 3},
        ),
    ],
    "common": [
        pta.common_process(
            pta.free_spectrum(log10_rho=np.array([-7.0, -8.0])), frequencies=2, orf="dipole", name="errors"
        ),
        pta.common_process(pta.power_law(log10_A=pta.uniform_amplitude(-18, -12)), frequencies=2, inter_frequency=True),
    ],
    "patterns": [background(orf=pta.legendre_orf(1))],
    "distribution": [background(distribution=pta.student_t())],
    "binary": [background(), pta.continuous_wave(log10_fgw=-8.0, log10_mc=8.0, pulsar_term=False)],
    "transients": [
        background(),
        pta.exponential_dip("SIM0001", t0=pta.uniform(54e3, 55e3)),
        pta.burst_with_memory(t0=55e3),
    ],
}
OTHERS = {
    "spectrum": pta.common_process(
        pta.custom_spectrum(lambda f, span, log10_A, gamma: log10_A - gamma * jnp.log(f * span), log10_A=-30, gamma=3),
        frequencies=2,
    ),
    "prior": pta.common_process(pta.power_law(log10_A=pta.custom_prior(lambda x: x, -18, -12)), frequencies=2),
    "altered": pta.common_process(replace(pta.power_law(log10_A=AMPLITUDE), amplitude="gamma"), frequencies=2),
    "matrix": background(orf=np.eye(3)),
    "bins": background(orf=pta.binned_orf([0, 90, 180])),
}


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_parts_are_read_back_from_json(name):
    model = pta.build_model(PULSARS, BUILT_IN[name])
    table = table_of(model)
    assert table is not None
    rebuilt = set_up(from_plain(json.loads(json.dumps(table, allow_nan=False))), PULSARS, None).build()
    assert (rebuilt.priors, rebuilt.form) == (model.priors, model.form)
    np.testing.assert_array_equal(rebuilt.frequencies, model.frequencies)


def test_tables_keep_their_keys_and_order():
    """Saved runs hold this text, and later runs are compared with it."""
    parts = [
        pta.dm_noise(pta.power_law(log10_A=-13, gamma=POPULATION), frequencies=2, convention="temponest"),
        pta.kernel_noise("ridge", log10_sigma=-7, knot_days=900, nugget=0.1, name="steps"),
        pta.annual_sinusoid("SIM0001", log10_Amp=-7, phase=pta.periodic(0, 6), index=pta.truncated_normal(2, 1, 0, 4)),
    ]
    assert json.dumps(table_of(pta.build_model(PULSARS, parts))) == json.dumps(
        {
            "form": "collapsed",
            "noise": {
                "dm_gp": {
                    "spectrum": "powerlaw",
                    "chromatic_index": 2.0,
                    "gamma": {
                        "prior": "population",
                        "sigma": 0.5,
                        "low": 0.0,
                        "high": 7.0,
                        "mean": {"prior": "uniform", "low": 1.0, "high": 6.0},
                    },
                    "log10_A": -13,
                    "frequencies": 2,
                    "span": "array",
                    "convention": "temponest",
                },
                "steps": {
                    "kernel": "ridge",
                    "knot_days": 900.0,
                    "nugget": 0.002,
                    "chromatic_index": 2.0,
                    "log10_sigma": -7,
                },
            },
            "signal": {
                "SIM0001_annual": {
                    "type": "annual",
                    "pulsar": "SIM0001",
                    "index": {"prior": "truncated_normal", "mean": 2.0, "sigma": 1.0, "low": 0.0, "high": 4.0},
                    "log10_Amp": -7,
                    "phase": {"prior": "periodic", "low": 0.0, "high": 6.0},
                }
            },
        }
    )


@pytest.mark.parametrize("name", OTHERS)
def test_a_part_is_never_taken_for_a_built_in_one_that_it_resembles(name):
    assert table_of(pta.build_model(PULSARS, [OTHERS[name]])) is None
