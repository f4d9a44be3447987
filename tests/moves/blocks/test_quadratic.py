"""The Gaussian integrals of the sweeps, against the covariance of the data."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from ptadensity.moves.blocks.quadratic import eliminate, log_integral

PULSARS, ROWS, COLUMNS, GONE = 3, 7, 5, 2


@jax.jit
def at_once_and_in_two_steps(grams, variances, means, wanted):
    gone, kept = slice(GONE), slice(GONE, None)
    left = eliminate(grams[:, gone, gone], grams[:, gone, kept], grams[:, kept, kept], variances[:, gone])
    in_two_steps = left.constant + log_integral(left.gram, variances[:, kept], means[:, kept])
    return log_integral(grams, variances, means, wanted), in_two_steps


@given(st.integers(0, 2**32 - 1))
def test_the_integral_is_the_density_of_the_data(seed):
    random = np.random.default_rng(seed)
    augmented = random.normal(size=(PULSARS, ROWS, COLUMNS + 1))
    variances = 10 ** random.uniform(-3, 4, (PULSARS, COLUMNS))
    means = random.normal(size=(PULSARS, COLUMNS)) * (np.arange(COLUMNS) >= GONE)
    variances[0, [0, -1]] = means[0, -1] = 0  # columns that no process has
    expected = np.array(
        [
            multivariate_normal.logpdf(data, root @ mean, np.eye(ROWS) + root * variance @ root.T)
            for root, data, variance, mean in zip(
                augmented[..., :-1], augmented[..., -1], variances, means, strict=True
            )
        ]
    )
    expected += ROWS * np.log(2 * np.pi) / 2
    wanted = np.array([True, False, True])
    with jax.enable_x64():
        found = at_once_and_in_two_steps(augmented.swapaxes(1, 2) @ augmented, variances, means, wanted)
    assert np.asarray(found[0]) == pytest.approx(expected * wanted, abs=1e-7)
    assert np.asarray(found[1]) == pytest.approx(expected, abs=1e-7)
