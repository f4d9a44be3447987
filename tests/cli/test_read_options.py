"""The options for reading reach the data, and a run keeps them."""

import json
from argparse import ArgumentParser
from dataclasses import replace
from types import SimpleNamespace

import pytest

import ptadensity as pta
from ptadensity.inputs.files.fingerprint import fingerprint
from ptadensity.workflows.run import command as run
from ptadensity.workflows.run.storage.rebuild import stored_setup
from ptadensity.workflows.shared.flags.model import origin_of, select
from tests.arrays import awkward_array, write_folder
from tests.commands import refusal

FIRST, _, THIRD = awkward_array(3)
ODD = {"J0000+00_basis_ecorr_all_log10_ecorr": -6.0}


def stored_run(*words):
    """What `run` would record of its data and model."""
    run.add_arguments(parser := ArgumentParser())
    arguments = parser.parse_args([*map(str, words), "--out", "unused"])
    setup = select(arguments)
    settings = origin_of("run", arguments, setup)
    record = {"settings": settings, "pulsars": [pulsar.name for pulsar in setup.data]}
    return SimpleNamespace(record=json.loads(json.dumps(record)))


def test_a_list_of_paths(tmp_path):
    files = sorted(write_folder([FIRST, THIRD], tmp_path).iterdir(), reverse=True)
    assert [pulsar.name for pulsar in pta.read(files)] == [FIRST.name, THIRD.name]
    assert [pulsar.name for pulsar in pta.read(files, pulsars=[THIRD.name])] == [THIRD.name]
    for given, message in (([], "is empty"), ([FIRST], "as_pulsars"), (3, "not int"), (files * 2, "present 2 times")):
        with pytest.raises(pta.InputError, match=message):
            pta.read(given)


def test_a_model_file_and_the_flag_both_leave_keys_out_and_the_run_remembers(tmp_path):
    data = write_folder([replace(FIRST, noise=FIRST.noise | ODD | {"J0000+00_dmefac": 1}), THIRD], tmp_path / "data")
    (tmp_path / "model.toml").write_text("ignore_noise_keys = '*basis_ecorr*'\n[noise.red_noise]")
    stored = stored_run(data, "--config", tmp_path / "model.toml", "--ignore-noise-keys", "dmefac")
    assert stored_setup(stored).data[0].noise == FIRST.noise


def test_a_pulsar_that_is_left_out_stops_nothing_but_a_slip_in_a_table_does(tmp_path, capsys):
    data = write_folder([FIRST, replace(THIRD, uncertainties=0 * THIRD.uncertainties)], tmp_path / "data")
    (config := tmp_path / "model.toml").write_text("[noise.red_noise]\nfrequencies = {default = 3, 'J0002+00' = 5}")
    arguments = [data, "--config", config, "--pulsars", FIRST.name]
    assert stored_setup(stored_run(*arguments)).processes[0].frequencies == {FIRST.name: 3}
    config.write_text(config.read_text().replace("J0002+", "J0000-"))
    assert "unknown pulsar" in refusal(capsys, "reduce", *arguments, "--out", tmp_path / "out.npz")


def test_a_run_that_dropped_a_key_is_rebuilt_as_it_was(tmp_path):
    stored = stored_run(write_folder([FIRST], tmp_path / "data"))
    with pytest.warns(pta.InputWarning, match="made without the noise keys J0000.00_basis_ecorr_all"):
        setup = stored_setup(stored, write_folder([replace(FIRST, noise=FIRST.noise | ODD)], tmp_path / "odd"))
    assert setup.data[0].noise == FIRST.noise


def test_the_fingerprint_follows_every_value_that_is_applied(tmp_path):
    efacs = {key: value for key, value in FIRST.noise.items() if key.endswith("efac")}
    extras = [{}, {"J0000+00_gamma": 3}, {"J0000+00_log10_ecorr": -6}, {"J0000+00_log10_ecorr": -7}]
    plain, same, *others = (fingerprint([replace(FIRST, noise=efacs | extra)], tmp_path) for extra in extras)
    assert plain == same
    assert len({plain, *others}) == 3


@pytest.mark.parametrize("flags", [["--ephemeris", "DE440"], ["--backend-flag", "f"], ["--ignore-noise-keys", "*"]])
def test_reduced_data_refuse_what_they_cannot_follow(tmp_path, capsys, flags):
    pta.save_reduction(pta.reduce([FIRST]), tmp_path / "r.npz")
    assert flags[0].split("-")[2] in refusal(capsys, "inspect", tmp_path / "r.npz", *flags)
