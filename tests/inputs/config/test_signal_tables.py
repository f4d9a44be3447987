import json
from dataclasses import replace

import numpy as np
import pytest

import ptadensity as pta
from ptadensity.cli.main import main
from tests import dense, waveforms
from tests.arrays import awkward_array, write_folder

PULSARS = [replace(p, distance=(1.5, 0.1)) for p in awkward_array(3)]
MODEL = """
pulsars = ["J0002+00", "J0000+00"]
[noise.red_noise]
frequencies = { default = 3, "J0001+00" = 9 }
log10_A = -14
gamma = 3
[signal.cw]
log10_fgw = -8
log10_mc = 9.3
log10_dist = { prior = "uniform", low = 0, high = 3 }
gwphi = { prior = "periodic", low = -3.141592653589793, high = 3.141592653589793 }
cos_gwtheta = 0.3
cos_inc = 0.5
psi = 1
phase0 = 2
p_phase = 0.4
[signal."J0000+00_dip"]
type = "dip"
pulsar = "J0000+00"
t0 = 55000
log10_Amp = -5.5
log10_tau = 2.3
index = 1
[distances]
"J0000+00" = 0.8
"J0001+00" = 0.9
"J0002+00" = { prior = "dm", value = 2, error = 0.4 }
"""
POINT = {"cw_log10_dist": 1.5, "cw_gwphi": -1.0, "J0002+00_distance": 2.2}


def loglike(folder, model, points, *flags, data=None):
    (folder / "m.toml").write_text(model)
    (folder / "p.json").write_text(json.dumps(points))
    data = data or write_folder(PULSARS, folder / "data")
    return main(["loglike", str(data), "--config", str(folder / "m.toml"), "--params", str(folder / "p.json"), *flags])


def test_a_model_file_with_signals_and_chosen_pulsars(tmp_path, capsys):
    assert loglike(tmp_path, MODEL, [POINT | {"cw_psi": 1}], "--cw") == 0
    fixed = {"log10_fgw": -8, "log10_mc": 9.3, "cos_gwtheta": 0.3, "cos_inc": 0.5, "psi": 1, "phase0": 2}
    x = POINT | {f"cw_{name}": value for name, value in fixed.items()} | {"J0000+00_distance": 0.8}
    x |= {"J0000+00_dip_t0": 55000, "J0000+00_dip_log10_Amp": -5.5, "J0000+00_dip_log10_tau": 2.3}
    chosen = PULSARS[::2]
    x |= {f"{p.name}_cw_p_phase": 0.4 for p in chosen}
    eta = {"red_noise_log10_A": [-14] * 2, "red_noise_gamma": [3] * 2, "gw_log10_A": -30, "gw_gamma": 0}
    matrix, phi = dense.ng15_like(chosen, eta, 3, 1)
    delays = np.concatenate([waveforms.binary(p, x) + waveforms.dip(p, x, 1) for p in chosen])
    expected = dense.log_ratio(chosen, matrix @ phi @ matrix.T, delays)
    assert json.loads(capsys.readouterr().out) == pytest.approx([expected], abs=1e-6)


def test_chosen_pulsars_of_a_reduction_keep_its_span_and_take_no_binary(tmp_path, capsys):
    pta.save_reduction(pta.reduce(PULSARS), data := tmp_path / "r.npz")
    model = "[noise.red_noise]\nfrequencies = 3\nlog10_A = -13\ngamma = 3\n"
    assert loglike(tmp_path, model, [{}], "--pulsars", "J0001+00", data=data) == 0
    matrix = dense.basis(PULSARS[1], span := dense.array_span(PULSARS), 3)
    expected = dense.log_ratio(PULSARS[1:2], matrix * dense.power_law(-13, 3, span, 3) @ matrix.T)
    assert json.loads(capsys.readouterr().out) == pytest.approx([expected], abs=1e-6)
    assert loglike(tmp_path, model, [{}], "--cw", data=data) == 2
    assert "needs the TOAs" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "point", "message"),
    [
        ("cos_inc", "cos_incl", POINT, "[signal.cw]: unknown key 'cos_incl'; the nearest is 'cos_inc'"),
        ('type = "dip"', "", POINT, "the key 'type' is missing"),
        ('"dm"', '"paralax"', POINT, "[distances] J0002+00: unknown kind of distance prior 'paralax'"),
        ("p_phase = 0.4", "pulsar_term = false", POINT, "[distances] has no effect"),
        ('["J0002+00", ', '["J0002-00", ', POINT, "unknown pulsar 'J0002-00'; the nearest is 'J0002+00'"),
        ("", "", POINT | {"J0002+00_distance": -0.3}, "distance must stay within"),
        ("log10_mc = 9.3", "", POINT | {"cw_log10_mc": 11.5}, "merges before the last TOA"),
    ],
)
def test_refusals(tmp_path, capsys, old, new, point, message):
    assert loglike(tmp_path, MODEL.replace(old, new), [point]) == 2
    assert message in capsys.readouterr().err
