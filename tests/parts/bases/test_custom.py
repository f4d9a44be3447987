"""Users' bases with diagonal and dense priors, and selections of TOAs, against the dense time-domain calculation."""

import functools
import json
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree
from scipy.linalg import block_diag

import ptadensity as pta
from tests import dense
from tests.arrays import YEAR, awkward_array

PULSARS = awkward_array(3)
SPAN = dense.array_span(PULSARS)
LOW_BAND = pta.select_toas(radio_frequencies=(None, 1500))


def years(pulsar):
    """Boxes of two years: a number that differs between the pulsars, and may be odd."""
    box = (pulsar.toas - 4.6e9) // (2 * YEAR)
    return box[:, None] == np.unique(box), 2.0 * np.unique(box)


def powers(pulsar):
    """Three columns that all pulsars share, in units far from one."""
    return (pulsar.toas[:, None] - 4.6e9) ** np.arange(3, 6) * 1e-20, np.arange(3, 6)


def smooth(times, log10_sigma, scale):
    return 10 ** (2 * log10_sigma) * jnp.exp(-(((times[:, None] - times) / scale) ** 2) / 2)


def by_power(power, log10_sigma):
    return 2 * np.log(10) * (log10_sigma + 20 - 8.5 * power)


def processes():
    sigma = {"log10_sigma": pta.uniform(-7, -5.5)}
    return [
        pta.custom_process(
            years, sigma | {"scale": pta.uniform(1, 8)}, covariance=smooth, name="dm", chromatic_index=2
        ),
        pta.custom_process(powers, sigma, log_variance=by_power, name="drift", orf="hd"),
        pta.red_noise(pta.power_law(log10_A=-13.3, gamma=2.0), frequencies=2, selection=LOW_BAND, name="band"),
        pta.common_process(pta.power_law(log10_A=-13.7, gamma=4.0), frequencies=1),
    ]


def dense_terms(eta, pulsars=PULSARS):
    """Each process's F and phi."""
    pattern = dense.correlations(pulsars, dense.hellings_downs)
    kernels = []
    for pulsar, log10_sigma, scale in zip(pulsars, eta["dm_log10_sigma"], eta["dm_scale"], strict=True):
        lags = np.subtract.outer(years(pulsar)[1], years(pulsar)[1])
        kernels.append(100.0 ** float(log10_sigma) * np.exp(-((lags / float(scale)) ** 2) / 2))
    drift = 100.0 ** (float(eta["drift_log10_sigma"]) + 20 - 8.5 * np.arange(3, 6))
    return {
        "dm": ([years(p)[0] * (1400 / p.radio_frequencies[:, None]) ** 2 for p in pulsars], block_diag(*kernels)),
        "drift": ([powers(p)[0] for p in pulsars], np.kron(pattern, np.diag(drift))),
        "band": (
            [dense.basis(p, SPAN, 2) * (p.radio_frequencies < 1500)[:, None] for p in pulsars],
            np.kron(np.eye(3), np.diag(dense.power_law(-13.3, 2, SPAN, 2))),
        ),
        "gw": (
            [dense.basis(p, SPAN, 1) for p in pulsars],
            np.kron(pattern, np.diag(dense.power_law(-13.7, 4, SPAN, 1))),
        ),
    }


def dense_covariances(eta):
    return {name: block_diag(*blocks) @ phi @ block_diag(*blocks).T for name, (blocks, phi) in dense_terms(eta).items()}


def dense_marginal(eta):
    return dense.log_ratio(PULSARS, sum(dense_covariances(eta).values()))


def some_eta(seed):
    random = np.random.default_rng(seed)
    eta = {"dm_log10_sigma": random.uniform(-7, -5.5, 3), "dm_scale": random.uniform(1, 8, 3)}
    return jax.tree.map(np.float32, eta | {"drift_log10_sigma": random.uniform(-7, -5.5)})


@functools.cache
def build(form="collapsed", dtype=np.float64):
    return pta.build_model(PULSARS, processes(), form=form, dtype=dtype)


@given(st.integers(0, 10**6))
def test_marginal_likelihood(seed):
    eta = some_eta(seed)
    with jax.enable_x64():
        assert float(build().log_marginal_likelihood(eta, {})) == pytest.approx(dense_marginal(eta), abs=1e-6)


@pytest.mark.optimized
@given(st.integers(0, 10**6))
def test_float32_with_a_kernel_that_is_singular_to_rounding(seed):
    eta = some_eta(seed)
    assert build(dtype=np.float32).log_marginal_likelihood(eta, {}) == pytest.approx(dense_marginal(eta), abs=0.01)


