"""The optimal statistic against the time domain, and against NANOGrav's."""

import itertools
import json

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ptadensity as pta
from ptadensity.cli.main import main
from ptadensity.workflows.optstat.pairs import Moments
from tests import dense
from tests.arrays import write_folder
from tests.commands import refusal
from tests.workflows.optstat.time_domain import PULSARS, SPAN, build, noise_inverses


def point(seed):
    random = np.random.default_rng(seed)
    return {name: random.uniform(*((1, 6) if "gamma" in name else (-16, -12))) for name in build().priors}


def time_domain(values, gamma):
    """A^2, sigma, and each pair's correlation."""
    inverses, bases = noise_inverses(values), [dense.basis(pulsar, SPAN, 3) for pulsar in PULSARS]
    rows = []
    for a, b in itertools.combinations(range(4), 2):
        cross = bases[a] * dense.power_law(0, gamma, SPAN, 3) @ bases[b].T
        both = inverses[a] @ cross @ inverses[b]
        pattern = dense.hellings_downs(PULSARS[a].position @ PULSARS[b].position)
        rows.append([PULSARS[a].residuals @ both @ PULSARS[b].residuals, np.sum(both * cross), pattern])
    products, weights, pattern = np.transpose(rows)
    return pattern @ products / (pattern**2 @ weights), (pattern**2 @ weights) ** -0.5, products / weights


def shifted_in_time(values, count):
    """The S/N when each sinusoid of each pulsar's template is delayed by a random part of its period."""
    random, scores, precisions = np.random.default_rng(0), [], []
    scales = np.sqrt(dense.power_law(0, values["gw_gamma"], SPAN, 3))
    for pulsar, inverse in zip(PULSARS, noise_inverses(values), strict=True):
        cycles = pulsar.toas[:, None] / SPAN * [1, 2, 3] - random.uniform(size=(count, 1, 3))
        waves = np.stack([np.sin(2 * np.pi * cycles), np.cos(2 * np.pi * cycles)], axis=-1)
        template = waves.reshape(count, -1, 6) * scales
        scores.append(pulsar.residuals @ inverse @ template)
        precisions.append(template.mT @ inverse @ template)
    signal = variance = 0
    for a, b in itertools.combinations(range(4), 2):
        pattern = dense.hellings_downs(PULSARS[a].position @ PULSARS[b].position)
        signal += pattern * np.sum(scores[a] * scores[b], axis=1)
        variance += pattern**2 * np.sum(precisions[a] * precisions[b], axis=(1, 2))
    return signal / np.sqrt(variance)


@given(st.integers(0, 10**6), st.none() | st.floats(0, 7))
def test_against_the_time_domain(seed, gamma):
    with jax.enable_x64():
        found = pta.optimal_statistic(build(), values := point(seed), gamma=gamma, phase_shifts=0)
    amplitude, sigma, correlations = time_domain(values, values["gw_gamma"] if gamma is None else gamma)
    np.testing.assert_allclose([found.snr[0], found.sigma[0] / sigma], [amplitude / sigma, 1], atol=1e-4)
    np.testing.assert_allclose((found.correlations - correlations) / found.errors, 0, atol=1e-3)


def test_draws_are_taken_one_by_one():
    """The p-value is the mean over the draws of each one's own, which is found here from shifts of our own."""
    shifts = 6000
    with jax.enable_x64():
        points = [point(seed) for seed in range(3)]
        draws = {name: [x[name] for x in points] for name in points[0]}
        found = pta.optimal_statistic(build(), draws, phase_shifts=shifts)
        with pytest.raises(pta.InputError, match="gw_gamma has 2 values"):
            pta.optimal_statistic(build(), points[0] | {"gw_gamma": [3, 4], "gw_log10_A": [-15, -14, -13]})
    expected = [np.divide(*time_domain(x, x["gw_gamma"])[:2]) for x in points]
    np.testing.assert_allclose(found.snr, expected, atol=1e-4)
    tails = [np.mean(shifted_in_time(x, shifts) >= snr) for x, snr in zip(points, expected, strict=True)]
    assert found.p_value == pytest.approx(np.mean(tails), abs=0.02)  # four standard errors


def test_a_binary_that_cannot_be_subtracted_is_refused(tmp_path, capsys):
    binary = {"cos_gwtheta": 0.1, "gwphi": 1, "psi": 1, "phase0": 1, "log10_mc": 8, "log10_h": -14}
    model = pta.build_model(
        PULSARS, [pta.common_process(frequencies=2), pta.continuous_wave(**binary, pulsar_term=False)]
    )
    values = {"gw_log10_A": -14, "gw_gamma": 4, "cw_cos_inc": 0.5, "cw_log10_fgw": -7.2}
    with pytest.raises(pta.InputError, match="leaves the basis"):
        pta.optimal_statistic(model, values, phase_shifts=0)
    (config := tmp_path / "model.toml").write_text("[common.gw]\n[signal.cw]\npulsar_term = false\n")
    values |= {f"cw_{name}": value for name, value in binary.items()} | {"cw_cos_inc": 2.5}
    (path := tmp_path / "point.json").write_text(json.dumps(values))
    data = write_folder(PULSARS, tmp_path / "data")
    assert "cos_inc must stay within" in refusal(capsys, "optstat", data, "--config", config, "--params", path)


def test_a_phase_shift_turns_the_basis():
    random = np.random.default_rng(0)
    times, residuals = random.uniform(size=(2, 3, 20))

    def moments(phases):
        angles = 2 * np.pi * (times[..., None] * [1, 2] - phases)
        basis = np.stack([np.sin(angles), np.cos(angles)], axis=-1).reshape(3, 20, 4)
        return Moments(np.einsum("pn,pnk->pk", residuals, basis), basis.mT @ basis)

    shifted, expected = moments(0).shifted(np.random.default_rng(1)), np.random.default_rng(1).uniform(size=(3, 1, 2))
    for found, wanted in zip(shifted, moments(expected), strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-10)


def test_published_values(shared, tmp_path, capsys):
    arguments = ["optstat", shared / "data/ng15_fourier_products.npz", "--phase-shifts", 200, "--out", tmp_path]
    arguments = [*map(str, arguments), "--params", str(shared / "data/ng15_max_likelihood.json"), "--gamma", "13/3"]
    assert main(arguments) == 0
    found, published = json.loads(capsys.readouterr().out), (shared / "reference/ng15_published.json").read_text()
    for name in ("amplitude_squared", "sigma", "snr"):
        expected = json.loads(published)["optimal_statistic_at_max_likelihood"][name]
        assert found[name] == pytest.approx(expected, rel=0.01, abs=0)
    assert found["p_value"] == 1 / 201
    reference = json.loads((shared / "reference/ng15_checks.json").read_text())["p_values"]["generalized_chi_squared"]
    tail = np.log(reference["survival"]["p"])  # of the same array, with a free index
    assert np.log(found["p_value_gx2"]) == pytest.approx(tail[5] + (found["snr"] - 5) * (tail[5] - tail[4]), abs=0.69)
    assert len(json.loads((tmp_path / "optstat.json").read_text())["binned"]["angle"]) == 15
    assert main(arguments) == 2
    assert "optstat.json" in capsys.readouterr().err
