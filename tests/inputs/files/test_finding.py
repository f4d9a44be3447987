"""Which files of a folder are taken for pulsars."""

import pytest

import ptadensity as pta
from ptadensity.inputs.files.finding import partner, pulsar_files
from tests.arrays import awkward_pulsar, write_folder


def test_subfolders_are_searched_and_an_included_file_is_no_pulsar(tmp_path):
    files = {
        "J0101+01/J0101+01.DMX.par": "",
        "J0101+01/J0101+01_all.tim": "INCLUDE tims/a.tim\n include b.tim",
        "J0101+01/b.tim": "",
        "J0101+01/tims/a.tim": "",
        "north/J0202+02/best.par": "",
        "north/J0202+02/toas.tim": "",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    pairs = [(partner(tim, ".par").name, tim.name) for tim in pulsar_files(tmp_path)]
    assert pairs == [("J0101+01.DMX.par", "J0101+01_all.tim"), ("best.par", "toas.tim")]


def test_a_pulsar_that_is_left_out_stops_nothing(tmp_path):
    write_folder([awkward_pulsar(0, "J1")], tmp_path)
    (tmp_path / "J2.par").write_text("PSR J2\nUNITS furlongs\n")
    (tmp_path / "J2.tim").write_text("INCLUDE lost.tim\n")
    (tmp_path / "J3.feather").write_text("cut off")
    assert [pulsar.name for pulsar in pta.read(tmp_path, pulsars=["J1"])] == ["J1"]
    with pytest.raises(pta.InputError, match=r"J2\.tim: line 1"):
        pta.read(tmp_path, pulsars=["J1", "J2"])