@pytest.mark.parametrize("form", ["collapsed", "standardized"])
def test_the_density_integrates_to_the_marginal_and_has_its_gradient(form):
    """It is Gaussian in z. Its slope in eta is checked by a finite difference."""
    eta = jax.tree.map(np.float64, some_eta(0))
    with jax.enable_x64():
        model = build(form)
        origin, unravel = ravel_pytree(model.transport.base["z"])
        both = jax.jit(jax.value_and_grad(lambda z, eta: model.logdensity(unravel(z), eta, {}), argnums=(0, 1)))
        value, (slope, _) = both(origin, eta)
        precision = np.array([slope - both(unit, eta)[1][0] for unit in np.eye(len(origin))])
        integral = value + (slope @ np.linalg.solve(precision, slope) - np.linalg.slogdet(precision / 2 / np.pi)[1]) / 2
        marginal = float(integral + model.log_offset - model.log_prior(eta, {}))

        z, direction = np.cos(np.arange(len(origin))), some_eta(1)
        above, below = (jax.tree.map(lambda x, d, h=h: x + h * np.float64(d), eta, direction) for h in (1e-7, -1e-7))
        difference = float(both(z, above)[0] - both(z, below)[0]) / 2e-7
        along = float(ravel_pytree(both(z, eta)[1][1])[0] @ ravel_pytree(direction)[0])
    assert marginal == pytest.approx(dense_marginal(eta), abs=1e-5)
    assert along == pytest.approx(difference, rel=1e-4)


@pytest.mark.parametrize("form", ["collapsed", "standardized"])
def test_reconstructions_are_the_posterior_of_each_process(form):
    """At fixed parameters the posterior of z is Gaussian, and is drawn from directly."""
    eta, count = jax.tree.map(np.float64, some_eta(0)), 400
    with jax.enable_x64():
        model = build(form)
        origin, unravel = ravel_pytree(model.transport.base["z"])
        slope = jax.jit(jax.grad(lambda z: model.logdensity(unravel(z), eta, {})))
        covariance = np.linalg.inv([slope(origin) - slope(unit) for unit in np.eye(len(origin))])
        latents = np.random.default_rng(0).multivariate_normal(covariance @ slope(origin), covariance, count)
        positions = jax.vmap(lambda z: model.unconstrain(unravel(z), eta, {}))(latents)
        drawn = pta.reconstruct(jax.random.key(0), model, jax.device_get(positions))

        point = jax.random.key(1), unravel(latents[0]), eta, {}
        fitted = np.einsum("prc,pc->pr", model.roots, model.coefficients(*point))
        parts = jax.device_get(model.components(*point))

    covariances, g = dense_covariances(eta), block_diag(*map(dense.complement, PULSARS))
    total = g.T @ (block_diag(*map(dense.white_covariance, PULSARS)) + sum(covariances.values())) @ g
    weight = g @ np.linalg.solve(total, g.T)
    residuals = np.concatenate([pulsar.residuals for pulsar in PULSARS])
    for name, own in covariances.items():
        found = np.hstack([drawn.at_toas(pulsar)[name] for pulsar in PULSARS])
        deviations = np.sqrt(np.diag(own - own @ weight @ own))
        assert (np.abs(found.mean(axis=0) - own @ weight @ residuals) <= 4.5 * deviations / np.sqrt(count)).all()
        np.testing.assert_allclose(found.std(axis=0), deviations, rtol=0.2)

    # `roots` and `coefficients` are in the user's units too: y'R a = r' N~^-1 F a.
    for i, pulsar in enumerate(PULSARS):
        delays = sum(blocks[i] @ parts[name][i, : blocks[i].shape[1]] for name, (blocks, _) in dense_terms(eta).items())
        assert fitted[i] @ np.asarray(model.projections)[i] == pytest.approx(
            dense.products(pulsar, delays)[1], rel=1e-5
        )
    with pytest.warns(pta.InputWarning, match="known only at the TOAs"):
        assert set(drawn.delays("J0000+00", PULSARS[0].toas)) == {"band", "gw"}


def test_simulated_delays_have_the_dense_covariance():
    eta = some_eta(0)
    arrays = [pta.simulate(seed, processes(), values=eta, pulsars=PULSARS) for seed in range(60)]
    for name, covariance in dense_covariances(eta).items():
        delays = np.array([np.concatenate(list(array.signals[name].values())) for array in arrays])
        values, vectors = np.linalg.eigh(covariance)
        strong = values > 1e-6 * values[-1]
        white = delays @ vectors[:, strong] / np.sqrt(values[strong])
        assert np.mean(white**2) == pytest.approx(1, abs=4 * np.sqrt(2 / white.size))
        assert np.abs(delays @ vectors[:, ~strong]).max() < 0.01 * np.sqrt(values[-1])


def test_jumps_of_a_dense_prior_have_the_exact_hastings_term():
    model = build(dtype=np.float32)
    position, moves = model.prior_position(jax.random.key(0)), 0
    for seed in range(10):
        proposed, hastings = model.jump(jax.random.key(seed), position)
        before = float(model.unconstrained_logdensity(position))
        assert model.unconstrained_logdensity(proposed) + hastings == pytest.approx(before, abs=2e-3)
        moves += np.sum(proposed["eta"]["dm_scale"] != position["eta"]["dm_scale"])
        position = proposed
    assert moves > 5


