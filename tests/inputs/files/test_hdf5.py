"""HDF5 pulsars, alone and beside feather files."""

import io
import zipfile
from dataclasses import replace

import h5py
import numpy as np
import pyarrow.feather
import pytest

import ptadensity as pta
from ptadensity.inputs.files.feather import write_feather as write_ours
from tests.arrays import awkward_array, awkward_pulsar, write_feather, write_folder

FIELDS = ("toas", "residuals", "uncertainties", "backends", "design_matrix", "position")


def write_hdf5(pulsar, path, **changes):
    datasets = {
        "Name": [pulsar.name.encode()],
        "TOAs in seconds": pulsar.toas,
        "TOA uncertainties": pulsar.uncertainties,
        "Residuals": pulsar.residuals,
        "Design matrix": pulsar.design_matrix,
        "Pulsar sky position": pulsar.position,
        "Flags/f": pulsar.backends.astype("S"),
    }
    with h5py.File(path, "w") as file:
        for name, values in (datasets | changes).items():
            if values is not None:
                file[name] = values
    return path


def assert_same(found, expected):
    for field in ("name", *FIELDS):
        np.testing.assert_array_equal(getattr(found, field), getattr(expected, field))


def test_a_mixed_folder_with_unrelated_files(tmp_path):
    first, second = awkward_array(2)
    write_ours(first, tmp_path / "z.feather")
    write_hdf5(second, tmp_path / "a.HDF5")
    write_hdf5(replace(first, residuals=0 * first.toas), tmp_path / "z.h5")
    pyarrow.feather.write_feather(pyarrow.table({"gw_gamma": [4.0]}), tmp_path / "chain.feather")
    h5py.File(tmp_path / "other.h5", "w").close()
    (tmp_path / "J7777+77.par").write_text("PSR J7777+77")
    with pytest.warns(pta.InputWarning) as caught:
        found = pta.read(tmp_path, noise=first.noise | second.noise)
    for name, warning in zip(["chain.feather", "other.h5", "z.h5", "J7777+77.par"], caught, strict=True):
        assert name in str(warning.message)
    for each, expected in zip(found, (first, second), strict=True):
        assert_same(each, expected)
        assert each.noise == expected.noise


def test_a_pulsar_in_two_files(tmp_path):
    write_folder(awkward_array(1), tmp_path)
    write_hdf5(awkward_array(1)[0], tmp_path / "copy.hdf5")
    with pytest.raises(pta.InputError, match=r"present 2 times: .*feather, .*copy.hdf5"):
        pta.read(tmp_path)


def test_each_toa_takes_its_first_flag(tmp_path):
    pulsar = awkward_pulsar(0, "J1")

    def flag(*values):
        return np.resize(np.array(values, "S"), len(pulsar.toas))

    flags = {"group": flag(" G ", "", ""), "f": flag("F", "F", ""), "fe": flag("L"), "be": flag("ASP")}
    path = write_hdf5(pulsar, tmp_path / "a.h5", **{f"Flags/{name}": x for name, x in flags.items()})
    assert pta.read(path)[0].backends[:4].tolist() == ["G", "F", "L_ASP", "G"]


def test_toas_with_no_flag_form_one_backend(tmp_path):
    path = write_hdf5(awkward_pulsar(0, "J1"), tmp_path / "a.h5", **{"Flags/f": None})
    assert set(pta.read(path)[0].backends) == {""}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Residuals": None}, "'Residuals' is missing"),
        ({"Residuals": [b"1"]}, "not numbers"),
        ({"Residuals": [1.0]}, "have shape"),
        ({"Residuals": h5py.ExternalLink("other.h5", "r")}, "another file"),
        ({"Flags/pp_dm": [b"13.3"]}, "wideband"),
    ],
)
def test_bad_hdf5(tmp_path, changes, message):
    with pytest.raises(pta.InputError, match=f"a.h5: .*{message}"):
        pta.read(write_hdf5(awkward_pulsar(0, "J1"), tmp_path / "a.h5", **changes))


def test_sizes_are_refused_before_they_are_read(tmp_path):
    with h5py.File(write_hdf5(awkward_pulsar(0, "J1"), tmp_path / "a.h5", **{"Design matrix": None}), "a") as file:
        file.create_dataset("Design matrix", (10**7, 10**6), float, chunks=(10, 10))
    pyarrow.feather.write_feather(pyarrow.table({"toas": np.zeros(6 * 10**6, np.int8)}), tmp_path / "a.feather")
    np.lib.format.write_array_header_1_0(
        header := io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    )
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("FNF.npy", header.getvalue())
    for name in ("a.h5", "a.feather", "a.npz"):
        with pytest.raises(pta.InputError, match=f"{name}: .*past the limit"):
            pta.read(tmp_path / name)
    with pytest.raises(pta.InputError, match="past the limit"):
        pta.simulate(0, cadence_days=1e-9)


def test_a_feather_file_without_backend_flags_takes_them_from_its_flags(tmp_path):
    write_feather(pulsar := awkward_pulsar(0, "J1"), tmp_path / "a.feather")
    table = pyarrow.feather.read_table(tmp_path / "a.feather")
    renamed = table.rename_columns({"backend_flags": "flags_f"}).replace_schema_metadata(table.schema.metadata)
    pyarrow.feather.write_feather(renamed, tmp_path / "b.feather")
    assert_same(pta.read(tmp_path / "b.feather")[0], pulsar)


@pytest.mark.parametrize("name", ["J0557+1551", "J1012-4235"])
def test_released_hdf5_and_feather_agree(shared, name):
    """Their residuals differ by up to 4 ns, which bounds the difference of the projections."""
    folder = shared / "data/originals"
    paths = folder / f"{name}.hdf5", folder / f"v1p1_de440_pint_bipm2019-{name}.feather"
    both = [pta.read(path, noise=folder / "15yr_wn_dict.json")[0] for path in paths]
    first, second = (pta.reduce([pulsar], [pta.red_noise(frequencies=5)]) for pulsar in both)
    gram, other = (each.roots[0].T @ each.roots[0] for each in (first, second))
    np.testing.assert_allclose(gram, other, atol=1e-6 * np.abs(gram).max())
    order, sorted_order = (np.lexsort([pulsar.radio_frequencies, pulsar.toas.round()]) for pulsar in both)
    np.testing.assert_array_equal(both[0].flags["chan"][order], both[1].flags["chan"][sorted_order])
    for field in ("pos_t", "sunssb", "planetssb"):
        np.testing.assert_allclose(getattr(both[0], field)[order], getattr(both[1], field)[sorted_order], atol=1e-3)
    np.testing.assert_allclose(first.positions, second.positions, atol=1e-6)
    assert np.linalg.norm(first.projections[0] - second.projections[0]) < np.linalg.norm(4e-9 / both[0].uncertainties)
