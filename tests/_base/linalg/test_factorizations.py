import contextlib

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.test_util import check_grads

from ptadensity._base.linalg.cholesky import gram_of_rows, inverse_cholesky
from ptadensity._base.linalg.lapack import inverse_lower
from ptadensity._base.linalg.whitening import staircase, whiten
from tests.platforms import as_on_an_accelerator

jitted_inverse, jitted_whiten = jax.jit(inverse_cholesky), jax.jit(whiten)
both_platforms = pytest.mark.parametrize("platform", [contextlib.nullcontext, as_on_an_accelerator], ids=["cpu", "gpu"])


def positive_definite(seed, size):
    factor = np.random.default_rng(seed).normal(size=(3, size, 2 * size))
    return factor @ factor.mT


@pytest.mark.optimized
@both_platforms
@given(seed=st.integers(0, 10**6), size=st.sampled_from([1, 7, 43]))
def test_inverse_cholesky_matches_lapack(platform, seed, size):
    matrices = positive_definite(seed, size)
    with platform():
        found = jitted_inverse(matrices)
    np.testing.assert_allclose(found, np.linalg.inv(np.linalg.cholesky(matrices)), atol=2e-5)


@both_platforms
def test_a_large_matrix_times_its_transpose_and_a_large_inverse(platform):
    rows = np.random.default_rng(0).normal(size=(520, 2000)) / 45
    lower = np.linalg.cholesky(rows @ rows.T)
    with platform():
        np.testing.assert_allclose(jax.jit(gram_of_rows)(rows), rows @ rows.T, atol=1e-5)
        np.testing.assert_allclose(jax.jit(inverse_lower)(lower), np.linalg.inv(lower), atol=1e-5)


def test_inverse_cholesky_derivatives():
    with jax.enable_x64():
        check_grads(jax.jit(lambda a: inverse_cholesky(a + a.mT)), (positive_definite(0, 4),), order=2)


@pytest.mark.optimized
@pytest.mark.parametrize("decades", [1, 6], ids=["fast path", "stable path"])
@both_platforms
@given(seed=st.integers(0, 10**6))
def test_whitening_matches_a_float64_qr(platform, decades, seed):
    """A few loud columns in no order defeat a float32 Cholesky of C."""
    random = np.random.default_rng(seed)
    matrices = [random.normal(size=(rows, 30)).astype(np.float32) for rows in (25, 12, 0)]
    scales = 10 ** (decades * random.uniform(size=(3, 30)) ** 4)
    means = random.normal(size=(3, 30)).astype(np.float32)
    data = np.float32([np.pad(random.normal(size=len(each)), (0, 26 - len(each))) for each in matrices])
    with platform():
        found = jitted_whiten(staircase(matrices, np.dtype(np.float32)), np.float32(scales**2), means, data)
    whitened, logdet, residuals, solved, inverse = map(np.asarray, found)
    for i, matrix in enumerate(matrices):
        q, upper = np.linalg.qr(np.vstack([(matrix * scales[i]).T, np.eye(len(matrix))]))
        assert logdet[i] == pytest.approx(np.log(np.diag(upper) ** 2).sum(), abs=2e-3)
        leverages = np.sum((whitened[i] * scales[i]) ** 2, axis=0)
        np.testing.assert_allclose(leverages, np.sum(q[:30] ** 2, axis=1), atol=2e-3)
        rows = len(matrix)
        exact = np.linalg.inv(upper.T * np.sign(np.diag(upper)))
        white = exact @ (data[i, :rows] - matrix @ means[i])
        np.testing.assert_allclose(inverse[i, :rows, :rows], exact, atol=2e-3)
        np.testing.assert_allclose(residuals[i, :rows], white, atol=2e-3)
        np.testing.assert_allclose(solved[i, :rows], exact.T @ white, atol=2e-3)


@both_platforms
def test_a_matrix_that_is_not_finite_spoils_no_other(platform):
    matrices = [np.eye(3, 4, dtype=np.float32)] * 2
    variances = np.float32([[1, 1, 1, 1], [1, np.nan, 1, 1]])
    with platform():
        found = jitted_whiten(staircase(matrices, np.dtype(np.float32)), variances, 0 * variances, variances[:, :3])
    np.testing.assert_allclose(found.logdet, [3 * np.log(2), np.nan], rtol=1e-6)
