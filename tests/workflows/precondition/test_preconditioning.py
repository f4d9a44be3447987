"""The preconditioned posterior: exact whatever its fit, and good enough for plain NUTS."""

import pickle
from dataclasses import replace

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy.special import logsumexp

import ptadensity as pta
from bench.other_samplers import blackjax_chain, tempered_evidence
from ptadensity.moves.transport.flow import first_flow
from ptadensity.workflows.precondition import preconditioning
from ptadensity.workflows.precondition.preconditioning import share_left_out
from tests import dense

pytestmark = pytest.mark.optimized

# A weak background, with a narrow peak beside a plateau.
BACKGROUND = [pta.common_process(pta.power_law(log10_A=pta.uniform(-18, -12), gamma=4), frequencies=2)]
PULSARS = pta.simulate(3, BACKGROUND, values={"gw_log10_A": -14.7}, pulsars=3, uncertainty=1e-6).pulsars
GRID = np.linspace(-17.99, -12.01, 300)


@pytest.fixture(scope="module")
def model():
    return pta.build_model(PULSARS, BACKGROUND)


@pytest.fixture(scope="module")
def exact():
    """ln L on the grid."""
    return dense.common_only(PULSARS, GRID, 4, 2, "hd")


def test_it_is_exact_a_pytree_and_easy_for_plain_nuts(model, exact):
    posterior = pta.analysis.precondition(model, progress=False)
    assert (posterior.size, float(posterior.left_out) < 0.01) == (9, True)
    points = np.random.default_rng(0).normal(size=(4000, posterior.size))
    values = jax.vmap(posterior.logdensity)(points)
    assert values.dtype == np.float32

    def flat_position(u):
        return ravel_pytree(posterior.to_position(u))[0]

    log_jacobian = np.linalg.slogdet(jax.jit(jax.jacfwd(flat_position))(points[0]))[1]
    expected = model.unconstrained_logdensity(posterior.to_position(points[0])) + log_jacobian
    assert float(values[0]) == pytest.approx(float(expected), abs=1e-3)
    log_weights = np.asarray(values, float) + np.sum(points**2 + np.log(2 * np.pi), axis=1) / 2
    evidence = logsumexp(log_weights) - np.log(len(points)) + model.log_offset
    assert evidence == pytest.approx(logsumexp(exact) - np.log(len(GRID)), abs=0.03)

    draws, gradients, _ = blackjax_chain(posterior, jax.random.key(0), 4000)
    below = np.exp(logsumexp(exact[GRID < -15.5]) - logsumexp(exact))
    assert 0.05 < below < 0.5
    assert np.mean(posterior.to_named(draws)["gw_log10_A"] < -15.5) == pytest.approx(below, abs=0.03)
    assert gradients.mean() < 10

    copy = pickle.loads(pickle.dumps(posterior))
    both = jax.tree.map(lambda *leaves: np.stack(leaves), posterior, copy)
    found, named = jax.jit(jax.vmap(lambda each, u: (each.logdensity(u), each.to_named(u))))(both, points[:2])
    np.testing.assert_allclose(found, values[:2], atol=1e-4)
    np.testing.assert_allclose(named["gw_log10_A"], copy.to_named(points[None, :2])["gw_log10_A"][0], atol=1e-5)
    with pytest.raises(pta.InputError, match="one vector of 9 numbers"):
        posterior.logdensity(points[:2])


def test_a_map_that_misses_a_mode_warns_with_its_mass(model, monkeypatch):
    """The draws are planted, and the fit leaves the map as it starts: a normal of their mean and width."""
    normals = np.where(np.arange(1000) < 30, -2.5, np.random.default_rng(0).normal(0.3, 0.02, 1000))
    positions = {"z": {"gw": np.zeros((1000, 2, 4))}, "eta": {"gw_log10_A": normals}, "theta": {}}
    monkeypatch.setattr(preconditioning, "_draws_of", lambda *_: (positions, []))
    monkeypatch.setattr(preconditioning.flow_fit, "fit_flow", lambda flow, *_: flow)
    with pytest.warns(pta.ConvergenceWarning, match="leaves out 3.0% of the posterior"):
        pta.analysis.precondition(model, progress=False)


def test_what_counts_as_left_out():
    random = np.random.default_rng(0)
    bases, log_ratios = random.normal(size=(4000, 100)), random.normal(0, 3, 4000)
    assert share_left_out(bases, log_ratios) < 0.003
    bases[:200, 7], log_ratios[200:400] = -6, 20
    assert share_left_out(bases, log_ratios) == pytest.approx(0.1, abs=0.003)


@pytest.mark.parametrize("owners", [[0, -1, 2, 0, -1, 0], [1, 1], [-1]])
def test_any_flow_has_its_jacobian_and_its_inverse(owners):
    random = np.random.default_rng(0)
    with jax.enable_x64():
        flow = first_flow(random.normal(1, 2, (9, len(owners))), np.array(owners), random)
        flow = replace(flow, weights=jax.tree.map(lambda w: w + random.normal(0, 0.3, w.shape), flow.weights))

        @jax.jit
        def round_trip(base):
            point, log_jacobian = flow.forward(base)
            return log_jacobian, jax.jacfwd(flow.forward, has_aux=True)(base)[0], flow.inverse(point)

        base = random.normal(size=len(owners))
        log_jacobian, jacobian, back = jax.device_get(round_trip(base))
    assert log_jacobian == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-9)
    np.testing.assert_allclose(back, base, atol=1e-5)


@pytest.mark.long
def test_blackjax_s_tempered_smc_finds_the_dense_evidence(model, exact):
    found = tempered_evidence(model, jax.random.key(0), 3000)
    assert found == pytest.approx(logsumexp(exact) - np.log(len(GRID)), abs=0.15)
