"""The prior and the likelihood of a whole position, and a start."""

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm

import ptadensity as pta
from tests import dense
from tests.arrays import awkward_array

PULSARS = awkward_array(3)


@pytest.mark.parametrize("form", ["collapsed", "standardized"])
def test_the_prior_is_the_density_of_prior_position_and_the_likelihood_is_the_rest(form):
    model = pta.build_model(PULSARS, [pta.common_process(frequencies=2)], form=form)
    log_prior, log_likelihood = model.prior_and_likelihood()
    position = model.prior_position(jax.random.key(0))
    (z,) = map(np.asarray, position["z"].values())
    # The collapsed latents are white. The standardized ones keep the correlations between the pulsars.
    covariance = np.eye(len(z)) if form == "collapsed" else dense.correlations(PULSARS, dense.hellings_downs)
    expected = (
        multivariate_normal(cov=covariance).logpdf(z.T).sum() + norm.logpdf(ravel_pytree(position["eta"])[0]).sum()
    )
    assert float(log_prior(position)) == pytest.approx(expected, abs=1e-4)
    total = float(log_prior(position)) + float(log_likelihood(position))
    assert total == pytest.approx(float(model.unconstrained_logdensity(position)), abs=1e-3)


def test_the_prior_of_a_heavy_tailed_process_is_the_density_without_data():
    model = pta.build_model(PULSARS, [pta.common_process(frequencies=2, distribution=pta.student_t())])
    position = model.unconstrain(*model.sample_prior(jax.random.key(0)))
    expected = float(model.unconstrained_logdensity(position, 0.0))
    assert float(model.prior_and_likelihood()[0](position)) == pytest.approx(expected, abs=1e-3)


def test_the_mean_likelihood_under_the_prior_is_the_dense_evidence():
    spectrum = pta.power_law(log10_A=pta.uniform(-15, -13), gamma=13 / 3)
    model = pta.build_model(PULSARS, [pta.common_process(spectrum, frequencies=2)])
    _, log_likelihood = model.prior_and_likelihood()
    keys = jax.random.split(jax.random.key(0), 40_000)
    values = jax.vmap(lambda key: log_likelihood(model.prior_position(key)))(keys)
    exact = dense.common_only(PULSARS, np.linspace(-14.99, -13.01, 100), 13 / 3, 2, "hd")
    found = logsumexp(np.asarray(values, float)) - np.log(len(keys)) + model.log_offset
    assert found == pytest.approx(logsumexp(exact) - np.log(len(exact)), abs=0.05)


def test_a_start_lies_at_the_peak_inside_and_outside_a_program():
    noise = [pta.red_noise(pta.power_law(log10_A=pta.uniform(-17, -11), gamma=4), frequencies=6)]
    (pulsar,) = pta.simulate(0, noise, values={"red_noise_log10_A": -12.5}, pulsars=1).pulsars
    model = pta.build_model([pulsar], noise)
    grid = np.linspace(-13.5, -11.5, 201)
    of_coordinate = dense.common_only([pulsar], grid, 4, 6, "curn") + norm.logpdf(norm.ppf((grid + 17) / 6))
    for start in (model.initial_position, jax.jit(model.initial_position)):
        _, eta, _ = model.constrain(start(jax.random.key(1)))
        assert eta["red_noise_log10_A"] == pytest.approx(grid[np.argmax(of_coordinate)], abs=0.02)
