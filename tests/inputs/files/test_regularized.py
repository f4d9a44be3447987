"""Moments under a reference prior must give the likelihood that the TOAs give."""

import jax
import numpy as np
import pytest

import ptadensity as pta
from tests import dense
from tests.arrays import awkward_array

PULSARS, COUNT = awkward_array(3), 8
SPAN = dense.array_span(PULSARS)


def moments():
    reference = dense.power_law(-13, 3, SPAN, COUNT)
    pairs = [dense.coefficient_posterior([p], dense.basis(p, SPAN, COUNT), np.diag(reference)) for p in PULSARS]
    return {
        "names": [p.name for p in PULSARS],
        "positions": [p.position for p in PULSARS],
        "tspan": SPAN,
        "mean": np.array([mean for mean, _ in pairs]),
        "covariance": np.array([covariance for _, covariance in pairs]),
        "reference_variance": reference,
    }


def read(tmp_path, arrays):
    np.savez(tmp_path / "moments.npz", **arrays)
    return pta.read(tmp_path / "moments.npz")


def test_same_likelihood_where_the_products_are_singular(tmp_path):
    reduction = read(tmp_path, moments())
    assert len(reduction.roots[1]) < 2 * COUNT
    with jax.enable_x64():
        processes = [pta.red_noise(frequencies=COUNT), pta.common_process(frequencies=3)]
        model = pta.build_model(reduction, processes, dtype=np.float64)
        for amplitude in (-16, -13.5, -12):
            eta = {"red_noise_log10_A": np.full(3, amplitude), "red_noise_gamma": np.array([1.0, 3.0, 5.0])}
            eta |= {"gw_log10_A": -14.0, "gw_gamma": 4.0}
            matrix, phi = dense.ng15_like(PULSARS, eta, COUNT, 3)
            expected = dense.log_ratio(PULSARS, matrix @ phi @ matrix.T)
            assert float(model.log_marginal_likelihood(eta, {})) == pytest.approx(expected, abs=1e-4)


def test_a_covariance_wider_than_the_prior_is_not_passed_over(tmp_path):
    arrays = moments()
    with pytest.warns(pta.InputWarning, match="exceeds the reference prior's, by up to 5%"):
        read(tmp_path, arrays | {"covariance": 1.05 * arrays["covariance"]})
    with pytest.raises(pta.InputError, match="the right prior"):
        read(tmp_path, arrays | {"reference_variance": arrays["reference_variance"] / 10})
    with pytest.raises(pta.InputError, match="'reference_variance' is missing"):
        read(tmp_path, {key: value for key, value in arrays.items() if key != "reference_variance"})
