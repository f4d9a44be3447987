import numpy as np
import pytest

import ptadensity as pta
from tests import dense
from tests.arrays import awkward_array, awkward_pulsar


def test_seed_fixes_everything_and_values_are_the_truth():
    values = {"gw_log10_A": -14.0, "red_noise_gamma": 3.0, "SIM0001_red_noise_gamma": 5.0}
    first, again, other = (pta.simulate(seed, values=values, pulsars=3) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.pulsars[2].residuals, again.pulsars[2].residuals)
    assert first.truth == again.truth != other.truth
    assert [first.truth[f"SIM000{i}_red_noise_gamma"] for i in range(3)] == [3, 5, 3]
    assert first.truth["gw_log10_A"] == -14
    pulsar = first.pulsars[0]
    white = pulsar.residuals - sum(signal[pulsar.name] for signal in first.signals.values())
    assert white.std() == pytest.approx(5e-7, rel=0.2)


def test_coefficients_have_the_stated_spectrum_and_correlations():
    count = 1000
    process = pta.common_process(frequencies=count)
    array = pta.simulate(0, [process], values={"gw_log10_A": -14, "gw_gamma": 2}, pulsars=4, cadence_days=2.2)
    span = dense.array_span(array.pulsars)
    matrices = [dense.basis(pulsar, span, count) for pulsar in array.pulsars]
    fits = [np.linalg.solve(f.T @ f, f.T @ s) for f, s in zip(matrices, array.signals["gw"].values(), strict=True)]
    white = fits / np.sqrt(dense.power_law(-14, 2, span, count))
    expected = dense.correlations(array.pulsars, dense.hellings_downs)
    np.testing.assert_allclose(white @ white.T / (2 * count), expected, atol=0.09)


def test_a_copy_of_an_array_has_its_white_noise():
    pulsar = awkward_pulsar(0, "J0", epochs=600)
    array = pta.simulate(0, [pta.red_noise(frequencies=1)], pulsars=[pulsar], values={"red_noise_log10_A": -30})
    covariance = dense.white_covariance(pulsar)
    white = np.linalg.solve(np.linalg.cholesky(covariance), array.pulsars[0].residuals)
    assert white.var() == pytest.approx(1, abs=3.5 * np.sqrt(2 / len(white)))
    without_ecorr = np.diag(np.diag(covariance))
    assert dense.log_normal(array.pulsars[0].residuals, covariance) > 10 + dense.log_normal(
        array.pulsars[0].residuals, without_ecorr
    )


def test_a_signal_in_pulsars_of_different_lengths():
    pulsars, line = awkward_array(2), pta.custom_signal(lambda times, pulsar, a: a * times, {"a": 1e-15}, name="line")
    array = pta.simulate(0, [pta.red_noise(frequencies=1), line], pulsars=pulsars)
    for pulsar in pulsars:
        np.testing.assert_allclose(array.signals["line"][pulsar.name], 1e-15 * (pulsar.toas - 53000 * 86400))


def test_unknown_value():
    with pytest.raises(pta.InputError, match="nearest is 'gw_log10_A'"):
        pta.simulate(0, values={"gw_log10A": -14})
