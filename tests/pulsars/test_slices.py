"""Cutting the TOAs at dates."""

import json
from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ptadensity as pta
from ptadensity.cli.main import main
from tests import dense
from tests.arrays import awkward_pulsar, banded_pulsar, wideband_pulsar

pytestmark = pytest.mark.filterwarnings("ignore::ptadensity.InputWarning")

BANDED = banded_pulsar(0, "A")
FIRST, LAST = BANDED.toas.min() / 86400, BANDED.toas.max() / 86400


@given(st.floats(FIRST + 400, LAST - 400))
def test_two_slices_share_out_every_row(date):
    early, late = (pta.slice_toas([BANDED], **{key: date}, least_years=0)[0] for key in ("until_mjd", "from_mjd"))
    assert early.toas.max() < date * 86400 <= late.toas.min() and len(early.toas) + len(late.toas) == len(BANDED.toas)
    rows = BANDED.toas < date * 86400
    for name in [each.name for each in fields(BANDED) if np.shape(getattr(BANDED, each.name))[:1] == rows.shape]:
        whole = getattr(BANDED, name)[rows]
        np.testing.assert_array_equal(
            getattr(early, name), whole[:, whole.any(axis=0)] if name == "design_matrix" else whole
        )
    assert all(np.array_equal(early.flags[name], values[rows]) for name, values in BANDED.flags.items())


def test_the_commands_likelihood_is_the_dense_one_of_what_is_left(tmp_path, capsys):
    pulsars = [awkward_pulsar(i, name) for i, name in enumerate("ABC")]
    date = np.median(pulsars[0].toas) / 86400 + 400
    pulsars[2] = replace(pulsars[2], toas=pulsars[2].toas - pulsars[2].toas.min() + (date - 700) * 86400)
    pta.convert(pulsars, tmp_path / "data")
    (tmp_path / "model.toml").write_text(
        "common.gw.frequencies = 2\nnoise.red_noise.frequencies = {A = 3, B = 3, C = 9}"
    )
    point = {"gw_log10_A": -13.5, "gw_gamma": 4} | {f"{p}_red_noise_log10_A": -13.2 for p in "AB"}
    (tmp_path / "points.json").write_text(json.dumps([point | {f"{p}_red_noise_gamma": 2 for p in "AB"}]))
    words = ["loglike", tmp_path / "data", "--config", tmp_path / "model.toml", "--params", tmp_path / "points.json"]
    assert main([*map(str, words), "--until-mjd", str(date), "--allow-suspect"]) == 0
    printed = capsys.readouterr()
    assert "they are dropped: C" in printed.err

    by_toa = ("toas", "residuals", "uncertainties", "backends", "design_matrix", "radio_frequencies")
    cut = [replace(p, **{name: getattr(p, name)[p.toas < date * 86400] for name in by_toa}) for p in pulsars[:2]]
    matrix, phi = dense.ng15_like(cut, point | {"red_noise_log10_A": [-13.2] * 2, "red_noise_gamma": [2] * 2}, 3, 2)
    assert json.loads(printed.out) == pytest.approx([dense.log_ratio(cut, matrix @ phi @ matrix.T)], abs=1e-4)


def test_wideband_toas_keep_their_measurements():
    pulsar = wideband_pulsar(0, "W")
    (cut,) = pta.slice_toas([pulsar], until_mjd=np.quantile(pulsar.toas, 0.8) / 86400, least_years=0)
    assert len(cut.model_dm) == len(cut.flags["pp_dm"]) == len(cut.toas) < len(pulsar.toas)
    assert pta.reduce([cut], [pta.red_noise(frequencies=2)], allow_suspect=True).names == ("W",)


def test_a_short_pulsar_that_loses_nothing_stays():
    assert pta.slice_toas([BANDED], until_mjd=LAST + 1, least_years=50)[0].toas.shape == BANDED.toas.shape


@pytest.mark.parametrize(
    ("data", "cuts", "message"),
    [
        ([BANDED], {"until_mjd": 2015}, f"the data run from MJD {FIRST:.0f}"),
        ([BANDED], {"from_mjd": 56000, "until_mjd": 55000}, "must be before"),
        ([BANDED], {"from_mjd": float("nan")}, "finite number"),
        (None, {"from_mjd": 56000}, "hold no TOAs"),
    ],
)
def test_refusals(data, cuts, message):
    with pytest.raises(pta.InputError, match=message):
        pta.slice_toas(data or pta.reduce([BANDED], [pta.red_noise(frequencies=2)], allow_suspect=True), **cuts)
