"""Both forms against the dense time-domain calculation."""

import functools
from dataclasses import replace

import chex
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree
from scipy.linalg import block_diag
from scipy.stats import norm

import ptadensity as pta
from tests import dense
from tests.arrays import awkward_array

PULSARS, RED, COMMON = awkward_array(), 11, 3  # 22 rows need two bands
LOG_PRIOR = -4 * np.log(9 * 7) - np.log(7 * 7)
both_forms = pytest.mark.parametrize("form", ["collapsed", "standardized"])
seeds = st.integers(0, 10**6)


@functools.cache
def build(form, orf="hd", dtype=np.float32):
    processes = [pta.red_noise(frequencies=RED), pta.common_process(frequencies=COMMON, orf=orf)]
    return pta.build_model(PULSARS, processes, form=form, dtype=dtype)


@functools.cache
def value_and_gradient(form):
    return jax.jit(jax.value_and_grad(build(form).unconstrained_logdensity))


def point(model, seed):
    random = np.random.default_rng(seed)
    eta = {"red_noise_log10_A": random.uniform(-16, -12.5, 4), "red_noise_gamma": random.uniform(0.5, 6, 4)}
    eta |= {"gw_log10_A": random.uniform(-15, -13), "gw_gamma": random.uniform(2, 6)}
    z = {name: random.normal(size=zeros.shape) for name, zeros in model.transport.base["z"].items()}
    return jax.tree.map(np.float32, (z, eta))


def dense_marginal(eta, orf="hd", beta=1.0):
    """The likelihood ratio to the power beta is the one for white noise of 1 / beta times the variance."""
    matrix, phi = dense.ng15_like(PULSARS, eta, RED, COMMON, orf)
    scaled = [replace(pulsar, residuals=np.sqrt(beta) * pulsar.residuals) for pulsar in PULSARS]
    return dense.log_ratio(scaled, beta * matrix @ phi @ matrix.T)


@pytest.mark.parametrize("orf", ["hd", "curn"])
@given(seeds)
def test_marginal_likelihood(orf, seed):
    with jax.enable_x64():
        model = build("collapsed", orf, np.float64)
        _, eta = point(model, seed)
        assert float(model.log_marginal_likelihood(eta, {})) == pytest.approx(dense_marginal(eta, orf), abs=1e-6)


@pytest.mark.optimized
@given(seeds)
def test_collapsed_density(seed):
    model = build("collapsed")
    z, eta = point(model, seed)
    matrix, phi = dense.ng15_like(PULSARS, eta, RED, COMMON)
    values, vectors = np.linalg.eigh(dense.correlations(PULSARS, dense.hellings_downs))
    modes = (vectors * np.sign(np.cos(np.arange(4)) @ vectors) * np.sqrt(values - values[0]))[:, :0:-1]
    rho = dense.power_law(eta["gw_log10_A"], eta["gw_gamma"], dense.array_span(PULSARS), COMMON)
    colour = np.kron(modes, np.eye(2 * RED, 2 * COMMON) * np.sqrt(rho))
    likelihood = dense.log_ratio(
        PULSARS, matrix @ (phi - colour @ colour.T) @ matrix.T, matrix @ colour @ z["gw"].ravel()
    )
    expected = likelihood + norm.logpdf(z["gw"].astype(float)).sum() + LOG_PRIOR
    assert float(model.logdensity(z, eta, {})) + model.log_offset == pytest.approx(expected, abs=2e-3)


@pytest.mark.optimized
@pytest.mark.parametrize("orf", ["hd", "curn"])
@given(seeds)
def test_standardized_density_with_its_jacobian(orf, seed):
    model = build("standardized", orf)
    z, eta = point(model, seed)
    key = jax.random.key(0)
    coefficients = np.asarray(model.coefficients(key, z, eta, {}), float).ravel()
    jacobian = np.asarray(jax.jacfwd(model.coefficients, 1)(key, z, eta, {})["coefficients"], float)
    matrix, phi = dense.ng15_like(PULSARS, eta, RED, COMMON, orf)
    likelihood = dense.log_ratio(PULSARS, np.zeros((len(matrix),) * 2), matrix @ coefficients)
    log_jacobian = np.linalg.slogdet(jacobian.reshape(len(phi), -1))[1]
    expected = likelihood + dense.log_normal(coefficients, phi) + log_jacobian + LOG_PRIOR
    assert float(model.logdensity(z, eta, {})) + model.log_offset == pytest.approx(expected, abs=2e-3)


