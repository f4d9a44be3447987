"""The latents' integral and its closed-form derivatives, against one dense matrix over all pulsars and columns."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

from ptadensity._base.linalg import lapack
from ptadensity.core.densities.latent_integral import Loading, log_integral
from ptadensity.core.densities.pulsar_integral import Integral
from tests._base.linalg.test_lapack import batched, lapack_operands

PULSARS, COLUMNS = 6, 4
CASES = {  # each loading's modes, first column and width
    "few modes, two processes": [(1, 0, 4), (2, 1, 2)],
    "many modes, two processes": [(5, 0, 3), (6, 2, 2)],
}


def leaves(case, seed):
    random = np.random.default_rng(seed)
    return {
        "roots": random.normal(size=(PULSARS, COLUMNS - 1, COLUMNS)),  # so every G is singular
        "score": random.normal(size=(PULSARS, COLUMNS)),
        "modes": [random.normal(size=(PULSARS, modes)) for modes, _, _ in case],
        "deviations": [random.uniform(0.5, 2, width) for _, _, width in case],
    }


def ours(case, x):
    loadings = map(Loading, x["modes"], x["deviations"], [first for _, first, _ in case])
    return log_integral(Integral(jnp.zeros(PULSARS), x["score"], x["roots"].mT @ x["roots"]), list(loadings))


def dense(case, x):
    """With K the covariance of m, it is [u' (I + K G)^-1 K u - ln det(I + K G)] / 2. No latent appears."""
    covariance = 0
    for (_, first, width), modes, deviations in zip(case, x["modes"], x["deviations"], strict=True):
        variances = jnp.pad(deviations**2, (first, COLUMNS - first - width))
        covariance += jnp.kron(modes @ modes.T, jnp.diag(variances))
    root = jax.scipy.linalg.block_diag(*x["roots"])
    matrix = jnp.eye(PULSARS * COLUMNS) + covariance @ root.T @ root
    score = x["score"].ravel()
    return (score @ jnp.linalg.solve(matrix, covariance @ score) - jnp.linalg.slogdet(matrix)[1]) / 2


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_value_and_two_derivatives_by_every_input(case, monkeypatch):
    monkeypatch.setattr(lapack, "WHOLE_INVERSE", 14)  # the 27 latents are halved, unevenly

    def derivatives(function):
        return lambda x, direction: jax.jvp(jax.value_and_grad(lambda x: function(case, x)), (x,), (direction,))

    with jax.enable_x64():
        points = [leaves(case, seed) for seed in (0, 1)]
        stacked = jax.tree.map(lambda *each: np.stack(each), *points)
        direction = leaves(case, 2)
        mapped = jax.vmap(derivatives(ours), (0, None))
        assert not batched(lapack_operands(mapped, stacked, direction))
        found = jax.jit(mapped)(stacked, direction)
        exact = jax.jit(derivatives(dense))
        for i, point in enumerate(points):
            one = jax.tree.map(lambda leaf, i=i: np.asarray(leaf)[i], found)
            np.testing.assert_allclose(ravel_pytree(one)[0], ravel_pytree(exact(point, direction))[0], 1e-8, 1e-9)


def test_the_gradient_takes_no_derivative_through_the_factor():
    """One factorization, two solves for the mean, and one for the inverse. Through the factor there would be more."""
    case = CASES["many modes, two processes"]
    assert len(lapack_operands(jax.grad(lambda x: ours(case, x)), leaves(case, 0))) == 4