def test_a_saved_reduction_keeps_its_bases(tmp_path):
    pta.save_reduction(pta.reduce(PULSARS, processes()), path := tmp_path / "array.npz")
    reduction, eta = pta.read(path), some_eta(0)
    with jax.enable_x64():
        model = pta.build_model(reduction, processes(), dtype=np.float64)
        assert float(model.log_marginal_likelihood(eta, {})) == pytest.approx(dense_marginal(eta), abs=1e-6)
    others = {
        "needs its own basis with chromatic index 4": replace(processes()[0], chromatic_index=4.0),
        "needs 2 frequencies .* in select_toas": pta.red_noise(frequencies=2, selection=pta.select_toas(mjd=(0, 1e5))),
        "needs 2 frequencies": pta.red_noise(frequencies=2),
    }
    for message, process in others.items():
        with pytest.raises(pta.InputError, match=message):
            pta.build_model(reduction, [process])

    arrays = dict(np.load(path))
    assert json.loads(str(arrays["header"]))["version"] == 2
    for i, (key, value) in enumerate([("kind", "other"), ("sizes", [1.0]), ("selection", 3), ("coordinates", None)]):
        header = json.loads(str(arrays["header"]))
        header["bases"][0][0][key] = value
        np.savez(damaged := tmp_path / f"damaged_{i}.npz", **arrays | {"header": json.dumps(header)})
        with pytest.raises(pta.InputError, match="is damaged"):
            pta.read(damaged)


def level(coordinates):
    return -30.0


def seconds(pulsar):
    return years(pulsar)[0], 4.6e9 + 100 * years(pulsar)[1]


FAULTS = {
    "a row for each of": {"basis": lambda pulsar: np.ones((3, 2))},
    "real numbers": {"basis": lambda pulsar: np.ones((len(pulsar.toas), 2), complex)},
    "NaN or infinite": {"basis": lambda pulsar: np.full((len(pulsar.toas), 2), np.nan)},
    "zero at every TOA": {"basis": lambda pulsar: np.zeros((len(pulsar.toas), 2))},
    "coordinates of shape": {"basis": lambda pulsar: (np.ones((len(pulsar.toas), 2)), [1.0])},
    "same matrix at every call": {"basis": lambda pulsar: np.random.default_rng().normal(size=(len(pulsar.toas), 2))},
    "same columns and coordinates": {"orf": "hd"},
    "unknown pulsar in own": {"pulsars": ["J9999"]},
    "either log_variance or covariance": {"covariance": level},
    "must give an array of shape": {"log_variance": lambda x: x[:2]},
    "must give ln.variance": {"log_variance": lambda x: 1e-14},
    "depends on the other columns": {"log_variance": lambda x: -30 - x.mean()},
    "not symmetric": {"log_variance": None, "covariance": lambda x: 1e-14 * jnp.tri(len(x))},
    "negative eigenvalue": {"log_variance": None, "covariance": lambda x: 1e-14 * (1 - jnp.eye(len(x)))},
    "loses its digits": {"basis": seconds, "log_variance": None, "covariance": lambda x: smooth(x, -7, 300)},
    "J0000.00.*430_B": {"selection": pta.select_toas(backend="none such")},
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named(message):
    arguments = {"basis": years, "parameters": {}, "name": "own", "log_variance": level} | FAULTS[message]
    with pytest.raises(pta.InputError, match=message):
        pta.build_model(PULSARS, [pta.custom_process(**arguments)])


def test_a_misspelt_part_of_a_selection_is_named():
    selection = pta.select_toas(backend=["430_B", "L-wide_A"]) & ~pta.select_toas(backend="430_b")
    with pytest.warns(pta.InputWarning, match="system: no TOA of its pulsars matches .*'L-wide_A'.*'430_b'"):
        pta.reduce(PULSARS, [pta.red_noise(frequencies=2, selection=selection, name="system")])


@pytest.mark.parametrize(("log10_sigma", "too_loud"), [(-6.5, False), (-4.5, True)])
def test_a_warning_says_when_float32_cannot_hold_a_smooth_kernel(log10_sigma, too_loud, recwarn):
    def each_toa(pulsar):
        return np.eye(len(pulsar.toas)), (pulsar.toas - pulsar.toas[0]) / YEAR

    priors = {"log10_sigma": pta.uniform(-8, -4), "scale": 1.4}
    terms = [pta.custom_process(each_toa, priors, covariance=smooth, name="smooth")]
    array = pta.simulate(0, terms, values={"smooth_log10_sigma": log10_sigma}, pulsars=1, years=10, uncertainty=1e-7)
    model = pta.build_model(array.pulsars, terms)
    times = each_toa(array.pulsars[0])[1]
    exact = dense.log_ratio(
        array.pulsars, 100.0**log10_sigma * np.exp(-((np.subtract.outer(times, times) / 1.4) ** 2) / 2)
    )
    error = pta.FlatPosterior(model).log_likelihood([log10_sigma]) - exact
    assert abs(error) > 0.1 if too_loud else abs(error) < 0.01
    assert any("rounding its covariance to float32" in str(warning.message) for warning in recwarn) == too_loud
