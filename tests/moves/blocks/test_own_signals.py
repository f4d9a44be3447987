"""Sweeps over pulsars' own signals and overlapping ECORRs, against the dense likelihood."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import qmc

import ptadensity as pta
from ptadensity.core.white import columns
from tests import dense
from tests.arrays import banded_pulsar

BOUNDS = {
    "A_efac": (0.8, 1.8),
    "A_all_log10_ecorr": (-8, -5.8),
    "A_low_log10_ecorr": (-8, -5.8),
    "A_annual_log10_Amp": (-7.5, -6),
    "B_annual_log10_Amp": (-7.5, -6),
}
PRIORS = {name: pta.uniform(*bounds) for name, bounds in BOUNDS.items()}
LOW = pta.select_toas(radio_frequencies=(None, 2000))
LAYERS = {"ecorr": PRIORS["A_all_log10_ecorr"], "ecorr_by": {"all": LOW | ~LOW, "low": LOW}}
PARTS = [
    pta.white_noise(efac=PRIORS["A_efac"], equad="off", by="pulsar", pulsars=["A"], **LAYERS),
    pta.common_process(pta.power_law(log10_A=-13.4, gamma=4), frequencies=2),
    *(pta.annual_sinusoid(name, log10_Amp=PRIORS[f"{name}_annual_log10_Amp"], phase=1) for name in "AB"),
]


def dense_log_likelihoods(pulsars, points):
    """The covariance is a sum of fixed matrices, and the mean one of fixed vectors."""
    first, second = pulsars
    g = dense.block_diag(*map(dense.complement, pulsars)) * 1e6
    same_epoch, is_low = np.abs(first.toas[:, None] - first.toas) < 1, first.radio_frequencies < 2000
    quiet = {"red_noise_log10_A": [-99] * 2, "red_noise_gamma": [0] * 2}
    matrix, phi = dense.ng15_like(pulsars, quiet | {"gw_log10_A": -13.4, "gw_gamma": 4}, 2, 2)
    of_first = [np.diag(first.uncertainties**2), same_epoch, same_epoch * np.outer(is_low, is_low)]
    white = dense.white_covariance(second)
    matrices = [dense.block_diag(each, 0 * white) for each in of_first]
    matrices = g.T @ np.array([*matrices, matrix @ phi @ matrix.T, dense.block_diag(0 * same_epoch, white)]) @ g
    waves = [np.sin(2 * np.pi * p.toas / dense.YEAR + 1) * (1400 / p.radio_frequencies) ** 2 for p in pulsars]
    waves, data = dense.block_diag(*waves) @ g, np.concatenate([p.residuals for p in pulsars]) @ g
    found = []
    for x in points:
        total = np.tensordot([x[0] ** 2, 100 ** x[1], 100 ** x[2], 1, 1], matrices, 1)
        left = data - 10 ** x[3:5] @ waves
        found.append(-(left @ np.linalg.solve(total, left) + np.linalg.slogdet(total)[1]) / 2)
    return np.array(found)


@pytest.mark.filterwarnings("ignore::ptadensity.InputWarning")
@pytest.mark.long
@pytest.mark.parametrize("is_wide", [False, True])
def test_the_posterior(is_wide, monkeypatch):
    """One pulsar samples its white noise, and the other has it fixed. If wide, its ECORRs move among the epochs too."""
    if is_wide:
        monkeypatch.setattr(columns, "MOST_FEATURES", 0)
    truth = dict(zip(BOUNDS, (1.2, -6.6, -6.4, -6.7, -6.9), strict=True))
    blanks = [banded_pulsar(i, name, epochs=6) for i, name in enumerate("AB")]
    pulsars = pta.simulate(0, PARTS, values=truth, pulsars=blanks).pulsars
    points = qmc.scale(qmc.Sobol(len(BOUNDS), seed=0).random(2**15), *np.transpose(list(BOUNDS.values())))
    log_weights = dense_log_likelihoods(pulsars, points)
    weights = np.exp(log_weights - np.logaddexp.reduce(log_weights))
    count = 1 / np.sum(weights**2)
    assert count > 500

    run = pta.analysis.run(pta.build_model(pulsars, PARTS), chains=2, warmup=60, min_draws=500, progress=False)
    assert run.converged and run.sampler == "sweeps"
    for name, values in zip(BOUNDS, points.T, strict=True):
        mean = weights @ values
        deviation = np.sqrt(weights @ (values - mean) ** 2)
        error = deviation * np.sqrt(1 / run.diagnostics["ess_bulk"][name] + 1 / count)
        assert run.draws[name].mean() == pytest.approx(mean, abs=3.5 * error), name
        assert run.draws[name].std() == pytest.approx(deviation, abs=3.5 * error), name


@pytest.mark.filterwarnings("ignore::ptadensity.InputWarning")
def test_a_wind_that_looks_like_an_annual_sinusoid():
    """Far from the ecliptic, it does. The sinusoid is loud, so the posterior is that of a linear fit."""
    blank, position = banded_pulsar(0, "A"), np.array([2, -3, 6]) / 7
    blank = replace(blank, position=position, pos_t=np.tile(position, (len(blank.toas), 1)))
    parts = [
        pta.red_noise(pta.power_law(log10_A=pta.uniform(-19, -18), gamma=2), frequencies=2),
        pta.solar_wind(n_earth=pta.uniform(0, 400), by_pulsar=True),
        pta.annual_sinusoid("A", log10_Amp=pta.uniform(-6, -4)),
    ]
    truth = {"A_n_earth": 200, "A_annual_log10_Amp": -5, "A_annual_phase": 2}
    (pulsar,) = pta.simulate(0, parts, values=truth, pulsars=[blank]).pulsars
    g, angles = dense.complement(pulsar), 2 * np.pi * pulsar.toas / dense.YEAR
    waves = np.array([np.sin(angles), np.cos(angles)]) * 1e-6 * (1400 / pulsar.radio_frequencies) ** 2
    design = np.vstack([dense.wind(pulsar), waves]) @ g
    weighted = np.linalg.solve(g.T @ dense.white_covariance(pulsar) @ g, design.T)
    covariance = np.linalg.inv(design @ weighted)
    mean, deviation = (pulsar.residuals @ g @ weighted @ covariance)[0], np.sqrt(covariance[0, 0])
    assert deviation**2 * (design @ weighted)[0, 0] > 30  # about the correlation time of tries of one at a time

    run = pta.analysis.run(pta.build_model([pulsar], parts), chains=2, max_draws=1500, progress=False)
    assert run.converged and run.sampler == "sweeps"
    assert run.draws["A_n_earth"].mean() == pytest.approx(mean, abs=0.2 * deviation)
    assert run.draws["A_n_earth"].std() == pytest.approx(deviation, rel=0.12)