@pytest.mark.optimized
@pytest.mark.parametrize(("form", "orf"), [("collapsed", "hd"), ("collapsed", "dipole"), ("standardized", "hd")])
def test_integral_over_z_is_the_marginal_likelihood_at_every_temperature(form, orf):
    """The density is Gaussian in z, so its value, gradient and Hessian at one z give the integral."""
    model = build(form, orf)
    z, eta = point(model, 0)
    flat, unravel = ravel_pytree(z)

    def density(x, beta):
        return model.logdensity(unravel(x), eta, {}, beta)

    derivatives = jax.jit(lambda *x: (density(*x), jax.grad(density)(*x), jax.hessian(density)(*x)))
    for beta in (1.0, 0.3, 1e-4, 0.0):
        value, gradient, hessian = (np.asarray(x, float) for x in derivatives(flat, beta))
        integral = value - gradient @ np.linalg.solve(hessian, gradient) / 2
        integral -= np.linalg.slogdet(-hessian / 2 / np.pi)[1] / 2
        expected = dense_marginal(eta, orf, beta) + LOG_PRIOR
        assert integral + beta * model.log_offset == pytest.approx(expected, abs=2e-3)
    assert derivatives(flat, 1.0)[0] == pytest.approx(float(model.logdensity(z, eta, {})), abs=1e-3)


@both_forms
def test_prior_positions_are_draws_at_beta_zero(form):
    """For exact draws, the mean of x times the gradient's transpose is minus the identity (Stein's identity)."""
    model, count = build(form), 4000

    def draw(key):
        position = model.prior_position(key)
        return ravel_pytree(position)[0], ravel_pytree(jax.grad(model.unconstrained_logdensity)(position, 0.0))[0]

    points, gradients = jax.jit(jax.vmap(draw))(jax.random.split(jax.random.key(0), count))
    np.testing.assert_allclose(points.T @ gradients / count, -np.eye(points.shape[1]), atol=6.5 / np.sqrt(count))


@pytest.mark.optimized
@both_forms
def test_derivatives_match_finite_differences(form):
    z, eta = point(build(form), 1)
    flat, unravel = ravel_pytree(build(form).unconstrain(z, eta, {}))
    direction = np.random.default_rng(0).normal(size=flat.shape).astype(np.float32)
    gradient = ravel_pytree(value_and_gradient(form)(unravel(flat))[1])[0]

    def along(t):
        return build(form).unconstrained_logdensity(unravel(flat + t * direction))

    slope, curvature = jax.jit(lambda t: (jax.jvp(along, (t,), (1.0,))[1], jax.hessian(along)(t)))(0.0)
    start = jax.tree.map(lambda x: np.asarray(x, float), unravel(flat))
    with jax.enable_x64():
        exact, (x, unravel64) = build(form, "hd", np.float64).unconstrained_logdensity, ravel_pytree(start)

        def differences(step):
            plus, centre, minus = (float(exact(unravel64(np.asarray(x) + h * step))) for h in (1e-4, 0, -1e-4))
            return (plus - minus) / 2e-4, (plus - 2 * centre + minus) / 1e-8

        expected = [differences(unit)[0] for unit in np.eye(len(x))]
        expected_slope, expected_curvature = differences(direction.astype(float))
    np.testing.assert_allclose(gradient, expected, rtol=2e-3, atol=1e-2)
    assert slope == pytest.approx(expected_slope, rel=2e-3, abs=2e-2)
    assert curvature == pytest.approx(expected_curvature, rel=5e-3)


@both_forms
@given(seeds)
def test_unconstrained_view_adds_the_jacobian(form, seed):
    model = build(form)
    z, eta = point(model, seed)
    position = model.unconstrain(z, eta, {})
    chex.assert_trees_all_close(model.constrain(position), (z, eta, {}), rtol=1e-5)
    log_jacobian = sum(norm.logpdf(u).sum() for u in position["eta"].values()) - LOG_PRIOR
    assert value_and_gradient(form)(position)[0] == pytest.approx(
        float(model.logdensity(z, eta, {})) + log_jacobian, abs=5e-3
    )


@both_forms
def test_vmap_traces_once_and_is_minus_infinity_outside_the_prior(form):
    model = build(form)
    points = [point(model, seed) for seed in range(4)]
    points[1][1]["gw_gamma"], points[2][1]["red_noise_log10_A"][0] = np.float32(7.01), 30
    chex.clear_trace_counter()
    batched = jax.jit(jax.vmap(chex.assert_max_traces(lambda z, eta: model.logdensity(z, eta, {}), n=1)))
    for order in (points, points[::-1]):
        values = batched(*jax.tree.map(lambda *x: np.stack(x), *order))
        np.testing.assert_allclose(values, [model.logdensity(*p, {}) for p in order], atol=1e-3)
    assert values.dtype == np.float32
    assert values[1] == values[2] == -np.inf


