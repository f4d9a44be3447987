"""A wide pulsar's posterior by sweeps, against importance sampling of a dense float64 likelihood."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import qmc

import ptadensity as pta
from tests import dense
from tests.arrays import banded_pulsar

pytestmark = [pytest.mark.filterwarnings("ignore::ptadensity.InputWarning"), pytest.mark.long]

LAW, COUNT = pta.power_law(log10_A=pta.uniform(-14.5, -12.5), gamma=pta.uniform(1, 5)), 8
INDICES = {"red_noise": 0, "dm_gp": 2, "chrom_gp": 4, "band": 0}
LOW = pta.select_toas(radio_frequencies=(0, 1000))
PARTS = [
    *(
        pta.chromatic_noise(
            LAW, index=index, frequencies=COUNT, name=name, **{"selection": LOW} if name == "band" else {}
        )
        for name, index in INDICES.items()
    ),
    pta.white_noise(efac=pta.uniform(0.7, 1.7), equad="off", ecorr=pta.uniform(-7.5, -6), by="pulsar"),
]
RANGES = {f"A_{name}_{key}": each for name in INDICES for key, each in (("log10_A", (-14.5, -12.5)), ("gamma", (1, 5)))}
RANGES |= {"A_efac": (0.7, 1.7), "A_log10_ecorr": (-7.5, -6)}


def dense_posterior(pulsar):
    """Points of the prior, and their weights. The processes resemble each other, and ECORR resembles red noise."""
    points = qmc.scale(qmc.Sobol(len(RANGES), seed=0).random(2**18), *np.transpose(list(RANGES.values())))
    span, g = np.ptp(pulsar.toas), dense.complement(pulsar) * 1e6
    masks = {name: pulsar.radio_frequencies < (1000 if name == "band" else np.inf) for name in INDICES}
    bases = [g.T @ (dense.basis(pulsar, span, COUNT, index) * masks[name][:, None]) for name, index in INDICES.items()]
    white, epochs = g.T * pulsar.uncertainties**2 @ g, g.T @ (np.abs(pulsar.toas[:, None] - pulsar.toas) < 1) @ g
    data, log_weights = g.T @ pulsar.residuals, []
    for block in np.split(points, 256):
        totals = block[:, -2, None, None] ** 2 * white + 100 ** block[:, -1, None, None] * epochs
        for i, matrix in enumerate(bases):
            slopes = (dense.power_law(0, 1, span, COUNT) / dense.power_law(0, 0, span, COUNT)) ** block[:, [2 * i + 1]]
            variances = 100 ** block[:, [2 * i]] * slopes * dense.power_law(0, 0, span, COUNT)
            totals += matrix * variances[:, None] @ matrix.T
        log_weights.append(-(np.linalg.solve(totals, data) @ data + np.linalg.slogdet(totals)[1]) / 2)
    weights = np.exp(np.concatenate(log_weights) - np.max(log_weights))
    return points, weights / weights.sum()


def test_sweeps_give_the_dense_posterior():
    blank = replace(banded_pulsar(0, "A", epochs=8), backends=np.full(48, ""), noise={})
    truth = {name: np.mean(bounds) for name, bounds in RANGES.items()} | {"A_red_noise_log10_A": -13.0}
    (pulsar,) = pta.simulate(3, PARTS, values=truth, pulsars=[blank]).pulsars
    model = pta.build_model([pulsar], PARTS)
    assert model.blocks.density.slow.processes  # its processes are slow coordinates, as in PPTA's pulsars
    run = pta.analysis.run(model, chains=2, min_draws=2000, progress=False)
    assert run.converged and run.sampler == "sweeps"

    points, weights = dense_posterior(pulsar)
    samples = 1 / np.sum(weights**2)
    assert samples > 3000
    means = weights @ points
    deviations = np.sqrt(weights @ (points - means) ** 2)
    assert np.min(deviations / np.ptp(list(RANGES.values()), axis=1) * 12**0.5) < 0.5  # the data do say something
    for name, mean, deviation in zip(RANGES, means, deviations, strict=True):
        error = deviation * np.sqrt(1 / run.diagnostics["ess_bulk"][name] + 1 / samples)
        assert run.draws[name].mean() == pytest.approx(mean, abs=3.5 * error), name
        assert run.draws[name].std() == pytest.approx(deviation, abs=3.5 * error), name
