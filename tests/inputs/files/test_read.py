import json
from dataclasses import replace

import numpy as np
import pyarrow.feather
import pytest

import ptadensity as pta
from ptadensity.inputs.files.text import read_json
from tests import dense
from tests.arrays import awkward_array, awkward_pulsar, write_feather, write_folder


def test_feather_keeps_the_order_of_many_design_columns(tmp_path):
    pulsar = awkward_pulsar(0, "J1")
    pulsar = replace(pulsar, design_matrix=np.random.default_rng(0).normal(size=(len(pulsar.toas), 12)))
    write_feather(pulsar, tmp_path / "a.FEATHER")
    (tmp_path / "._a.feather").write_text("a hidden file")
    (tmp_path / "notes.txt").write_text("unrelated")
    (found,) = pta.read(tmp_path)
    for field in ("toas", "residuals", "uncertainties", "backends", "design_matrix", "position", "radio_frequencies"):
        np.testing.assert_array_equal(getattr(found, field), getattr(pulsar, field))
    assert found.noise == pulsar.noise


def test_feather_needs_no_unused_field(tmp_path):
    write_feather(awkward_pulsar(0, "J1"), tmp_path / "a.feather", drop=["freqs"], pos=None, theta=np.pi / 2, phi=0)
    np.testing.assert_allclose(pta.reduce(pta.read(tmp_path)).positions, [[1, 0, 0]], atol=1e-15)


@pytest.mark.parametrize(("column", "message"), [("toaerrs", "'toaerrs' is missing"), ("Mmat_1", "has gaps")])
def test_feather_with_a_missing_column(tmp_path, column, message):
    write_feather(awkward_pulsar(0, "J1"), tmp_path / "a.feather", drop=[column])
    with pytest.raises(pta.InputError, match=f"a.feather: pulsar J1: .*{message}"):
        pta.read(tmp_path)


def test_wideband_without_the_timing_models_dm_is_refused(tmp_path):
    write_feather(awkward_pulsar(0, "J1"), tmp_path / "a.feather")
    table = pyarrow.feather.read_table(tmp_path / "a.feather")
    pyarrow.feather.write_feather(table.append_column("flags_pp_dm", [["13.3"] * len(table)]), tmp_path / "b.feather")
    with pytest.raises(pta.InputError, match="wideband"):
        pta.read(tmp_path / "b.feather")


def test_pulsars_in_other_formats_are_not_skipped(tmp_path):
    write_folder(awkward_array(2), tmp_path)
    (tmp_path / "J9.pkl").write_text("")
    with pytest.raises(pta.InputError, match=r"J9\.pkl"):
        pta.read(tmp_path)


@pytest.fixture
def products():
    pulsars = awkward_array(2)
    span = dense.array_span(pulsars)
    grams, overlaps = zip(*(dense.products(p, dense.basis(p, span, 4)) for p in pulsars), strict=True)
    names, positions = [p.name for p in pulsars], [p.position for p in pulsars]
    return {"names": names, "positions": positions, "tspan": span, "FNF": np.array(grams), "FNr": np.array(overlaps)}


def test_products(tmp_path, products):
    np.savez(tmp_path / "p.npz", **products)
    reduction = pta.read(tmp_path / "p.npz")
    assert reduction.names == tuple(products["names"])
    np.testing.assert_allclose(reduction.roots[0].T @ reduction.projections[0], products["FNr"][0], rtol=1e-8)


@pytest.mark.parametrize(
    ("key", "change", "message"),
    [
        ("FNF", lambda x: x * np.nan, "J0000.00: .*NaN"),
        ("FNF", lambda x: x * (2 - np.eye(8)), "negative eigenvalue"),
        ("FNF", lambda x: x.astype(np.float32), "float32"),
        ("FNF", lambda x: x * 1e-18, "give it in 1/s"),
        ("FNF", lambda x: x[:, 1:], "shape"),
        ("names", lambda x: np.array(x, object), "pickled"),
        ("names", lambda x: [x[0], x[0]], "present 2 times"),
        ("tspan", lambda x: 15.0, "seconds"),
    ],
)
def test_bad_products(tmp_path, products, key, change, message):
    np.savez(tmp_path / "p.npz", **products | {key: change(products[key])})
    with pytest.raises(pta.InputError, match=f"p.npz: .*{message}"):
        pta.read(tmp_path / "p.npz")


def test_saved_reduction_comes_back_whole_and_is_never_replaced(tmp_path):
    reduction = pta.reduce(awkward_array())
    pta.save_reduction(reduction, tmp_path / "r")
    with pytest.raises(pta.InputError, match="already exists"):
        pta.save_reduction(pta.reduce(awkward_array(2)), tmp_path / "r")
    np.testing.assert_equal(vars(pta.read(tmp_path / "r")), vars(reduction))
    assert [path.name for path in tmp_path.iterdir()] == ["r"]


def write_version_1(path, version=1):
    """Format 1 as released, spelt out: this must open in every later release."""
    header = {"format": "ptadensity reduction", "version": version, "names": ["J1"], "span": 3e8}
    header |= {"pulsar_spans": [2e8], "bases": [[[3e8, 1, 0.0]]]}
    arrays = {"positions": [[0.0, 0.0, 1.0]], "root_0": [[2e6, 1e6], [0.0, 3e6]], "projection_0": [1.0, -2.0]}
    np.savez(path, header=json.dumps(header), **arrays)


def test_format_1_opens(tmp_path):
    write_version_1(tmp_path / "r.npz")
    reduction = pta.read(tmp_path / "r.npz")
    assert (reduction.names, reduction.span, reduction.pulsar_spans) == (("J1",), 3e8, (2e8,))
    assert reduction.roots[0].tolist() == [[2e6, 1e6], [0, 3e6]]
    assert reduction.projections[0].tolist() == [1, -2]
    assert reduction.bases[0][0].frequencies.tolist() == [1 / 3e8]


def test_a_newer_format_is_refused(tmp_path):
    write_version_1(tmp_path / "r.npz", version=99)
    with pytest.raises(pta.InputError, match="upgrade"):
        pta.read(tmp_path / "r.npz")


@pytest.mark.parametrize("name", ["a.feather", "r.npz"])
@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
def test_cut_off_files(tmp_path, name, share):
    write_feather(awkward_pulsar(0, "J1"), tmp_path / "a.feather")
    write_version_1(tmp_path / "r.npz")
    whole = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(pta.InputError, match=name):
        pta.read(tmp_path / name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_json_encodings(tmp_path, encoding):
    (tmp_path / "p.json").write_bytes('[\r\n{"a ": 1}]\r\n'.encode(encoding))
    assert read_json(tmp_path / "p.json") == [{"a": 1}]


def test_json_with_a_repeated_key(tmp_path):
    (tmp_path / "p.json").write_text('{"a": 1, "a": 2}')
    with pytest.raises(pta.InputError, match="'a' appears twice"):
        read_json(tmp_path / "p.json")
