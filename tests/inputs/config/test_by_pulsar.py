"""Model files for real arrays: one pulsar's overrides, included files, a noise fit's results, and the overview."""

import json

import pytest

import ptadensity as pta
from ptadensity.cli.main import main
from ptadensity.inputs.config.overview import LEGEND
from tests.arrays import banded_pulsar

PULSARS = [banded_pulsar(i, name, epochs=12) for i, name in enumerate("ABC")]
BASE = """
[selections]
low = { radio_frequencies = [0, 960] }
[noise.red_noise]
frequencies = 2
gamma = 3
[noise.dm_gp]
frequencies = 3
gamma = 2
"""


@pytest.fixture
def setup_of(tmp_path):
    (tmp_path / "base.toml").write_text(BASE)

    def read(text):
        (tmp_path / "model.toml").write_text(f"include = 'base.toml'\n{text}")
        return pta.read_model_file(tmp_path / "model.toml", PULSARS)

    return read


OVERRIDES = """
[pulsar.A.noise]
dm_gp = false
band = { selection = "low", chromatic_index = 0, frequencies = 4, gamma = 1 }
[pulsar.B.noise.red_noise]
log10_A = { prior = "uniform", low = -15, high = -13 }
[pulsar.C.signal.annual]
phase = 1
[pulsar.C.white]
equad = "off"
ecorr = "off"
"""


def test_overrides_change_one_pulsar_and_keep_the_names(setup_of):
    wide = "Uniform(pmin=-20.0, pmax=-11.0)"
    assert dict(setup_of(OVERRIDES).build().priors) == {
        **dict.fromkeys(["A_band_log10_A", "B_dm_gp_log10_A", "C_dm_gp_log10_A"], wide),
        **dict.fromkeys(["A_red_noise_log10_A", "C_red_noise_log10_A"], wide),
        **dict.fromkeys(["C_old_efac", "C_new_efac"], "Uniform(pmin=0.01, pmax=10.0)"),
        "B_red_noise_log10_A": "Uniform(pmin=-15.0, pmax=-13.0)",
        "C_annual_log10_Amp": "Uniform(pmin=-10.0, pmax=-2.0)",
    }


def test_the_overview(setup_of, tmp_path, capsys):
    setup = setup_of(OVERRIDES)
    rows = {line.split()[0]: line.split(maxsplit=5)[1:] for line in setup.describe().splitlines()[1:4]}
    assert rows["A"][:2] == ["2", "12"] and rows["A"][4] == "red_noise 4, band 8"
    assert rows["C"][:2] == ["5", "10"] and rows["C"][4] == "red_noise 4, dm_gp 6, annual, sampled white noise"
    assert float(rows["C"][2]) == pytest.approx((10**3 / 3 + 72 * 14**2) / 1e9, rel=0.05)
    pta.convert(PULSARS, tmp_path / "data")
    assert main(["inspect", str(tmp_path / "data"), "--config", str(tmp_path / "model.toml")]) == 0
    assert capsys.readouterr().out.endswith(f"{setup.describe()}\n") and LEGEND in setup.describe()


def write_fit(folder, converged=True):
    for i, pulsar in enumerate("ABC"):
        (folder / pulsar).mkdir(parents=True)
        parameters = {f"{pulsar}_dm_gp_log10_A": {"q05": -14.0 + i, "q95": -13.5 + i}}
        (folder / pulsar / "summary.json").write_text(json.dumps({"converged": converged, "parameters": parameters}))
    (folder / "noise.json").write_text(json.dumps({f"{p}_dm_gp_log10_A": -13.0 - i for i, p in enumerate("ABC")}))


def test_a_noise_fit_fixes_or_narrows(setup_of, tmp_path):
    write_fit(tmp_path / "fit")
    fixed = setup_of("noise.dm_gp.from_noise = { folder = 'fit', use = 'values' }")
    assert fixed.processes[1].spectrum.parameters == {"gamma": 2, "log10_A": {"A": -13, "B": -14, "C": -15}}
    priors = setup_of("noise.dm_gp.from_noise = { folder = 'fit', use = 'ranges', margin = 2 }").build().priors
    assert priors["A_dm_gp_log10_A"] == "Uniform(pmin=-15.0, pmax=-12.5)"
    assert priors["C_dm_gp_log10_A"] == "Uniform(pmin=-13.0, pmax=-11.0)"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("noise.red_noise.from_noise = { folder = 'fit', use = 'values' }", "has no A_red_noise_log10_A"),
        ("noise.dm_gp.from_noise = { folder = 'fit', use = 'ranges' }", "has not converged"),
        ("noise.dm_gp.from_noise = { folder = 'fit' }", "needs a folder and a use"),
        ("noise.dm_gp.from_noise = { folder = 'none', use = 'values' }", "noise.json"),
        ("pulsar.A.noise.dm = false", "dm_gp"),
        ("pulsar.A.common.gw = {}", r"\[pulsar.A\].*common"),
        ("pulsar.A.noise.dm_gp.selection = 'high'", "name of a selection.*low"),
        ("pulsar.A.noise.dm_gp.selection = { backend = 'UWL' }", "'new', 'old'"),
    ],
)
def test_refusals(setup_of, tmp_path, text, message):
    write_fit(tmp_path / "fit", converged=False)
    with pytest.raises(pta.InputError, match=message):
        setup_of(text).build()


def test_an_absent_pulsar_is_named(setup_of):
    with pytest.warns(pta.InputWarning, match="not among the data: D"):
        setup_of("pulsar.D.noise.dm_gp = false")


def test_a_file_cannot_include_itself(tmp_path):
    (tmp_path / "model.toml").write_text("include = 'model.toml'")
    with pytest.raises(pta.InputError, match="does not lead back"):
        pta.read_model_file(tmp_path / "model.toml", PULSARS)
