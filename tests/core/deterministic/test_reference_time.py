import json
from dataclasses import replace

import jax
import numpy as np
import pytest

import ptadensity as pta
from ptadensity._base.units import DAY
from ptadensity.cli.main import main
from tests import dense, waveforms
from tests.arrays import awkward_array, write_folder

PULSARS = [replace(p, distance=(1.5, 0.1)) for p in awkward_array(2)]
FIXED = {"log10_fgw": -7.8, "log10_mc": 9.5, "cos_gwtheta": 0.3, "gwphi": 1, "cos_inc": 0.5, "psi": 1, "phase0": 2}
VALUES = {f"cw_{name}": value for name, value in FIXED.items()} | {"cw_log10_h": -12.5}
VALUES |= {f"{p.name}_{name}": value for p in PULSARS for name, value in (("cw_p_phase", 0.4), ("distance", 1.5))}
NOISE = {"red_noise_log10_A": [-14] * 2, "red_noise_gamma": [3] * 2, "gw_log10_A": -30, "gw_gamma": 0}


def exact(mjd):
    matrix, phi = dense.ng15_like(PULSARS, NOISE, 3, 1)
    delays = np.concatenate([waveforms.binary(p, VALUES, reference_mjd=mjd) for p in PULSARS])
    return dense.log_ratio(PULSARS, matrix @ phi @ matrix.T, delays)


def test_a_model_file_sets_the_reference_time(tmp_path, capsys):
    lines = ["[noise.red_noise]", "frequencies = 3", "log10_A = -14", "gamma = 3", "[signal.cw]", "reference_mjd = 0"]
    (tmp_path / "m.toml").write_text("\n".join(lines))
    (tmp_path / "p.json").write_text(json.dumps([VALUES]))
    data = write_folder(PULSARS, tmp_path / "data")
    assert main(["loglike", str(data), "--config", str(tmp_path / "m.toml"), "--params", str(tmp_path / "p.json")]) == 0
    assert json.loads(capsys.readouterr().out) == pytest.approx([exact(0)], abs=1e-5)


@pytest.mark.optimized
def test_the_tapered_basis_counts_from_the_reference_time():
    binary = pta.continuous_wave(**FIXED, p_phase=0.4, distances={p.name: 1.5 for p in PULSARS}, reference_mjd=56000.5)
    model = pta.build_model(PULSARS, [pta.red_noise(pta.power_law(log10_A=-14, gamma=3), frequencies=3), binary])
    found = jax.jit(model.log_marginal_likelihood)(*model.from_named({"cw_log10_h": -12.5}))
    assert abs(exact(56000.5) - exact(53000)) > 1
    assert found == pytest.approx(exact(56000.5), rel=1e-4, abs=0.01)


def test_the_time_to_the_merger_counts_from_the_reference_time():
    """This binary has about a year left, which ends before the first TOA or long after the last."""
    values = {"cw_log10_fgw": -7.2, "cw_log10_mc": 10.45, "cw_log10_h": -15}
    settings = FIXED | {"log10_fgw": pta.uniform(-8, -7), "log10_mc": pta.uniform(9, 10.5)}
    first, last = PULSARS[0].toas.min() / DAY, max(p.toas.max() for p in PULSARS) / DAY
    for mjd, allowed in ((first - 2000, False), (last + 2000, True)):
        binary = pta.continuous_wave(**settings, pulsar_term=False, reference_mjd=mjd)
        model = pta.build_model(PULSARS, [pta.red_noise(pta.power_law(log10_A=-14, gamma=3)), binary], time_domain=True)
        assert np.isfinite(jax.jit(model.log_prior)(*model.from_named(values))) == allowed


@pytest.mark.parametrize("mjd", [53000 * DAY, 2004, np.nan, "noon"])
def test_a_reference_time_that_is_no_mjd_is_refused(mjd):
    with pytest.raises(pta.InputError, match="cw: reference_mjd must be"):
        pta.continuous_wave(reference_mjd=mjd)
