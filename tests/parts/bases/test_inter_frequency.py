"""The inter-frequency covariance against direct integration of the spectrum."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import toeplitz

import ptadensity as pta
from tests.arrays import YEAR, awkward_array

SPAN, START, COUNT = 15 * YEAR, 4.6e9, 30
TIMES = np.linspace(0, 1, 451)


def power_law(gamma):
    psd = 1e-29 / (12 * np.pi**2) * YEAR**3 * (YEAR / SPAN) ** -gamma
    return pta.power_law(log10_A=-14.5, gamma=gamma), lambda k: psd * k**-gamma


def free_spectrum():
    rho = -6.5 - 1.6 * np.log10(np.arange(1, COUNT + 1)) + 0.15 * np.cos(np.arange(COUNT))
    bins = np.log(np.arange(1, COUNT + 1))
    return pta.free_spectrum(log10_rho=rho), lambda k: SPAN * 10 ** (2 * np.interp(np.log(k), bins, rho))


def integrated(psd, cutoff, top):
    """The covariance at TIMES, of the spectrum between two frequencies in cycles per span."""
    lags, _ = quad_vec(lambda k: psd(k) * np.cos(2 * np.pi * k * TIMES) / SPAN, cutoff, top, epsabs=0, epsrel=1e-10)
    return toeplitz(lags)


def fourier(times):
    return np.column_stack([w(2 * np.pi * k * times) for k in range(1, COUNT + 1) for w in (np.sin, np.cos)])


def projected_error(phi, expected):
    basis, quadratic = fourier(START / SPAN + TIMES), np.linalg.qr(np.vander(TIMES, 3))[0]
    project = np.eye(len(TIMES)) - quadratic @ quadratic.T
    return np.linalg.norm(project @ (basis @ phi @ basis.T - expected) @ project) / np.linalg.norm(
        project @ expected @ project
    )


@pytest.mark.parametrize("cutoff", [0.1, 0.02])
@pytest.mark.parametrize("case", [power_law(2.0), power_law(3.0), power_law(13 / 3), power_law(7.0), free_spectrum()])
def test_covariance_matches_integration(case, cutoff):
    """The integral runs to three times the highest bin, so the error includes what the basis leaves out."""
    spectrum, psd = case
    expected = integrated(psd, cutoff, 3 * COUNT)
    assert projected_error(pta.prior_covariance(spectrum, SPAN, COUNT, start=START, cutoff=cutoff), expected) < 0.01


def test_the_diagonal_prior_fails_that_test_for_a_steep_spectrum():
    spectrum, psd = power_law(13 / 3)
    assert projected_error(pta.prior_covariance(spectrum, SPAN, COUNT, cutoff=None), integrated(psd, 0.1, 90)) > 0.01


def test_without_detrending_it_is_the_two_dimensional_transform():
    spectrum, psd = power_law(3.0)
    weights = np.r_[0.5, np.ones(len(TIMES) - 2), 0.5][:, None] * fourier(TIMES) * 2 / (len(TIMES) - 1)
    expected = weights.T @ integrated(psd, 0.1, COUNT + 0.5) @ weights
    error = pta.prior_covariance(spectrum, SPAN, COUNT, detrend=False) - expected
    assert np.linalg.norm(error) < 0.01 * np.linalg.norm(expected)


def test_what_the_covariance_relies_on_is_checked():
    (pulsar,), processes = awkward_array(1), [pta.red_noise(frequencies=3, inter_frequency=True)]
    with pytest.raises(pta.InputError, match="fits a quadratic"):
        pta.build_model(pta.reduce([replace(pulsar, design_matrix=pulsar.design_matrix[:, :2])]), processes)
    with pytest.raises(pta.InputError, match="the first TOA"):
        pta.build_model(replace(pta.reduce([pulsar]), start=None), processes)
    with pytest.raises(pta.InputError, match="radio frequency"):
        pta.reduce([replace(pulsar, radio_frequencies=None)], [pta.dm_noise()])
