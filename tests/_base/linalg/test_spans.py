"""Whitening within the span of a matrix, against its dense covariance in float64."""

from contextlib import nullcontext

import jax
import numpy as np
import pytest

from ptadensity._base.linalg.spans import whiten_in_span
from tests.platforms import as_on_an_accelerator


@pytest.mark.parametrize("platform", [nullcontext, as_on_an_accelerator])
@pytest.mark.parametrize("shape", [(30, 8), (8, 30)])
def test_a_singular_matrix_whose_last_column_is_loud(shape, platform):
    random = np.random.default_rng(0)
    matrix, data, means = random.normal(size=shape), random.normal(size=shape[0]), random.normal(size=shape[1])
    variances = 10 ** random.uniform(-6, 3, shape[1])
    matrix[:, 1], matrix[:, 2] = matrix[:, 0], 0
    variances[3], variances[-1] = 0, 1e8
    with platform():
        batch = jax.jit(whiten_in_span)(*(np.float32(each[None]) for each in (matrix, variances, means, data)))
    found = jax.tree.map(lambda array: np.asarray(array[0], float), batch)
    covariance, misfit = np.eye(shape[0]) + matrix * variances @ matrix.T, data - matrix @ means
    assert found.logdet == pytest.approx(np.linalg.slogdet(covariance)[1], abs=1e-4)
    for ours, exact in [
        (found.inverse.T @ found.inverse, np.linalg.inv(covariance)),
        (found.matrices, found.inverse @ matrix),
        (found.residuals, found.inverse @ misfit),
        (found.solved, np.linalg.solve(covariance, misfit)),
        (found.cross, np.linalg.solve(covariance, matrix).T),
    ]:
        np.testing.assert_allclose(ours, exact, atol=2e-5)
