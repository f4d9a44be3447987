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
    transport = pta.build_model(awkward_array(3), PROCESSES).transport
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
