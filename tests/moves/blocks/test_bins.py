"""The draws of a free spectrum's bins, against importance sampling of a dense float64 likelihood."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from scipy.linalg import block_diag

import ptadensity as pta
from ptadensity.moves.blocks import bins
from tests import dense

COUNT, LOW, HIGH = 3, -9.0, -6.0


def exact_moments(pulsars, variances_of_noise):
    """Of each log10_rho, under a prior that is uniform in rho."""
    span = dense.array_span(pulsars)
    products = [dense.products(pulsar, dense.basis(pulsar, span, COUNT)) for pulsar in pulsars]
    gram, pull = block_diag(*(each for each, _ in products)), np.concatenate([each for _, each in products])
    levels = np.random.default_rng(0).uniform(LOW, HIGH, (100_000, COUNT))
    spectra = np.repeat(100**levels, 2, axis=1)[:, None] * np.eye(2 * COUNT)
    phi = np.kron(dense.correlations(pulsars, dense.hellings_downs), spectra) + np.diag(np.tile(variances_of_noise, 4))
    growth = np.eye(len(gram)) + phi @ gram
    squares = np.linalg.solve(growth, (phi @ pull)[..., None])[..., 0] @ pull
    log_weights = (squares - np.linalg.slogdet(growth)[1]) / 2 + np.log(10) * levels.sum(axis=1)
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    assert 1 / np.sum(weights**2) > 2000
    return weights @ levels, np.sqrt(weights @ (levels - weights @ levels) ** 2)


def test_the_bins_and_their_latents_keep_their_posterior(monkeypatch):
    """Exact draws of the latents and jumps make a sampler, and a jump must leave the latents such a draw."""
    monkeypatch.setattr(bins, "LOWEST", 1)
    noise = pta.red_noise(pta.power_law(log10_A=-14.7, gamma=3.0), frequencies=COUNT)
    spectrum = pta.common_process(pta.free_spectrum(log10_rho=pta.uniform_amplitude(LOW, HIGH)), frequencies=COUNT)
    values = {"gw_log10_rho": [-6.6, -7.0, -8.5]}
    pulsars = pta.simulate(
        3, [noise, spectrum], values=values, pulsars=4, years=10, cadence_days=100, uncertainty=3e-7
    ).pulsars
    mean, width = exact_moments(pulsars, dense.power_law(-14.7, 3.0, dense.array_span(pulsars), COUNT))
    model = pta.build_model(pulsars, [noise, spectrum])
    blocks, own = model.blocks, np.zeros((4, 0))
    zero, unravel = ravel_pytree(blocks.latents.zeros)

    def mean_and_root(shared):
        conditioned = blocks.latents.condition(blocks.summarize(own), shared)
        slope = jax.grad(lambda z: blocks.latents.logdensity(conditioned, shared, unravel(z)) - z @ z / 2)
        precision = -jax.jacrev(slope)(zero)
        return jnp.linalg.solve(precision, slope(zero)), jnp.linalg.cholesky(precision)

    def step(state, keys):
        shared, (centre, root) = state
        z = centre + jnp.linalg.solve(root.T, jax.random.normal(keys[0], zero.shape))
        shared, moved = blocks.jump(keys[1], own, shared, unravel(z))
        centre, root = mean_and_root(shared)
        levels = model.constrain(blocks.position(own, shared, moved))[1]["gw_log10_rho"]
        return (shared, (centre, root)), (levels, root.T @ (ravel_pytree(moved)[0] - centre))

    keys, start = jax.random.split(jax.random.key(0), (6000, 2)), (jnp.zeros(COUNT), (zero, jnp.eye(len(zero))))
    levels, white = (np.asarray(each[20:]) for each in jax.lax.scan(step, start, keys)[1])
    np.testing.assert_allclose((levels.mean(axis=0) - mean) / width, 0, atol=0.1)
    np.testing.assert_allclose(levels.std(axis=0) / width, 1, atol=0.1)
    np.testing.assert_allclose(white.mean(axis=0), 0, atol=0.05)
    np.testing.assert_allclose(white.std(axis=0), 1, atol=0.04)
