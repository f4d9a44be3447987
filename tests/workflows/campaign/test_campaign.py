"""Campaigns against the moments of the statistic, and simulations, in the time domain."""

import json

import jax
import numpy as np
import pytest

import ptadensity as pta
from ptadensity.cli.main import main
from ptadensity.workflows.campaign.injections import simulated_moments
from tests.arrays import write_folder
from tests.commands import refusal
from tests.workflows.optstat import time_domain as td
from tests.workflows.optstat.time_domain import LOUD, PULSARS, build

COUNT = 10_000


def campaign(values=LOUD, **options):
    with jax.enable_x64():
        return pta.injection_campaign(build(), values, **options)


def near(share, count=COUNT):
    return pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / count))


@pytest.mark.parametrize("inject", [None, "monopole"])
def test_against_the_time_domain(inject):
    found = campaign(simulations=COUNT, log10_amplitudes=[-13.2], inject=inject, false_alarm=0.05)
    for p_value in (0.5, 0.05, 0.003):
        assert found.false_alarm_rate(p_value) == near(p_value)
    values = LOUD | {"gw_log10_A": -13.2}
    (forms, (sigma,)), total = td.fitted_forms(values, ["hd"]), td.covariance(values, inject or "hd")
    mean, deviation = np.sum(forms[0] * total), np.sqrt(td.covariance_of_forms(forms, total)[0, 0])
    assert found.amplitude_squared.mean() == pytest.approx(mean, abs=4 * deviation / np.sqrt(COUNT))
    assert found.snr.std() == pytest.approx(deviation / sigma, rel=0.05)
    assert np.mean(td.simulated(forms, td.covariance(values), COUNT) / sigma > found.thresholds[0]) == near(0.05)
    detected = np.mean(td.simulated(forms, total, COUNT) / sigma > found.thresholds[0])
    assert found.detection_probability[0] == near(detected, COUNT / 2)


def test_one_program_and_a_seed():
    first = campaign(simulations=150, log10_amplitudes=[-14])
    programs = simulated_moments._cache_size()
    again, other = campaign(simulations=120, log10_amplitudes=[-14]), campaign(simulations=7, seed=1, gamma=3)
    assert simulated_moments._cache_size() == programs
    np.testing.assert_array_equal(first.snr[:, :120], again.snr)
    assert len({*first.null_snr, *first.snr[0], *other.null_snr, *other.snr.flat}) == 2 * 150 + 9 * 7


def test_other_processes_keep_their_correlations():
    """A loud clock error, which the statistic takes as uncorrelated, raises false alarms of a monopole. In float32."""
    clock = pta.common_process(pta.power_law(log10_A=-13, gamma=4), name="clock", orf="monopole", frequencies=3)
    model = pta.build_model(PULSARS, [clock, pta.common_process(frequencies=3)])
    found = pta.injection_campaign(model, {"gw_log10_A": -17, "gw_gamma": 4}, orf="monopole", log10_amplitudes=[])
    assert found.false_alarm_rate(0.05) > 0.3
    assert len(pta.plots.detection_rates(found).axes) == 1


def test_refusals():
    for options, cause in [
        ({"values": LOUD | {"gw_gamma": [3, 4]}}, "one number for each"),
        ({"log10_amplitudes": [1e-15]}, "is a log10"),
        ({"simulations": 0}, "simulations must be"),
        ({"false_alarm": 1}, "false_alarm must be"),
        ({"inject": "hdd"}, "the nearest is 'hd'"),
    ]:
        with pytest.raises(pta.InputError, match=cause):
            campaign(**options)


def test_the_command(tmp_path, capsys):
    (point := tmp_path / "point.json").write_text(json.dumps(LOUD))
    (config := tmp_path / "model.toml").write_text("[noise.red_noise]\nfrequencies = 5\n[common.gw]\nfrequencies = 3\n")
    words = ["campaign", write_folder(PULSARS, tmp_path / "data"), "--config", config, "--out", tmp_path / "out"]
    assert "two pulsars or more" in refusal(capsys, *words, "--pulsars", PULSARS[0].name)
    words += [
        "--params",
        point,
        "--simulations",
        200,
        "--log10-amplitudes",
        -14,
        -13,
        "--false-alarm",
        0.2,
        "--seed",
        3,
    ]
    assert main(list(map(str, words))) == 0
    assert "false alarms" in capsys.readouterr().out
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    expected = campaign(simulations=200, log10_amplitudes=[-14, -13], false_alarm=0.2, seed=3)
    assert (summary["format_version"], summary["command"], summary["values"]) == (1, "campaign", LOUD)
    assert summary["settings"]["params"] == str(point)
    assert summary["detections"]["probability"] == expected.detection_probability.tolist()
    assert summary["false_alarms"]["rate"] == list(map(expected.false_alarm_rate, [0.5, 0.2, 0.1, 0.05, 0.01]))
    assert (tmp_path / "out/campaign.png").read_bytes().startswith(b"\x89PNG")
    assert "already exists" in refusal(capsys, *words)
