"""The blocks' terms against a dense float64 calculation, and against the model's own density."""

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import ptadensity as pta
from ptadensity.moves.blocks import grams
from ptadensity.moves.blocks.audit import host_logdensity
from tests import dense
from tests.arrays import awkward_array

PULSARS = awkward_array(4)
NAMES = [pulsar.name for pulsar in PULSARS]
RED, BACKGROUND = pta.red_noise(frequencies=5), pta.common_process(frequencies=3)
POPULATION = pta.power_law(
    log10_A=pta.uniform_amplitude(-18, -12), gamma=pta.population(0, 7, mean=pta.uniform(1, 5), sigma=pta.uniform(1, 2))
)
FREE = pta.free_spectrum(log10_rho=pta.uniform(-9, -5))
MODELS = {
    "noise alone": [RED, pta.dm_noise(frequencies=dict(zip(NAMES[1:], [12, 4, 9], strict=True)), span="pulsar")],
    "a background alone": [pta.common_process(frequencies=3, orf=pta.legendre_orf(2))],
    "many processes": [
        pta.red_noise(POPULATION, frequencies=2),
        pta.dm_noise(FREE, frequencies={NAMES[0]: 2}),
        BACKGROUND,
        pta.common_process(FREE, frequencies=4, orf="curn", name="other"),
    ],
}


def some_point(blocks, seed):
    random = np.random.default_rng(seed)
    latent = blocks.latents and jax.tree.map(lambda zeros: random.normal(size=zeros.shape), blocks.latents.zeros)
    own, shared = (0.6 * random.normal(size=labels.shape) * (labels >= 0) for labels in (blocks.own, blocks.shared))
    return own, shared, latent


def terms_at(blocks, own, shared, latent):
    return np.asarray(blocks.log_terms(blocks.summarize(own), blocks.prepare(shared, latent))).sum()


def test_the_terms_integrate_to_the_dense_likelihood():
    """In a float32 model, with x64 off. The latents are normal, so their integral follows from `latents`."""
    model = pta.build_model(PULSARS, [RED, BACKGROUND])
    blocks = model.blocks
    zero, unravel = ravel_pytree(blocks.latents.zeros)

    @jax.jit
    def slope_and_curvature(conditioned, shared):
        of_latents = jax.grad(lambda z: blocks.latents.logdensity(conditioned, shared, unravel(z)))
        return of_latents(zero), -jax.jacrev(of_latents)(zero)

    for seed in range(10):
        own, shared, _ = some_point(blocks, seed)
        summaries = blocks.summarize(own)
        assert summaries.gram.dtype == np.float64
        slope, curvature = slope_and_curvature(blocks.latents.condition(summaries, shared), shared)
        precision = np.eye(len(zero)) + curvature.astype(float)
        integral = (slope @ np.linalg.solve(precision, slope) - np.linalg.slogdet(precision)[1]) / 2
        prior_constant = (own.size + shared.size) * np.log(2 * np.pi) / 2
        found = terms_at(blocks, own, shared, unravel(zero)) + integral + prior_constant + model.marginal_offset
        _, eta, _ = model.constrain(blocks.position(own, shared, unravel(zero)))
        matrix, phi = dense.ng15_like(PULSARS, eta, 5, 3)
        assert found == pytest.approx(dense.log_ratio(PULSARS, matrix @ phi @ matrix.T), abs=2e-3)


@pytest.mark.parametrize("name", MODELS)
@jax.enable_x64()
def test_every_kind_of_model_has_the_density_of_its_blocks(name, monkeypatch):
    monkeypatch.setattr(grams, "MOST_WASTE", 1000)  # so that these small pulsars fall into several groups
    model = pta.build_model(PULSARS, MODELS[name], dtype=np.float64)
    for seed in range(5):
        point = some_point(model.blocks, seed)
        position = model.blocks.position(*point)
        expected = float(model.unconstrained_logdensity(position))
        squares = sum(np.sum(array**2) for array in jax.tree.leaves(point))
        assert terms_at(model.blocks, *point) - squares / 2 == pytest.approx(expected, abs=1e-6)
        assert host_logdensity(model.density, position) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"processes": [RED, pta.continuous_wave(pulsar_term=False)]}, "cw is a binary"),
        ({"processes": [pta.common_process(frequencies=2, orf=np.ones((4, 4)))]}, "matrix of gw is singular"),
        ({"form": "standardized"}, "its form is standardized"),
        ({"processes": [pta.red_noise(frequencies=2, distribution=pta.student_t())]}, "red_noise is not Gaussian"),
    ],
)
def test_a_model_without_blocks_says_why(options, cause):
    model = pta.build_model(PULSARS, **{"processes": [RED]} | options)
    with pytest.raises(pta.InputError, match=cause):
        pta.analysis.run(model, sampler="sweeps")
