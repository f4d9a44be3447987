"""Model files and choices of pulsars, from the library."""

import json
from dataclasses import replace

import jax
import numpy as np
import pytest

import ptadensity as pta
from ptadensity.cli.main import main
from ptadensity.inputs.config.joining import joined_model
from tests.arrays import awkward_array, write_folder

PULSARS = awkward_array(4)
CHOSEN = ["J0003+00", "J0000+00"]
MODEL_FILE = f"""
pulsars = {CHOSEN}
equad = "tn"
form = "standardized"
ignore_noise_keys = "*_ecorr"
[noise.red_noise]
frequencies = {{default = 2, "J0002+00" = 5}}
gamma = 3
"""


def test_all_that_a_file_sets_reaches_the_model(tmp_path, capsys):
    data, path = write_folder(PULSARS, tmp_path / "data"), tmp_path / "model.toml"
    path.write_text(MODEL_FILE)
    point = {f"{name}_red_noise_log10_A": -13.0 for name in CHOSEN}
    (tmp_path / "point.json").write_text(json.dumps(point))
    assert main(["loglike", str(data), "--config", str(path), "--params", str(tmp_path / "point.json")]) == 0
    by_hand = [replace(p, noise={k: x for k, x in p.noise.items() if "ecorr" not in k}) for p in PULSARS[::3]]
    noise = pta.red_noise(pta.power_law(log10_A=pta.uniform(-20, -11), gamma=3), frequencies=2)
    with jax.enable_x64():
        models = [pta.read_model_file(path, given).build(dtype=np.float64) for given in (data, PULSARS)]
        assert {model.form for model in models} == {"standardized"}
        models.append(pta.build_model(by_hand, [noise], equad="tn", dtype=np.float64))
        values = [float(model.log_marginal_likelihood(*model.from_named(point))) for model in models]
    assert values == pytest.approx(3 * json.loads(capsys.readouterr().out), abs=1e-9)
    with pytest.raises(pta.InputError, match="already fixed"):
        pta.read_model_file(path, pta.reduce(PULSARS[::3]))


def test_a_files_signals_are_among_its_processes(tmp_path):
    (tmp_path / "model.toml").write_text("[common.gw]\n[signal.cw]\n")
    setup = pta.read_model_file(tmp_path / "model.toml", PULSARS)
    assert [term.name for term in setup.processes] == ["gw", "cw"]
    with pytest.raises(pta.InputError, match="needs the TOAs"):
        setup.reduce()


def test_pulsars_are_selected_as_they_are_read(tmp_path):
    assert [pulsar.name for pulsar in pta.select_pulsars(PULSARS, CHOSEN)] == sorted(CHOSEN)
    reduction = pta.reduce(pta.select_pulsars(PULSARS, [*CHOSEN, "J0002+00"]), [pta.red_noise(frequencies=2)])
    pta.save_reduction(reduction, tmp_path / "r.npz")
    selected, read = pta.select_pulsars(reduction, CHOSEN), pta.read(tmp_path / "r.npz", pulsars=CHOSEN)
    assert (selected.names, selected.span) == (read.names, reduction.span)
    np.testing.assert_array_equal(selected.projections, [reduction.projections[0], reduction.projections[2]])
    for names, message in ((["J0003-00"], r"the nearest is 'J0003\+00'"), ("J0003+00", "a list"), ([], "a list")):
        with pytest.raises(pta.InputError, match=message):
            pta.select_pulsars(PULSARS, names)


def test_a_joined_model_leaves_to_the_flags_what_no_file_may_say(tmp_path):
    models = {PULSARS[0].name: {"noise": {"red_noise": {"frequencies": 2}}}}
    text = joined_model(models, {"backend_flag": "a\nb", "until_mjd": 57000.0, "equad": "tn"})
    (tmp_path / "model.toml").write_text(text)
    assert pta.read_model_file(tmp_path / "model.toml", PULSARS).equad == "tn" and "--until-mjd 57000.0" in text
