"""A posterior by sweeps, against importance sampling of a dense float64 likelihood.

The one model has a sampled index, a dense prior, a monopole, a shared solar wind and a population of EFACs.
"""

from dataclasses import replace
from functools import cache

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import qmc, truncnorm

import ptadensity as pta
from tests import dense
from tests.arrays import banded_pulsar

pytestmark = pytest.mark.filterwarnings("ignore::ptadensity.InputWarning")

RANGES = {
    "A_chrom_gp_idx": (1, 5),
    "B_kernel_log10_sigma": (-7, -5.5),
    "B_kernel_length": (0.2, 5),
    "clock_log10_A": (-14, -12.5),
    "n_earth": (0, 12),
    "A_efac": (0.6, 1.8),
    "B_efac": (0.6, 1.8),
    "white_efac_mean": (0.7, 1.7),
}
INDEX, SIGMA, LENGTH, CLOCK, WIND, _, _, MEAN = (pta.uniform(*bounds) for bounds in RANGES.values())
SCATTER = 0.2  # of the EFACs


def bumps(pulsar):
    return np.exp(-(((pulsar.toas[:, None] - 4.7e9 - 3e7 * np.arange(6)) / 1e7) ** 2))


def neighbours(places, log10_sigma, length):
    return 100**log10_sigma * jnp.exp(-jnp.abs(places[:, None] - places) / length)


PARTS = [
    pta.chromatic_noise(pta.power_law(log10_A=-13.6, gamma=2), index=INDEX, frequencies=3, pulsars=["A"]),
    pta.custom_process(
        bumps, {"log10_sigma": SIGMA, "length": LENGTH}, covariance=neighbours, name="kernel", pulsars=["B"]
    ),
    pta.common_process(pta.power_law(log10_A=CLOCK, gamma=2), frequencies=3, orf="monopole", name="clock"),
    pta.solar_wind(n_earth=WIND),
    pta.white_noise(efac=pta.population(0.6, 1.8, mean=MEAN, sigma=SCATTER), equad="off", ecorr="off", by="pulsar"),
]


@cache
def pulsars():
    blank = [
        replace(banded_pulsar(i, name, epochs=6), backends=np.full(36, ""), noise={}) for i, name in enumerate("AB")
    ]
    return pta.simulate(1, PARTS, values={name: np.mean(each) for name, each in RANGES.items()}, pulsars=blank).pulsars


@cache
def dense_posterior():
    """Points of the parameters' box, and their weights."""
    points = qmc.scale(qmc.Sobol(len(RANGES), seed=0).random(2**17), *np.transpose(list(RANGES.values())))
    (a, b), span = pulsars(), dense.array_span(pulsars())
    of_a, of_b = np.split(dense.block_diag(*map(dense.complement, pulsars())).T * 1e6, 2, axis=1)
    white = [g * pulsar.uncertainties**2 @ g.T for g, pulsar in ((of_a, a), (of_b, b))]
    clock = of_a @ dense.basis(a, span, 3) + of_b @ dense.basis(b, span, 3)
    clock = clock * dense.power_law(0, 2, span, 3) @ clock.T
    chromatic, knots = dense.basis(a, span, 3) * dense.power_law(-13.6, 2, span, 3) ** 0.5, of_b @ bumps(b)
    data, wind = of_a @ a.residuals + of_b @ b.residuals, of_a @ dense.wind(a) + of_b @ dense.wind(b)
    log_weights = []
    for block in np.split(points, 128):
        index, log10_sigma, length, log10_A, n_earth, efac_a, efac_b, _ = block.T[:, :, None, None]
        columns = of_a @ ((1400 / a.radio_frequencies[:, None]) ** index * chromatic)
        kernel = 100**log10_sigma * np.exp(-np.abs(np.arange(6)[:, None] - np.arange(6)) / length)
        totals = efac_a**2 * white[0] + efac_b**2 * white[1] + 100**log10_A * clock
        totals += columns @ columns.mT + knots @ kernel @ knots.T
        left = data[:, None] - n_earth * wind[:, None]
        log_weights.append(-((left.mT @ np.linalg.solve(totals, left)).ravel() + np.linalg.slogdet(totals)[1]) / 2)
    means = points[:, -1:]
    of_efacs = truncnorm.logpdf(points[:, -3:-1], (0.6 - means) / SCATTER, (1.8 - means) / SCATTER, means, SCATTER)
    log_weights = np.concatenate(log_weights) + of_efacs.sum(axis=1)
    weights = np.exp(log_weights - log_weights.max())
    return points, weights / weights.sum()


VECTORIZED = {"chain_method": "vectorized", "chains": 16, "warmup": 60, "min_draws": 300}


@pytest.mark.parametrize(
    "options", [{"chains": 2, "min_draws": 2000}, pytest.param(VECTORIZED, marks=pytest.mark.long)]
)
def test_sweeps_give_the_dense_posterior(options):
    run = pta.analysis.run(pta.build_model(pulsars(), PARTS), progress=False, **options)
    assert run.converged and run.sampler == "sweeps" and run.record["rounding_error"] < 0.01

    points, weights = dense_posterior()
    samples = 1 / np.sum(weights**2)
    assert samples > 1500
    means = weights @ points
    deviations = np.sqrt(weights @ (points - means) ** 2)
    narrowing = dict(zip(RANGES, deviations / np.ptp(list(RANGES.values()), axis=1) * 12**0.5, strict=True))
    assert max(narrowing[name] for name in RANGES if name != "B_kernel_length") < 0.9, narrowing  # the data tell
    for name, mean, deviation in zip(RANGES, means, deviations, strict=True):
        error = deviation * np.sqrt(1 / run.diagnostics["ess_bulk"][name] + 1 / samples)
        assert run.draws[name].mean() == pytest.approx(mean, abs=3.5 * error), name
        assert run.draws[name].std() == pytest.approx(deviation, abs=3.5 * error), name
