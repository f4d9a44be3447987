"""The learned map and the jumps may be poor without harm, but their Jacobians and Hastings terms must be exact."""

import chex
import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import ptadensity as pta
from tests.arrays import awkward_array

PROCESSES = [pta.red_noise(frequencies=3), pta.common_process(frequencies=2)]


def test_transport_has_the_stated_jacobian_and_inverse():
    free = pta.free_spectrum(log10_rho=pta.uniform(-8, -6))
    others = [pta.dm_noise(frequencies={"J0002+00": 2}), pta.red_noise(free, frequencies=3, name="free")]
    others.append(pta.common_process(free, orf=pta.legendre_orf(0), frequencies=2, name="other"))
    transport = pta.build_model(awkward_array(3), PROCESSES + others).transport
    random = np.random.default_rng(0)
    weights = transport.finish(jax.tree.map(lambda w: w + 0.2 * random.normal(size=w.shape), transport.parameters))
    flat, unravel = ravel_pytree(jax.tree.map(lambda x: np.float32(random.normal(size=x.shape)), transport.base))

    @jax.jit
    def check(x):
        position, log_slopes = transport.forward(weights, unravel(x))
        jacobian = jax.jacfwd(lambda x: ravel_pytree(transport.forward(weights, unravel(x))[0])[0])(x)
        return jacobian, ravel_pytree(log_slopes)[0].sum(), transport.inverse(weights, position)

    jacobian, stated, back = check(flat)
    assert stated == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-4)
    chex.assert_trees_all_close(back, unravel(flat), atol=1e-4)


def test_collapsed_jumps_are_always_accepted():
    """Pulsars are exactly independent given z, so the Hastings term must cancel the change in the density."""
    model = pta.build_model(awkward_array(3), PROCESSES)
    position, moves = model.unconstrain(*model.sample_prior(jax.random.key(0))), 0
    for seed in range(20):
        proposed, hastings = model.jump(jax.random.key(seed), position)
        before = float(model.unconstrained_logdensity(position))
        assert model.unconstrained_logdensity(proposed) + hastings == pytest.approx(before, rel=1e-5, abs=1e-3)
        moves += np.sum(proposed["eta"]["red_noise_gamma"] != position["eta"]["red_noise_gamma"])
        position = proposed
    assert moves > 10


def test_standardized_jumps_leave_the_posterior_invariant():
    """With the common parameters fixed, jumps alone are a sampler. Importance sampling gives the exact answer."""
    common = pta.common_process(pta.power_law(log10_A=-13.3, gamma=4.0), frequencies=2)
    noise = pta.red_noise(pta.power_law(log10_A=pta.uniform(-15, -12), gamma=3.0), frequencies=3)
    model = pta.build_model(awkward_array(3), [noise, common], form="standardized")
    keys = jax.random.split(jax.random.key(0), 40_000)
    prior = jax.vmap(model.sample_prior)(keys)[1]
    weights = jax.nn.softmax(jax.lax.map(lambda eta: model.log_marginal_likelihood(eta, {}), prior))

    def step(position, key):
        position, _ = model.jump(key, position)
        gradient = jax.grad(model.unconstrained_logdensity)(position)
        return position, (model.constrain(position)[1], (position["z"]["coefficients"] * gradient["z"]["coefficients"]))

    _, (draws, virials) = jax.lax.scan(step, model.unconstrain(*model.sample_prior(keys[0])), keys[:10_000])
    expected = weights @ prior["red_noise_log10_A"]
    np.testing.assert_allclose(draws["red_noise_log10_A"].mean(axis=0), expected, atol=0.05)
    np.testing.assert_allclose(virials.mean(axis=0), -1, atol=0.08)  # E[z dln p/dz] = -1 under any density p


FREE = pta.free_spectrum(log10_rho=pta.uniform(-8, -6))
NOISE = pta.power_law(log10_A=pta.uniform_amplitude(-14.5, -13), gamma=3.0)
MOVES = {
    "swaps in ragged free spectra, and common bins": lambda: [
        pta.red_noise(FREE, frequencies={"J0000+00": 3, "J0001+00": 2}),
        pta.common_process(FREE, orf="curn", frequencies=2),
    ],
    "weighted priors, and latents that are integrated out": lambda: [
        pta.red_noise(NOISE, frequencies=2),
        pta.common_process(FREE, orf="monopole", frequencies=2),
    ],
}


@pytest.mark.parametrize("case", [pytest.param(x, marks=pytest.mark.long) if "ragged" in x else x for x in MOVES])
def test_jumps_alone_sample_the_posterior(case):
    model = pta.build_model(awkward_array(3), MOVES[case]())
    keys = jax.random.split(jax.random.key(0), 100_000)
    prior = jax.vmap(model.sample_prior)(keys)[1]
    weights = jax.nn.softmax(jax.lax.map(lambda eta: model.log_marginal_likelihood(eta, {}), prior))

    def step(position, key):
        return model.jump(key, position)[0], model.constrain(position)[1]

    _, draws = jax.lax.scan(step, model.unconstrain(*model.sample_prior(keys[0])), keys[:8000])
    for name, values in prior.items():
        np.testing.assert_allclose(draws[name].mean(axis=0), weights @ values, atol=0.05)
        np.testing.assert_allclose(
            draws[name].std(axis=0), np.sqrt(weights @ (values - weights @ values) ** 2), atol=0.04
        )
