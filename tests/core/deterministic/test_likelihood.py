"""Every route and form with signals in it, against dense float64 matrices in the time domain."""

import functools
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import ptadensity as pta
from tests import dense, waveforms
from tests.arrays import awkward_array

PULSARS = [replace(p, distance=(0.5 + i, 0.2)) for i, p in enumerate(awkward_array(3))]
NAMES = [p.name for p in PULSARS]
LAW = pta.power_law(log10_A=pta.uniform(-14.5, -13.5))
NOISE = [pta.red_noise(LAW, frequencies=4), pta.common_process(LAW, frequencies=2)]
LOUD, WHEN = pta.uniform(-14, -13.5), pta.uniform(54000, 56000)


def annual(times, pulsar, size, phase):
    return 1e-6 * size * pulsar.position[0] * jnp.sin(2e-7 * times + phase)


def mixed():
    """Two binaries and a chromatic waveform in the Fourier basis, but one pulsar has a dip and so goes by its TOAs."""
    own = {"size": pta.normal(1, 0.2), "phase": pta.periodic(0, 2 * np.pi)}
    distances = {NAMES[0]: pta.distance_prior("parallax", 2, 0.3), NAMES[1]: 0.7}
    signals = [
        pta.continuous_wave(log10_h=LOUD, distances=distances),
        pta.continuous_wave(log10_dist=pta.uniform(1, 2), log10_mc=9.0, name="other"),
        pta.custom_signal(
            annual, own, name="s", max_frequency=3.3e-8, per_pulsar=["size"], pulsars=NAMES[1:], chromatic_index=2
        ),
        pta.exponential_dip(NAMES[2], t0=WHEN, log10_Amp=pta.uniform(-6, -5.5), log10_tau=2.5, index=1),
    ]

    def delays(p, x):
        x = x | {f"{NAMES[1]}_distance": 0.7, "other_log10_mc": 9.0, f"{NAMES[2]}_dip_log10_tau": 2.5}
        wave = 1e-6 * p.position[0] * np.sin(2e-7 * (p.toas - 53000 * 86400) + x["s_phase"])
        custom = x.get(f"{p.name}_s_size", 0) * wave * (1400 / p.radio_frequencies) ** 2
        return waveforms.binary(p, x) + waveforms.binary(p, x, "other") + custom + waveforms.dip(p, x, 1)

    return signals, delays


def sharp():
    signals = [pta.burst_with_memory(t0=WHEN, log10_h=-12.8), pta.continuous_wave(log10_h=LOUD, pulsar_term=False)]
    return signals, lambda p, x: waveforms.memory(p, x | {"bwm_log10_h": -12.8}) + waveforms.binary(p, x)


@functools.cache
def model_of(case, form="collapsed"):
    return pta.build_model(PULSARS, NOISE + case()[0], form=form)


def point(case, seed):
    """A draw from the prior, and the delays, F and phi there."""
    model = model_of(case)
    z, eta, theta = jax.device_get(model.sample_prior(jax.random.key(seed)))
    named = {name: float(value) for name, value in model.to_named(eta, theta).items()}
    return (z, eta, theta), np.concatenate([case()[1](p, named) for p in PULSARS]), *dense.ng15_like(PULSARS, eta, 4, 2)


@pytest.mark.optimized
@pytest.mark.parametrize("case", [mixed, sharp])
def test_marginal_likelihood(case):
    for seed in range(5):
        (_, eta, theta), delays, matrix, phi = point(case, seed)
        expected = dense.log_ratio(PULSARS, matrix @ phi @ matrix.T, delays)
        assert abs(expected - dense.log_ratio(PULSARS, matrix @ phi @ matrix.T)) > 1
        assert model_of(case).log_marginal_likelihood(eta, theta) == pytest.approx(expected, rel=2e-5, abs=5e-3)


