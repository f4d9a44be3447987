"""One pulsar's likelihood, its slopes and its processes' means, against dense calculations."""

from dataclasses import replace
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import ptadensity as pta
from ptadensity.workflows.noise.likelihood import _integral, climber, evaluator
from ptadensity.workflows.noise.whitened import _means_at_draws
from tests import dense
from tests.arrays import banded_pulsar

PULSAR = banded_pulsar(0, "J0000", epochs=20)
SPAN = np.ptp(PULSAR.toas)
VALUES = {
    "J0000_old_efac": 1.4,
    "J0000_new_efac": 0.9,
    "J0000_red_noise_log10_A": -13.3,
    "J0000_red_noise_gamma": 3.0,
    "J0000_chrom_gp_log10_A": -13.6,
    "J0000_chrom_gp_gamma": 2.0,
    "J0000_chrom_gp_idx": 3.3,
}


@pytest.fixture(scope="module")
def model():
    chromatic = pta.chromatic_noise(frequencies=2, index=pta.uniform(2.5, 4.5))
    parts = [pta.white_noise(equad="off", ecorr="off"), pta.red_noise(frequencies=3), chromatic]
    return pta.build_model([replace(PULSAR, noise={})], parts)


def basis_and_prior(values):
    bases = dense.basis(PULSAR, SPAN, 3), dense.basis(PULSAR, SPAN, 2, values["J0000_chrom_gp_idx"])
    variances = [
        dense.power_law(values[f"J0000_{name}_log10_A"], values[f"J0000_{name}_gamma"], SPAN, count)
        for name, count in (("red_noise", 3), ("chrom_gp", 2))
    ]
    return np.hstack(bases), np.diag(np.concatenate(variances))


def dense_log_likelihood(values):
    basis, phi = basis_and_prior(values)
    return dense.log_ratio_to_raw([PULSAR], values, basis @ phi @ basis.T)


def test_the_value_and_its_slopes(model):
    point = model.from_named(VALUES)
    found = evaluator(model)(point)
    assert found.log_likelihood + model.marginal_offset == pytest.approx(dense_log_likelihood(VALUES), abs=2e-3)
    value, slopes = climber(model)(point)
    assert value == pytest.approx(found.log_likelihood + found.log_prior, abs=1e-4)
    for name, slope in model.to_named(*slopes).items():
        above, below = (dense_log_likelihood(VALUES | {name: VALUES[name] + step}) for step in (1e-4, -1e-4))
        assert slope == pytest.approx((above - below) / 2e-4, rel=1e-3, abs=2e-3), name


def test_the_processes_that_the_whitened_residuals_lack_are_their_posterior_means(model):
    points = VALUES, VALUES | {"J0000_chrom_gp_idx": 4.2, "J0000_old_efac": 1.1}
    draws = {name: np.array([[point[name] for point in points]]) for name in VALUES}
    delays = _means_at_draws(model, SimpleNamespace(draws=draws, log_posterior=np.zeros((1, 2)))).at_toas(PULSAR)
    for i, point in enumerate(points):
        basis, phi = basis_and_prior(point)
        mean, _ = dense.coefficient_posterior([dense.with_values(PULSAR, point)], basis, phi)
        for name, own in (("red_noise", slice(6)), ("chrom_gp", slice(6, None))):
            expected = basis[:, own] @ mean[own]
            np.testing.assert_allclose(delays[name][i], expected, atol=1e-3 * np.abs(expected).max())


def test_a_process_so_loud_that_float64_cannot_form_the_covariance():
    """For one column a, det C = 1 + |a|^2 and y' C^-1 y = |y|^2 - (a'y)^2 / det C."""
    random = np.random.default_rng(0)
    root, y = random.normal(size=(2, 6)).astype(np.float32)
    found, _ = jax.jit(_integral)(root[:, None], y, np.float32([1e17]))
    column = np.sqrt(1e17) * root.astype(float)
    determinant = 1 + column @ column
    assert found == pytest.approx(-(y @ y - (column @ y) ** 2 / determinant + np.log(determinant)) / 2, abs=1e-4)
