"""Choosing each pulsar's noise model."""

import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

import ptadensity as pta
from ptadensity.cli.main import main
from ptadensity.inputs.config.describe import table_of
from ptadensity.inputs.config.joining import joined_model
from ptadensity.parts.alone import parts_of_pulsar
from tests import dense
from tests.arrays import banded_pulsar
from tests.commands import refusal

MODEL = """
white = { efac = "dictionary", equad = "off", ecorr = "off" }
noise.red_noise = { frequencies = 2, gamma = 3 }
noise.dm_gp = { frequencies = 2, gamma = 3 }
"""
SPECTRUM = pta.power_law(log10_A=pta.uniform(-20, -11), gamma=3)
PARTS = [pta.red_noise(SPECTRUM, frequencies=2), pta.dm_noise(SPECTRUM, frequencies=2)]


def evidences(pulsar):
    """ln Z by quadrature: with both processes, without the red noise, and without the DM noise."""
    span, grid = np.ptp(pulsar.toas), np.linspace(-20, -11, 181)[:-1] + 0.025
    gram, overlaps = dense.products(pulsar, np.hstack([dense.basis(pulsar, span, 2, index) for index in (0, 2)]))

    def log_likelihood(red, dm):
        root = np.sqrt(np.concatenate([dense.power_law(each, 3, span, 2) for each in (red, dm)]))
        matrix = np.eye(8) + root[:, None] * gram * root
        return (root * overlaps @ np.linalg.solve(matrix, root * overlaps) - np.linalg.slogdet(matrix)[1]) / 2

    table = np.array([[log_likelihood(red, dm) for dm in (-99, *grid)] for red in (-99, *grid)])
    return [logsumexp(part) - np.log(part.size) for part in (table[1:, 1:], table[0, 1:], table[1:, 0])]


def test_the_factors_and_the_chosen_file(tmp_path, capsys):
    values = {"red_noise_log10_A": -12.8, "dm_gp_log10_A": -19}
    (pulsar,) = pta.simulate(0, PARTS, values=values, pulsars=[banded_pulsar(0, "J0", epochs=20)]).pulsars
    data, out = tmp_path / "data", tmp_path / "out"
    pta.convert([pulsar], data)
    (tmp_path / "model.toml").write_text(MODEL)
    words = ["noise", data, "--out", out, "--config", tmp_path / "model.toml", "--optional", "red_noise,dm_gp"]
    assert main([str(word) for word in words]) == 0
    assert "(dropped)" in capsys.readouterr().out

    factors = json.loads((out / "summary.json").read_text())["pulsars"]["J0"]["bayes_factors"]
    both, no_red, no_dm = evidences(pulsar)
    assert factors["dm_gp"]["value"] == pytest.approx(np.exp(both - no_dm), abs=3 * factors["dm_gp"]["error"])
    assert factors["dm_gp"]["error"] < 0.1 and not factors["dm_gp"]["kept"]
    assert factors["red_noise"]["kept"] and factors["red_noise"]["error"] is None
    assert 10 < factors["red_noise"]["value"] < np.exp(both - no_red)

    assert sorted(path.name for path in (out / "candidates").iterdir()) == ["full", "without_dm_gp"]
    assert list(pta.read_run(out / "J0").draws) == ["J0_red_noise_log10_A"]
    chosen = pta.read_model_file(out / "model.toml", data, noise=out / "noise.json")
    assert [part.name for part in chosen.processes] == ["red_noise", "gw"]
    before = (out / "summary.json").read_text()
    assert main([str(word) for word in (*words, "--resume")]) == 0
    assert json.loads((out / "summary.json").read_text())["pulsars"] == json.loads(before)["pulsars"]


def test_the_joined_file_gives_each_pulsar_its_own_model(tmp_path):
    pulsars = [banded_pulsar(i, name, epochs=12, years=4 + i) for i, name in enumerate(["J0+1", 'J"1', "J2"])]
    low = pta.select_toas(radio_frequencies=(None, 960))
    parts = [
        pta.red_noise(frequencies={"J0+1": 2, 'J"1': 3, "J2": 2}),
        pta.kernel_noise("ridge", pulsars=["J2"], knot_days=300),
        pta.solar_wind(by_pulsar=True),
        pta.annual_sinusoid("J2"),
        pta.white_noise(equad="off", ecorr_by={"low": low}, pulsars=["J2"]),
        pta.white_noise(equad="off", ecorr="off", name="others"),
    ]
    models = {p.name: pta.build_model([p], parts_of_pulsar(parts, p.name)) for p in pulsars}
    text = joined_model({name: table_of(model) for name, model in models.items()}, {"equad": None})
    assert tomllib.loads(text)["noise"]["red_noise"]["pulsars"] == ["J0+1", "J2"]
    (tmp_path / "model.toml").write_text(text)
    pulsars[2] = replace(pulsars[2], noise=pulsars[2].noise | {"J2_low_log10_ecorr": -6.5})
    array = pta.read_model_file(tmp_path / "model.toml", pulsars).build()
    own = {name for model in models.values() for name in model.priors if not name.endswith(("efac", "ecorr"))}
    assert set(array.priors) == own | {"gw_gamma", "gw_log10_A"}
    assert array.density.white.fixed["J2_low_log10_ecorr"] == -6.5
    spans = {name: 1 / row[0] for p in array.placements[:1] for name, row in zip(p.names, p.frequencies, strict=True)}
    assert spans == pytest.approx({p.name: np.ptp(p.toas) for p in pulsars[::2]})


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--optional", "dm"], "red_noise"),
        (["--least-bayes-factor", "10"], "--optional names"),
        (["--optional", "red_noise", "--least-bayes-factor", "0"], "must be positive"),
    ],
)
def test_refusals(tmp_path, capsys, words, message):
    pta.convert([banded_pulsar(0, "J0")], tmp_path / "data")
    assert message in refusal(capsys, "noise", tmp_path / "data", "--out", tmp_path / "out", *words)
    assert not (tmp_path / "out").exists()


def test_a_fixed_amplitude_cannot_be_optional():
    fixed = [pta.red_noise(pta.power_law(log10_A=-14))]
    with pytest.raises(pta.InputError, match="uniform prior on log10_A"):
        pta.analysis.fit_noise([banded_pulsar(0, "J0")], fixed, optional=["red_noise"])