@pytest.mark.optimized
@pytest.mark.long
@pytest.mark.parametrize("form", ["collapsed", "standardized", "split"])
def test_every_form_integrates_to_it_and_draws_the_coefficients_of_what_is_left(form):
    """The density is Gaussian in z, so its integral follows from its gradient."""
    model, ((_, eta, theta), delays, matrix, phi) = model_of(mixed, form), point(mixed, 0)
    zeros, unravel = ravel_pytree(jax.tree.map(np.float32, model.transport.base["z"]))
    evaluate = jax.jit(jax.value_and_grad(lambda z, beta: model.logdensity(unravel(z), eta, theta, beta)))
    log_prior = float(model.log_prior(eta, theta))
    for beta in (0.0, 0.2, 1.0):
        value, slope = evaluate(zeros, beta)
        precision = np.array([slope - evaluate(x, beta)[1] for x in np.eye(len(zeros), dtype=np.float32)], float)
        mean = np.linalg.solve(precision, slope)
        integral = value + slope @ mean / 2 - np.linalg.slogdet(precision / (2 * np.pi))[1] / 2
        scaled = [replace(p, residuals=np.sqrt(beta) * p.residuals) for p in PULSARS]
        expected = dense.log_ratio(scaled, beta * matrix @ phi @ matrix.T, np.sqrt(beta) * delays)
        assert integral + beta * model.log_offset == pytest.approx(expected + log_prior, abs=0.01)
    assert model.logdensity(unravel(zeros), eta, theta) == pytest.approx(float(value), abs=1e-3)

    parts = np.split(delays, np.cumsum([len(p.toas) for p in PULSARS])[:-1])
    left = [replace(p, residuals=p.residuals - part) for p, part in zip(PULSARS, parts, strict=True)]
    centre, covariance = dense.coefficient_posterior(left, matrix, phi)
    z = unravel(np.float32(mean))
    draws = jax.vmap(lambda key: model.components(key, z, eta, theta))(jax.random.split(jax.random.key(0), 2000))
    total = draws["red_noise"].mean(axis=0) + np.pad(draws["gw"].mean(axis=0), ((0, 0), (0, 4)))
    np.testing.assert_allclose((total.ravel() - centre) / np.sqrt(np.diag(covariance)), 0, atol=0.1)


def test_gradient_and_curvature_match_finite_differences():
    with jax.enable_x64():
        model = pta.build_model(PULSARS, [*NOISE, pta.continuous_wave(log10_h=LOUD)], dtype=np.float64)
        flat, unravel = ravel_pytree(model.unconstrain(*model.sample_prior(jax.random.key(1))))
        evaluate = jax.value_and_grad(lambda x: model.unconstrained_logdensity(unravel(x)))
        along = jax.jit(lambda x, direction: jax.jvp(evaluate, (x,), (direction,)))
        for direction in np.random.default_rng(0).normal(size=(3, len(flat))):
            (_, gradient), (_, curvature) = along(flat, direction)
            above, below = (along(flat + step * direction, direction)[0] for step in (1e-6, -1e-6))
            assert gradient @ direction == pytest.approx(float(above[0] - below[0]) / 2e-6, rel=1e-5)
            np.testing.assert_allclose(curvature, (above[1] - below[1]) / 2e-6, rtol=1e-4, atol=1e-3)


def test_standardized_gradient_follows_the_shift_of_its_transform():
    with jax.enable_x64():
        wave = pta.custom_signal(annual, {"size": pta.normal(1, 1), "phase": 0.3}, name="s")
        model = pta.build_model(PULSARS, [*NOISE, wave], form="standardized", dtype=np.float64)
        z, eta, _ = model.sample_prior(jax.random.key(1))
        evaluate = jax.jit(jax.value_and_grad(lambda size: model.logdensity(z, eta, {"s_size": size})))
        assert evaluate(1.0)[1] == pytest.approx(float(evaluate(1.5)[0] - evaluate(0.5)[0]), rel=1e-7)


