from dataclasses import replace

import numpy as np
import pyarrow.feather
import pytest

import ptadensity as pta
from ptadensity.cli.main import main
from tests.arrays import awkward_pulsar, write_folder


def test_every_field_comes_back_in_order_of_time(tmp_path):
    pulsar, random = awkward_pulsar(0, "J1"), np.random.default_rng(0)
    count = len(pulsar.toas)
    pulsar = replace(
        pulsar,
        flags={"B": random.choice(["10CM", ""], count), "pdfb4.*_[1,2]": random.choice(["1", ""], count)},
        pos_t=np.tile(pulsar.position, (count, 1)),
        sunssb=random.normal(size=(count, 3)),
        planetssb=random.normal(size=(count, 9, 3)),
        site_toas=pulsar.toas - 100,
        sites=np.full(count, "pks"),
    )
    (path,) = pta.convert([pulsar], tmp_path / "new/folder")
    (back,), order = pta.read(path), np.argsort(pulsar.toas, kind="stable")
    fields = "toas residuals uncertainties backends design_matrix pos_t sunssb planetssb site_toas sites"
    for field in fields.split():
        np.testing.assert_array_equal(getattr(back, field), getattr(pulsar, field)[order])
    flags = {"f": pulsar.backends, "pta": np.full(count, "unknown"), **pulsar.flags}  # other codes need the first two
    assert {name: list(values) for name, values in back.flags.items()} == {
        name: list(values[order]) for name, values in flags.items()
    }
    assert back.noise == pulsar.noise
    assert {"sunssb_5", "planetssb_8_5"} <= set(pyarrow.feather.read_table(path).column_names)


def test_the_command_writes_all_or_nothing_and_replaces_no_file(tmp_path, capsys):
    data = write_folder([awkward_pulsar(i, name) for i, name in enumerate(["J1", "J2"])], tmp_path)
    out = tmp_path / "out"
    assert main(["convert", str(data), "--pulsars", "J2", "--out", str(out)]) == 0
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.feather")}
    for folder in (out, data):
        assert main(["convert", str(data), "--out", str(folder)]) == 2
        assert "already exists" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.feather")} == before


def test_reduced_data_are_refused(tmp_path):
    with pytest.raises(pta.InputError, match="no TOAs"):
        pta.convert(pta.reduce([awkward_pulsar(0, "J1")]), tmp_path)


def test_a_flag_of_the_wrong_length_is_refused_and_no_file_is_left(tmp_path):
    with pytest.raises(pta.InputError, match=r"J2: there are \d+ TOAs, but 'flags_B' has shape \(1,\)"):
        pta.convert([awkward_pulsar(0, "J1"), replace(awkward_pulsar(1, "J2"), flags={"B": ["10CM"]})], tmp_path)
    assert not list(tmp_path.iterdir())