def test_collapsed_coefficients_have_the_exact_posterior():
    """Averaged over z's own Gaussian posterior, which the density's Hessian gives."""
    model = build("collapsed")
    z, eta = point(model, 2)
    flat, unravel = ravel_pytree(z)

    def density(x):
        return model.logdensity(unravel(x), eta, {})

    gradient, hessian = (
        np.asarray(x, float) for x in jax.jit(lambda x: (jax.grad(density)(x), jax.hessian(density)(x)))(0 * flat)
    )
    spread = np.linalg.inv(-(hessian + hessian.T) / 2)
    latents = np.random.default_rng(0).multivariate_normal(spread @ gradient, spread, 3000)
    draw = jax.jit(jax.vmap(lambda key, x: model.coefficients(key, unravel(x), eta, {}).ravel()))
    draws = np.asarray(draw(jax.random.split(jax.random.key(0), 3000), latents), float)
    mean, covariance = dense.coefficient_posterior(PULSARS, *dense.ng15_like(PULSARS, eta, RED, COMMON))
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=4.5 / np.sqrt(3000))
    np.testing.assert_allclose(np.cov(white), np.eye(len(mean)), atol=6.5 / np.sqrt(3000))


def test_curn_has_no_latents_and_fixed_gamma_is_not_a_parameter():
    spectrum = pta.power_law(log10_A=pta.uniform(-18, -11), gamma=13 / 3)
    model = pta.build_model(
        PULSARS, [pta.red_noise(frequencies=RED), pta.common_process(spectrum, orf="curn", frequencies=COMMON)]
    )
    z, eta = point(model, 0)
    del eta["gw_gamma"]
    assert z == {}
    expected = dense_marginal(eta | {"gw_gamma": 13 / 3}, "curn") + LOG_PRIOR + np.log(7)
    assert float(model.logdensity(z, eta, {})) + model.log_offset == pytest.approx(expected, abs=2e-3)
    with pytest.raises(pta.InputError, match="eta must have the keys"):
        model.logdensity(z, eta | {"gw_gamma": 3.0}, {})


def test_a_common_process_with_more_frequencies_than_the_noise():
    model = pta.build_model(PULSARS, [pta.red_noise(frequencies=2), pta.common_process(frequencies=4)])
    _, eta = point(model, 0)
    span = dense.array_span(PULSARS)
    matrix, phi = dense.ng15_like(PULSARS, eta | {"gw_log10_A": -99}, 2, 2)
    wide = block_diag(*(dense.basis(p, span, 4) for p in PULSARS))
    rho = np.diag(dense.power_law(eta["gw_log10_A"], eta["gw_gamma"], span, 4))
    covariance = (
        matrix @ phi @ matrix.T + wide @ np.kron(dense.correlations(PULSARS, dense.hellings_downs), rho) @ wide.T
    )
    assert model.log_marginal_likelihood(eta, {}) == pytest.approx(dense.log_ratio(PULSARS, covariance), abs=2e-3)


def test_prior_draws_and_names():
    model = build("collapsed")
    _, eta, theta = jax.vmap(model.sample_prior)(jax.random.split(jax.random.key(0), 4000))
    named = model.to_named(eta, theta)
    assert list(named) == list(model.priors)
    np.testing.assert_allclose(
        np.quantile(named["J0002+00_red_noise_log10_A"], [0, 0.5, 1]), [-20, -15.5, -11], atol=0.25
    )
    np.testing.assert_allclose(np.quantile(named["gw_log10_A"], [0, 0.5, 1]), [-18, -14.5, -11], atol=0.2)
    first = model.from_named({name: values[0] for name, values in named.items()})[0]
    np.testing.assert_array_equal(first["red_noise_gamma"], eta["red_noise_gamma"][0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"form": "centred"}, "unknown form"),
        ({"dtype": np.float64}, "x64"),
        ({"processes": [pta.red_noise(frequencies=31)]}, "needs 31 frequencies"),
        ({"processes": [pta.red_noise(), pta.red_noise()]}, "two processes"),
    ],
)
def test_bad_models(options, message):
    with pytest.raises(pta.InputError, match=message):
        pta.build_model(pta.reduce(PULSARS), **options)