def test_a_binary_that_merges_has_zero_prior_and_no_nan():
    model = pta.build_model(PULSARS, [*NOISE, pta.continuous_wave(log10_fgw=pta.uniform(-8, -7))])
    z, eta, theta = model.sample_prior(jax.random.key(0))
    merged = theta | {"cw_log10_fgw": -7.1, "cw_log10_mc": 9.9}
    value, gradient = jax.jit(jax.value_and_grad(model.unconstrained_logdensity))(model.unconstrain(z, eta, merged))
    assert value == model.log_prior(eta, merged) == model.log_marginal_likelihood(eta, merged) == -np.inf
    assert np.isfinite(ravel_pytree(gradient)[0]).all()

    frequency, mass = np.meshgrid(10 ** np.linspace(-8, -7, 500), waveforms.SUN * 10 ** np.linspace(7, 10, 500))
    end = max(p.toas.max() for p in PULSARS) + dense.array_span(PULSARS) / 4 - 53000 * 86400
    left = 1 - 256 / 5 * mass ** (5 / 3) * (np.pi * frequency) ** (8 / 3) * end
    kept = np.mean(left > (frequency / 1.25e-7) ** (8 / 3))
    assert kept < 0.98
    assert model.signals.prior.shares["cw"] == pytest.approx(kept, abs=0.003)
    assert all(np.isfinite(model.log_prior(*model.sample_prior(jax.random.key(seed))[1:])) for seed in range(300))


def test_a_waveform_that_its_band_does_not_hold_is_warned_of():
    step = pta.custom_signal(lambda t, p, at: 1e-6 * (t > at), {"at": 2e8}, name="step", max_frequency=1e-8)
    with pytest.warns(pta.InputWarning, match="step: the Fourier basis misses"):
        pta.build_model(PULSARS, [*NOISE, step])


def terms(*signals):
    return pta.build_model(PULSARS, [*NOISE, *signals])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: pta.build_model(pta.reduce(PULSARS, NOISE), [*NOISE, pta.continuous_wave()]), "needs the TOAs"),
        (lambda: pta.reduce(PULSARS, [*NOISE, pta.continuous_wave()]), "needs the TOAs"),
        (lambda: pta.build_model(awkward_array(2), [*NOISE, pta.continuous_wave()]), "J0000\\+00: .* its distance"),
        (lambda: terms(pta.continuous_wave(name="gw")), "named 'gw'"),
        (lambda: terms(pta.continuous_wave(distances={"J0000+01": 1})), "nearest is 'J0000\\+00'"),
        (lambda: terms(*(pta.continuous_wave(distances={NAMES[0]: i}, name=f"s{i}") for i in (1, 2))), "only one"),
        (lambda: terms(pta.continuous_wave(log10_fgw=-7, log10_mc=10)), "nearly every binary"),
        (lambda: terms(pta.exponential_dip("J9", t0=55000)), "unknown pulsar in J9_dip"),
        (lambda: terms(pta.custom_signal(lambda t, p: t[:1], {}, name="s")), "one delay for each time"),
        (lambda: terms(pta.custom_signal(lambda t, p: jnp.log(-t), {}, name="s", max_frequency=1e-8)), "NaN"),
        (lambda: pta.continuous_wave(log10_h=-14, log10_dist=2), "not both"),
        (lambda: pta.continuous_wave(log10_fgw=3e-8), "log10_fgw must stay within"),
        (lambda: pta.continuous_wave(cos_inc=pta.normal(0, 1)), "cos_inc must stay within"),
        (lambda: pta.continuous_wave(distances={"A": -1}), "must be positive"),
        (lambda: pta.continuous_wave(pulsar_term=False, p_phase=1), "no effect"),
        (lambda: pta.burst_with_memory(t0=4.7e9), "t0 must stay within"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(pta.InputError, match=message):
        build()
